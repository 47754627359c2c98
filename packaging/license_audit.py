"""Whether a finished bundle may be handed on, judged by the files that are in it."""

import json
import re
import tomllib
from collections.abc import Iterator
from email.parser import HeaderParser
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from licenses import LICENSE_FILE, OWNERS

KNOWN = tomllib.loads(Path(__file__).with_name("natives.toml").read_text("utf-8"))["native"]
_PROGRAMS = ("SPH", "SPH.exe", "sph-cli", "sph-cli.exe", "Uninstall.exe")
_CODE_SIGNATURES = (b"\x7fELF", b"MZ\x90\0", b"MZx\0", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
_FONTS = (".ttf", ".ttc", ".otf", ".pfb", ".woff", ".woff2")
_EXTENSION_MODULE = re.compile(r"(?!lib).*\.abi3\.so$|.*\.pyd$|.*\.cpython-[^.]+\.so$")
# Their metadata names the GPL, but what a bundle takes from them is not under it alone.
_EXCEPTED = {
    "pyinstaller": "the bootloader has a linking exception; the run-time hooks are Apache-2.0",
    "pyinstaller-hooks-contrib": "the run-time hooks are Apache-2.0",
}


def faults(bundle: Path) -> list[str]:
    texts = bundle / "licenses"
    owners = json.loads((texts / OWNERS).read_text("utf-8"))
    found = [fault for path in sorted(texts.glob("*/METADATA")) for fault in _of_package(path)]
    for path in sorted(bundle.rglob("*")):
        if _is_native(path) and path.name not in _PROGRAMS:
            name = re.sub(r"^.*?(_internal|Frameworks|Resources)/", "", path.as_posix(), count=1)
            name = name.replace("__dot__", ".")  # as PyInstaller spells folders in a macOS app
            found += [f"{name} {fault}" for fault in _of_native(path, owners.get(name), texts)]
    return found


def needs_gpl(expression: str) -> bool:
    """Whether an SPDX expression leaves no choice but the GPL, without an exception."""
    while inner := re.search(r"\(([^()]*)\)", expression):
        expression = expression.replace(inner[0], "GPL" if needs_gpl(inner[1]) else "other")
    return all(
        any(re.search(r"\bA?GPL", part) and " WITH " not in part for part in choice.split(" AND "))
        for choice in re.split(" OR ", expression, flags=re.I)
    )


def _is_native(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix.lower() in _FONTS or file.read(4) in _CODE_SIGNATURES


def _of_package(metadata: Path) -> Iterator[str]:
    facts, name = HeaderParser().parsestr(metadata.read_text("utf-8")), metadata.parent.name
    # Older packages put a whole text in License; its first line names it.
    declared = facts["License-Expression"] or (facts["License"] or "").partition("\n")[0]
    classified = [each for each in facts.get_all("Classifier", []) if each.startswith("License")]
    only_gpl = classified and all(re.search(r"\bA?GPL", each) for each in classified)
    if (needs_gpl(declared) or only_gpl) and name.lower().replace("_", "-") not in _EXCEPTED:
        yield f"{name} is under the GPL"


def _of_native(path: Path, owner: str | None, texts: Path) -> Iterator[str]:
    has_text = owner and any(LICENSE_FILE.search(f.name) for f in (texts / owner).rglob("*"))
    if _EXTENSION_MODULE.match(path.name):  # part of a Python package, and under its licence
        if not has_text:
            yield "lacks its package's licence"
    elif (entry := _entry(path)) is None:
        yield "is unknown: find its licence, and list it in packaging/natives.toml"
    elif needs_gpl(entry["license"]):
        yield f"is under the GPL ({entry['license']})"
    elif "texts" in entry:
        yield from (f"lacks {text}" for text in entry["texts"] if not any(texts.glob(text)))
    elif not (has_text and owner and owner.startswith("system/")):
        yield "lacks its system package's copyright file"


def _entry(path: Path) -> dict[str, Any] | None:
    name = re.sub(r"^lib|(-[0-9a-f]{8,})*\..*", "", path.name.lower())
    for entry in KNOWN:
        is_here = entry.get("within", "") in "/".join(path.parts[-3:-1])
        if is_here and any(fnmatchcase(name, pattern) for pattern in entry["names"]):
            return entry
    return None
