"""Build the manual from docs/ into resources/manual. A broken link or picture is an error."""

import hashlib
import shutil
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCS, MANUAL = ROOT / "docs", ROOT / "resources" / "manual"
_STAMP = "built-from.txt"


def is_current() -> bool:
    return (MANUAL / _STAMP).is_file() and (MANUAL / _STAMP).read_text() == _digest(DOCS)


def build(docs: Path = DOCS, target: Path = MANUAL, is_strict: bool = True) -> bool:
    """Says whether it succeeded. An installation must not fail on some later Sphinx's warning."""
    from sphinx.cmd.build import build_main

    with tempfile.TemporaryDirectory() as name:
        built = Path(name, "html")
        flags = ["-q", "-b", "html", "-d", str(Path(name, "trees")), *["-W"] * is_strict]
        if build_main([*flags, str(docs), str(built)]):
            return False
        shutil.rmtree(target, ignore_errors=True)
        unused = shutil.ignore_patterns(".*", "*.js", "*.inv", "_sources", "_static", "search.html")
        shutil.copytree(built, target, ignore=unused)
    (target / _STAMP).write_text(_digest(docs))
    return True


def _digest(docs: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(docs.rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.relative_to(docs).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


if __name__ == "__main__":
    sys.exit(not build())
