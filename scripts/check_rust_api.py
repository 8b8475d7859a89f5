"""Checks that libcomms' Rust API only grows.

`tests/released/rust-api.txt` lists facts that a program may rely on: each public path, each
signature, field, variant and trait implementation, and which types it may build or match whole.
Every one must still be true. With UPDATE=1, new facts are added; none is ever changed or removed.

Much of the API is made by macros in other crates, so the facts come from rustdoc's JSON and not
from the source. That output is not stable yet, which is why RUSTC_BOOTSTRAP is set.
"""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Optional

ROOT = Path(__file__).resolve().parent.parent
RELEASED = ROOT / "tests/released/rust-api.txt"
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "rust-api"
# Each package whose items libcomms can export, and the name of its library.
LIBRARIES = {"libcomms": "comms", "comms-protocol": "comms_protocol", "comms-mbuf": "comms_mbuf"}
# The compiler's other automatic traits come and go between its versions.
KEPT_AUTO_TRAITS = {"Send", "Sync", "Unpin"}
COMPILER_TRAITS = {"StructuralPartialEq", "TrivialClone"}

Json = Any


@dataclass(frozen=True)
class Item:
    """An item in the JSON of one library. Each library numbers its items for itself."""

    library: str
    id: int


def tagged(value: Json) -> tuple[str, Json]:
    """The variant and the contents of one of rustdoc's enums."""
    if isinstance(value, str):
        return value, None
    [(variant, contents)] = value.items()
    return variant, contents


class Documentation:
    """The JSON of all the libraries."""

    def __init__(self) -> None:
        packages = [f"--package={package}" for package in LIBRARIES]
        subprocess.run(
            ["cargo", "doc", "--quiet", "--locked", "--no-deps", f"--target-dir={TARGET}", *packages],
            env={**os.environ, "RUSTC_BOOTSTRAP": "1", "RUSTDOCFLAGS": "-Zunstable-options --output-format json"},
            cwd=ROOT,
            check=True,
        )
        self.libraries = {name: json.loads((TARGET / f"doc/{name}.json").read_text()) for name in LIBRARIES.values()}
        self.by_path = {
            (entry["kind"], *entry["path"]): Item(name, int(number))
            for name, library in self.libraries.items()
            for number, entry in library["paths"].items()
            if entry["crate_id"] == 0 and number in library["index"]
        }

    def root(self) -> Item:
        return Item("comms", self.libraries["comms"]["root"])

    def read(self, item: Item) -> Json:
        return self.libraries[item.library]["index"][str(item.id)]

    def find(self, library: str, number: int) -> Optional[Item]:
        """The item that a library refers to, if it is one of ours."""
        entry = self.libraries[library]["paths"].get(str(number))
        if entry is None:
            return Item(library, number) if str(number) in self.libraries[library]["index"] else None
        return self.by_path.get((entry["kind"], *entry["path"]))


