"""Checks that imports point one way.

1. A folder of the service uses only the folders before it in LAYERS.
2. Nothing outside `bearers/` names a bearer: each is reached through the Bearer trait.
3. In every crate, modules that lie side by side do not use each other in a circle.

Tests may use whatever they need to build their scene, so they are left out.
"""

import graphlib
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator

ROOT = Path(__file__).resolve().parent.parent
LAYERS = ["base", "session", "devices", "bearers", "connections", "services", "server"]
CRATES = ["cli", "commsdat", "libcomms", "mbuf", "protocol", "service"]
TEST_MODULES = {"tests", "fuzz", "fixtures", "manual_tests", "released_commands"}

Module = tuple[str, ...]

COMMENT_OR_STRING = re.compile(r'''//[^\n]*|'(?:\\.|")'|r(#+)".*?"\1|"(?:\\.|[^"\\])*"''', re.DOTALL)
INLINE_TESTS = re.compile(r"^#\[cfg\(test\)\]\n(pub\S* )?mod \w+ \{.*?^\}", re.DOTALL | re.MULTILINE)
PATH_START = re.compile(r"(?<![\w:$])(?<!\(in )(?=(crate|super)::)")
PATH_TOKEN = re.compile(r"\s*(\w+|::|\S)")


@dataclass(frozen=True)
class Use:
    """A path in `file`, which is the module `user`."""

    file: Path
    user: Module
    path: Module

    def __str__(self) -> str:
        return f"{self.file.relative_to(ROOT)} uses {'::'.join(self.path)}"


def read_tree(code: str, at: int) -> tuple[list[Module], int]:
    """Reads a path such as `a::{b, c::d}`. Returns each path that it stands for, and where it ends."""

    def token(position: int) -> tuple[str, int]:
        match = PATH_TOKEN.match(code, position)
        return (match[1], match.end()) if match else ("", position)

    word, at = token(at)
    if word != "{":
        following, after = token(at)
        if following != "::":
            return [(word,)], at
        tails, at = read_tree(code, after)
        return [(word, *tail) for tail in tails], at
    paths: list[Module] = []
    while True:
        following, after = token(at)
        if following in ("}", ""):
            return paths, after
        if following == ",":
            at = after
        else:
            branch, at = read_tree(code, at)
            paths += branch


def absolute(path: Module, user: Module) -> Module:
    if path[0] == "crate":
        return path[1:]
    while path[:1] == ("super",):
        path = path[1:]
        user = user[:-1]
    return user + path


def modules_of(crate: str) -> dict[Module, Path]:
    source = ROOT / crate / "src"
    modules = {}
    for file in sorted(source.rglob("*.rs")):
        module = file.relative_to(source).with_suffix("").parts
        if module[-1] == "mod" or module in (("lib",), ("main",)):
            module = module[:-1]
        if TEST_MODULES.isdisjoint(module):
            modules[module] = file
    return modules


def uses_in(modules: dict[Module, Path]) -> Iterator[Use]:
    for module, file in modules.items():
        code = INLINE_TESTS.sub("", COMMENT_OR_STRING.sub("", file.read_text()))
        for start in PATH_START.finditer(code):
            for path in read_tree(code, start.start())[0]:
                yield Use(file, module, absolute(path, module))


def layer_faults(uses: list[Use], modules: dict[Module, Path]) -> Iterator[str]:
    for module, file in modules.items():
        if module and module[0] not in LAYERS:
            yield f"{file.relative_to(ROOT)} is in none of the layers: {', '.join(LAYERS)}"
    bearers = {
        module
        for module, file in modules.items()
        if len(module) == 2 and module[0] == "bearers" and file.name == "mod.rs"
    }
    for use in uses:
        if not use.user or use.user[0] not in LAYERS:
            continue
        if use.path[0] not in LAYERS:
            yield f"{use} through the crate's root, which hides its layer"
        elif LAYERS.index(use.path[0]) > LAYERS.index(use.user[0]):
            yield f"{use}, but {use.path[0]} is built on {use.user[0]}"
        elif use.path[:2] in bearers and use.user[0] != "bearers":
            yield f"{use}, but a bearer is reached only through the Bearer trait"


def cycle_faults(uses: list[Use], modules: dict[Module, Path]) -> Iterator[str]:
    # For each parent module: which of its children uses which, with one use to show for it.
    families: dict[Module, dict[str, dict[str, Use]]] = {}
    for use in uses:
        for depth, (own, other) in enumerate(zip(use.user, use.path)):
            if own != other:
                if use.path[: depth + 1] in modules:
                    families.setdefault(use.user[:depth], {}).setdefault(own, {})[other] = use
                break
    for family in families.values():
        try:
            graphlib.TopologicalSorter(family).prepare()
        except graphlib.CycleError as error:
            circle = error.args[1]
            steps = (family[user][used] for used, user in zip(circle, circle[1:]))
            yield "these form a cycle:" + "".join(f"\n  {step}" for step in steps)


def main() -> int:
    faults: list[str] = []
    for crate in CRATES:
        modules = modules_of(crate)
        uses = list(uses_in(modules))
        if crate == "service":
            faults += layer_faults(uses, modules)
        faults += cycle_faults(uses, modules)
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
