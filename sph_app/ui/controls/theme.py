"""Light and dark looks, and icons that follow them."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import qtawesome
from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QColor, QGuiApplication, QIcon, QPalette
from PySide6.QtWidgets import QAbstractButton, QApplication

from sph_app.io.assets import asset

THEMES = ("system", "light", "dark")


@dataclass(frozen=True)
class Theme:
    window: str
    base: str
    button: str
    canvas: str
    line: str
    text: str
    faint: str
    accent: str
    selection: str  # the selection's colour where it must be read against ``base``
    warning: str


_DARK = Theme(
    "#24272c", "#1b1d21", "#32363d", "#131518", "#3d424a",
    "#e3e5e8", "#979da6", "#3b7ddd", "#ffd632", "#5a2b2b",
)  # fmt: skip
_LIGHT = Theme(
    "#f1f2f4", "#ffffff", "#fafbfc", "#fcfcfd", "#cfd3d9",
    "#1f2329", "#68707b", "#2769c9", "#d98a00", "#fbe0de",
)  # fmt: skip

_SHEET = """
QFrame#toolbar {{ border-bottom: 1px solid {line}; }}
QToolBar {{ border: none; padding: 0; spacing: 1px; }}
QToolBar::separator {{ background: {line}; width: 1px; margin: 5px 6px; }}
QToolButton {{ border: 1px solid transparent; border-radius: 4px; padding: 3px; }}
QToolButton:hover {{ border-color: {line}; background: {button}; }}
QToolButton:checked {{ border-color: {accent}; background: {tint}; }}
QToolButton:focus {{ border-color: {text}; }}
QToolButton::menu-indicator {{ image: none; }}
QPushButton[primary="true"] {{
    background: {accent}; color: white; border: 2px solid {accent}; border-radius: 4px;
    padding: 3px 12px; font-weight: 600;
}}
QPushButton[primary="true"]:focus {{ border-color: {text}; }}
QPushButton[primary="true"]:disabled {{
    background: {button}; border-color: {button}; color: {faint};
}}
QLabel[role="heading"] {{ font-weight: 600; }}
QLabel[role="faint"] {{ color: {faint}; }}
QSplitter::handle {{ background: {line}; }}
QStatusBar {{ border-top: 1px solid {line}; }}
QStatusBar::item {{ border: none; }}
QTabWidget::pane {{ border: none; border-top: 1px solid {line}; }}
QTabBar::tab {{
    border: none; border-bottom: 2px solid transparent; padding: 5px 7px; color: {faint};
}}
QTabBar::tab:selected {{ border-color: {accent}; color: {text}; }}
QTabBar::tab:selected:focus {{ background: {tint}; }}
QTabBar::tab:hover {{ color: {text}; }}
QListWidget, QTreeWidget, QTextBrowser {{ border: 1px solid {line}; border-radius: 4px; }}
QListWidget:focus, QTreeWidget:focus {{ border-color: {accent}; }}
QListWidget::item, QTreeWidget::item {{ height: 20px; }}
QCheckBox::indicator, QListWidget::indicator, QTreeWidget::indicator {{
    width: 12px; height: 12px; border: 1px solid {faint}; border-radius: 3px; background: {base};
}}
QCheckBox::indicator:checked, QListWidget::indicator:checked, QTreeWidget::indicator:checked {{
    border-color: {accent}; background: {accent}; image: url("{tick}");
}}
QProgressBar {{ border: none; border-radius: 3px; background: {line}; max-height: 6px; }}
QProgressBar::chunk {{ border-radius: 3px; background: {accent}; }}
QFrame#popup {{ border: 1px solid {faint}; background: {window}; }}
QLabel[role="hint"] {{ background: {tint}; border-radius: 4px; padding: 6px; }}
QFrame#banner {{ background: {tint}; }}
QFrame#banner[error="true"] {{ background: {warning}; }}
QFrame#dropzone {{ border: 2px dashed {line}; border-radius: 14px; }}
"""

_current = _DARK


def current() -> Theme:
    return _current


def apply(name: str) -> None:
    """To the windows that exist."""
    choose(name)
    set_style_sheet()
    for window in QApplication.topLevelWidgets():
        targets: list[QAction | QAbstractButton] = [*window.findChildren(QAction)]
        for target in [*targets, *window.findChildren(QAbstractButton)]:
            if own := target.property("icon_name"):
                set_icon(target, own)
        window.update()


def choose(name: str) -> None:
    """The colours that new widgets and icons take."""
    global _current
    is_light = QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Light
    theme = _current = _LIGHT if name == "light" or (name == "system" and is_light) else _DARK
    role, palette = QPalette.ColorRole, QPalette(QColor(theme.button), QColor(theme.window))
    for color, roles in (
        (theme.base, (role.Base, role.ToolTipBase)),
        (theme.text, (role.Text, role.WindowText, role.ButtonText, role.ToolTipText)),
        (theme.accent, (role.Highlight, role.Link, role.Accent)),
        (theme.faint, (role.PlaceholderText,)),
        (theme.line, (role.Mid,)),
        ("white", (role.HighlightedText,)),
    ):
        for each in roles:
            palette.setColor(each, QColor(color))
    for each in (role.Text, role.WindowText, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.faint))
    QApplication.setStyle("Fusion")
    QApplication.setPalette(palette)


def set_style_sheet() -> None:
    """Under one, Qt restyles a widget whenever it is put into another; so set it after that."""
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    extras = {"tint": "#38" + _current.accent[1:], "tick": asset("tick.svg").as_posix()}
    application.setStyleSheet(_SHEET.format(**vars(_current), **extras))


def set_icon(target: QAction | QAbstractButton, name: str) -> None:
    """``name`` is a Material Design icon."""
    target.setProperty("icon_name", name)
    faint = QColor(_current.faint)
    faint.setAlpha(110)
    target.setIcon(icon(name, color=_current.text, color_disabled=faint))


def icon(name: str, **colors: QColor | str) -> QIcon:
    return _icon_font().icon(f"mdi6.{name}", **colors)


@cache
def _icon_font() -> Any:
    """Left to itself, QtAwesome loads twelve fonts, and on Windows installs them for good."""
    folder = Path(qtawesome.get_fonts_info()[0])
    try:
        (font,) = folder.glob("materialdesignicons6-*.ttf")
        (names,) = folder.glob("materialdesignicons6-*.json")
        return qtawesome.IconicFont(("mdi6", font.name, names.name, str(folder)))
    except qtawesome.FontError:  # a policy of Windows can forbid fonts that are not installed
        return qtawesome