class Api:
    """Walks all that a user of libcomms can reach, and writes it down as facts."""

    def __init__(self, documentation: Documentation) -> None:
        self.documentation = documentation
        self.paths: dict[Item, list[str]] = {}
        self.facts: set[str] = set()
        self.reached: set[Item] = set()
        self.to_describe: list[Item] = []
        self.walk_module(documentation.root(), "comms")
        for item, paths in self.paths.items():
            self.facts.update(f"{path} is {self.name(item)}" for path in paths)
        while self.to_describe:
            self.describe(self.to_describe.pop())

    def walk_module(self, module: Item, path: str) -> None:
        for number in self.documentation.read(module)["inner"]["module"]["items"]:
            item: Optional[Item] = Item(module.library, number)
            entry = self.documentation.read(Item(module.library, number))
            name = entry["name"]
            kind, inner = tagged(entry["inner"])
            if kind == "use":
                name = inner["name"]
                item = self.documentation.find(module.library, inner["id"])
                if item is None:
                    self.facts.add(f"{path}::{name} is {inner['source']}")
                    continue
                if inner["is_glob"]:
                    self.walk_module(item, path)
                    continue
            assert item is not None
            if "module" in self.documentation.read(item)["inner"]:
                self.walk_module(item, f"{path}::{name}")
            else:
                self.paths.setdefault(item, []).append(f"{path}::{name}")

    def name(self, item: Item) -> str:
        """A name that stays the same when the item moves within its crate. Naming an item has it described."""
        if item not in self.reached:
            self.reached.add(item)
            self.to_describe.append(item)
        crate = item.library.removeprefix("comms").removeprefix("_")
        name: str = self.documentation.read(item)["name"]
        return f"{crate}::{name}" if crate else name

    def describe(self, item: Item) -> None:
        entry = self.documentation.read(item)
        kind, inner = tagged(entry["inner"])
        name = self.name(item)
        if kind not in ("struct", "enum", "trait"):
            self.describe_member(item, name)
            return
        text = Notation(self, item.library)
        self.facts.add(f"{name}{text.generics(inner['generics'])}: {kind}")
        if kind == "struct":
            self.describe_fields(item, name, inner["kind"])
        elif kind == "enum":
            self.describe_variants(item, name)
        else:
            self.describe_members(item.library, name, inner["items"])
        for number in inner.get("impls", []):
            self.describe_impl(Item(item.library, number))

    def describe_fields(self, item: Item, name: str, fields: Json) -> None:
        _, contents = tagged(fields)
        if isinstance(contents, dict):
            numbers = contents["fields"] + [None] * contents["has_stripped_fields"]
        else:
            numbers = contents or []
        public = [self.documentation.read(Item(item.library, number)) for number in numbers if number is not None]
        for field in public:
            field_type = Notation(self, item.library).type(field["inner"]["struct_field"])
            self.facts.add(f"{name}.{field['name']}: {field_type}")
        if None not in numbers and self.is_exhaustive(item):
            names = ", ".join(sorted(field["name"] for field in public))
            self.facts.add(f"{name} is built from exactly ({names})")

    def describe_variants(self, item: Item, name: str) -> None:
        names = []
        for number in self.documentation.read(item)["inner"]["enum"]["variants"]:
            entry = self.documentation.read(Item(item.library, number))
            variant = entry["inner"]["variant"]
            names.append(entry["name"])
            self.describe_fields(Item(item.library, number), f"{name}::{entry['name']}", variant["kind"])
            if variant["discriminant"]:
                self.facts.add(f"{name}::{entry['name']} = {variant['discriminant']['value']}")
        if self.is_exhaustive(item):
            self.facts.add(f"{name} is exactly one of ({', '.join(sorted(names))})")

    def is_exhaustive(self, item: Item) -> bool:
        return "non_exhaustive" not in self.documentation.read(item)["attrs"]

    def describe_impl(self, item: Item) -> None:
        impl = self.documentation.read(item)["inner"]["impl"]
        if impl["blanket_impl"] or impl["is_negative"]:
            return
        text = Notation(self, item.library)
        trait = impl["trait"]
        if trait is None:
            self.describe_members(item.library, text.type(impl["for"]), impl["items"])
        elif self.is_promised(item.library, trait, impl["is_synthetic"]):
            self.facts.add(f"{text.type(impl['for'])} implements {text.path(trait)}")

    def is_promised(self, library: str, trait: Json, is_automatic: bool) -> bool:
        """Whether a program can rely on a trait. It cannot name those of ours that libcomms does not export."""
        name = trait["path"].split("::")[-1]
        if is_automatic:
            return name in KEPT_AUTO_TRAITS
        ours = self.documentation.find(library, trait["id"])
        return name not in COMPILER_TRAITS and (ours is None or ours in self.paths)

    def describe_members(self, library: str, owner: str, numbers: list[int]) -> None:
        for number in numbers:
            member = Item(library, number)
            self.describe_member(member, f"{owner}::{self.documentation.read(member)['name']}")

    def describe_member(self, item: Item, name: str) -> None:
        kind, inner = tagged(self.documentation.read(item)["inner"])
        text = Notation(self, item.library)
        if kind == "function":
            safety = " unsafe" if inner["header"]["is_unsafe"] else ""
            self.facts.add(f"{name}{text.generics(inner['generics'])}{text.signature(inner['sig'])}{safety}")
            if inner["header"]["is_const"]:
                self.facts.add(f"{name} is const")
        elif isinstance(inner, dict) and inner.get("type"):
            self.facts.add(f"{name}: {text.type(inner['type'])}")
        else:
            self.facts.add(f"{name}: {kind}")


