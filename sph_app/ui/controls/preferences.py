"""What is remembered between runs, and where."""

import os
from pathlib import Path

import platformdirs
from PySide6.QtCore import QSettings

_MOST_RECENT = 10


def state_folder() -> Path:
    """Holds the preferences, the log and unsaved work. SPH_HOME moves it."""
    return Path(os.environ.get("SPH_HOME") or platformdirs.user_state_dir("sph", appauthor=False))


class Preferences(QSettings):
    def __init__(self) -> None:
        super().__init__(str(state_folder() / "preferences.ini"), QSettings.Format.IniFormat)

    def text(self, key: str, default: str = "") -> str:
        return str(self.value(key, default))

    def recent(self) -> list[Path]:
        return [Path(line) for line in self.text("recent").split("\n") if line]

    def remember(self, path: Path) -> None:
        paths = list(dict.fromkeys([path.absolute(), *self.recent()]))[:_MOST_RECENT]
        self.setValue("recent", "\n".join(map(str, paths)))
        self.setValue("folder", str(path.absolute().parent))
