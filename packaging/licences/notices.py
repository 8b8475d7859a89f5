"""Prints the licence notices of the third-party code that is linked into comms and libcomms.

    notices.py [TARGET]

Cargo says which crates of Cargo.lock are linked for the target, and the texts come from those
crates' own sources. Build tools, procedural macros and test helpers are not shipped, so they are
left out. `make` runs this, and `make install` installs the result.
"""

import json
import os
import re
import subprocess
import sys
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
SHIPPED_PACKAGES = ["comms", "libcomms"]
WIDTH = 100

INTRODUCTION = """\
Third-party licences

The program comms and the library libcomms contain the code that is listed here. Each heading says
which of the two contains it. Where the authors offer a choice that includes the MIT licence, that
is the one taken. The source of each crate is on crates.io, under the name and version given here.
"""

LICENCE_FILE = re.compile(r"licen[cs]e|unlicense|copying|copyright|notice", re.IGNORECASE)
# The files of licences that are offered as an alternative to MIT.
ALTERNATIVE_FILE = re.compile(r"unlicense|licen[cs]e-(apache|bsd|0bsd|gpl|zlib)", re.IGNORECASE)
# The sources of LMDB that are compiled. Their opening comments name further copyright holders.
LMDB_SOURCES = ["mdb.c", "midl.c"]


@dataclass
class Crate:
    name: str
    version: str
    licence: str
    authors: list[str]
    repository: str
    folder: Path
    linked_into: list[str] = field(default_factory=list)


def cargo(*arguments: str) -> str:
    command = [os.environ.get("CARGO", "cargo"), *arguments]
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def host_target() -> str:
    lines = cargo("--version", "--verbose").splitlines()
    return next(line.removeprefix("host: ") for line in lines if line.startswith("host: "))


def third_party_crates(target: str) -> dict[str, Crate]:
    """Every crate from outside this repository, by the name that `cargo tree` prints for it."""
    metadata = json.loads(cargo("metadata", "--locked", "--format-version=1", f"--filter-platform={target}"))
    crates = {}
    for package in metadata["packages"]:
        if package["id"] not in metadata["workspace_members"]:
            crates[f"{package['name']} v{package['version']}"] = Crate(
                name=package["name"],
                version=package["version"],
                licence=package["license"] or "see below",
                authors=package["authors"],
                repository=package["repository"] or "",
                folder=Path(package["manifest_path"]).parent,
            )
    return crates


def linked_crates(target: str) -> list[Crate]:
    crates = third_party_crates(target)
    # One call for both, since building them together can switch on further dependencies.
    packages = [f"--package={name}" for name in SHIPPED_PACKAGES]
    options = ["--locked", "--edges=normal,no-proc-macro", "--prefix=none", "--no-dedupe", f"--target={target}"]
    for tree in cargo("tree", *packages, *options).strip().split("\n\n"):
        shipped_package = tree.split()[0]
        for name in {" ".join(line.split()[:2]) for line in tree.splitlines()}:
            if name in crates:
                crates[name].linked_into.append(shipped_package)
    return [crates[name] for name in sorted(crates) if crates[name].linked_into]


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace").strip("\n")


def offers_mit(licence: str) -> bool:
    """Whether MIT alone satisfies an SPDX expression, or one in Cargo's older form with slashes."""
    return " AND " not in licence and "MIT" in re.split(r" OR |/", licence)


def licence_texts(crate: Crate) -> list[str]:
    files = sorted(path for path in crate.folder.iterdir() if path.is_file() and LICENCE_FILE.match(path.name))
    if offers_mit(crate.licence) and any("MIT" in path.name.upper() for path in files):
        files = [path for path in files if not ALTERNATIVE_FILE.match(path.name)]
    if files:
        return [read(path) for path in files]

    # Some crates name a licence, but are published without its text.
    holders = ", ".join(crate.authors) or f"The authors of {crate.name}"
    if offers_mit(crate.licence):
        ours = read(ROOT / "LICENSE")
        return [f"Copyright (c) {holders}\n\n{ours[ours.index('Permission is hereby granted'):]}"]
    if crate.name == "lmdb-rkv-sys":
        return [f"Copyright (c) {holders}\n\nThe text of the licence is given for lmdb-rkv, above."]
    sys.exit(f"{crate.name} {crate.version} has no licence file: teach {Path(__file__).name} where its notice is")


def lmdb_texts(crate: Crate) -> list[str]:
    folder = crate.folder / "lmdb/libraries/liblmdb"
    texts = [read(folder / "COPYRIGHT"), read(folder / "LICENSE")]
    for name in LMDB_SOURCES:
        comments = re.findall(r"/\*.*?\*/", read(folder / name), re.DOTALL)
        texts.append(f"From {name}:\n" + next(comment for comment in comments if "Copyright" in comment))
    return texts


def print_notice(title: str, linked_into: list[str], details: list[str], texts: list[str]) -> None:
    print("=" * WIDTH)
    print(f"{title}, in {' and '.join(linked_into)}")
    for detail in filter(None, details):
        print(textwrap.fill(detail, WIDTH))
    print("=" * WIDTH)
    for text in texts:
        print(f"\n{text}")
    print()


def main() -> None:
    target = sys.argv[1] if len(sys.argv) > 1 else host_target()
    print(INTRODUCTION)
    print_notice("The Rust standard library", SHIPPED_PACKAGES, [], [read(HERE / "rust.txt")])
    for crate in linked_crates(target):
        details = [f"Licence: {crate.licence}", crate.repository]
        print_notice(f"{crate.name} {crate.version}", crate.linked_into, details, licence_texts(crate))
        if crate.name == "lmdb-rkv-sys":
            print_notice("LMDB", crate.linked_into, ["Licence: OLDAP-2.8"], lmdb_texts(crate))


if __name__ == "__main__":
    main()