@dataclass
class Notation:
    """Writes the types of one library much as Rust does, without lifetimes or the names of parameters."""

    api: Api
    library: str

    def type(self, value: Json) -> str:
        kind, inner = tagged(value)
        if kind in ("primitive", "generic"):
            return str(inner)
        if kind == "resolved_path":
            return self.path(inner)
        if kind == "borrowed_ref":
            lifetime = "'static " if inner["lifetime"] == "'static" else ""
            return f"&{lifetime}{'mut ' if inner['is_mutable'] else ''}{self.type(inner['type'])}"
        if kind == "raw_pointer":
            return f"*{'mut' if inner['is_mutable'] else 'const'} {self.type(inner['type'])}"
        if kind == "tuple":
            return f"({self.types(inner)})"
        if kind == "slice":
            return f"[{self.type(inner)}]"
        if kind == "array":
            return f"[{self.type(inner['type'])}; {inner['len']}]"
        if kind == "impl_trait":
            return f"impl {self.bounds(inner)}"
        if kind == "dyn_trait":
            return "dyn " + " + ".join(self.path(bound["trait"]) for bound in inner["traits"])
        if kind == "qualified_path":
            return f"{self.type(inner['self_type'])}::{inner['name']}"
        if kind == "function_pointer":
            return f"fn{self.signature(inner['sig'])}"
        raise ValueError(f"rustdoc has a kind of type that this script does not know: {kind}")

    def types(self, values: list[Json]) -> str:
        return ", ".join(self.type(value) for value in values)

    def path(self, path: Json) -> str:
        ours = self.api.documentation.find(self.library, path["id"])
        name = self.api.name(ours) if ours else self.foreign_name(path)
        if not path["args"]:
            return name
        kind, inner = tagged(path["args"])
        if kind == "parenthesized":
            return f"{name}({self.types(inner['inputs'])}){self.result(inner['output'])}"
        arguments = [self.type(argument["type"]) for argument in inner["args"] if "type" in argument]
        for constraint in inner["constraints"]:
            relation, other = tagged(constraint["binding"])
            value = self.type(other["type"]) if relation == "equality" else f"impl {self.bounds(other)}"
            arguments.append(f"{constraint['name']} = {value}")
        return f"{name}<{', '.join(arguments)}>" if arguments else name

    def foreign_name(self, path: Json) -> str:
        """The name under which another crate defines the item, however the source spelt it."""
        entry = self.api.documentation.libraries[self.library]["paths"].get(str(path["id"]))
        return str(entry["path"][-1] if entry else path["path"].split("::")[-1])

    def bounds(self, bounds: list[Json]) -> str:
        return " + ".join(self.path(bound["trait_bound"]["trait"]) for bound in bounds if "trait_bound" in bound)

    def generics(self, generics: Json) -> str:
        parts = []
        for parameter in generics["params"]:
            kind, inner = tagged(parameter["kind"])
            if kind == "type" and not inner["is_synthetic"]:
                parts.append(f"{parameter['name']}: {self.bounds(inner['bounds'])}".removesuffix(": "))
        for predicate in generics["where_predicates"]:
            kind, inner = tagged(predicate)
            if kind == "bound_predicate":
                parts.append(f"{self.type(inner['type'])}: {self.bounds(inner['bounds'])}")
        return f"<{', '.join(parts)}>" if parts else ""

    def signature(self, signature: Json) -> str:
        return f"({self.types([kind for _, kind in signature['inputs']])}){self.result(signature['output'])}"

    def result(self, output: Json) -> str:
        return f" -> {self.type(output)}" if output else ""


def main() -> int:
    facts = Api(Documentation()).facts
    released = set(RELEASED.read_text().splitlines())
    if broken := sorted(released - facts):
        print("Programs that use libcomms rely on these, which no longer hold:", *broken, sep="\n  ", file=sys.stderr)
        return 1
    if "UPDATE" in os.environ:
        RELEASED.write_text("".join(f"{fact}\n" for fact in sorted(facts)))
    elif new := sorted(facts - released):
        print("These are new. Run UPDATE=1 scripts/lint to record them:", *new, sep="\n  ", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
