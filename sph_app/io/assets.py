"""Where the files of resources/ are."""

from pathlib import Path


def asset(name: str) -> Path:
    """Inside the package once it is installed or bundled, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "resources" / name
    return installed if installed.exists() else package.parent / "resources" / name
