import ast
from pathlib import Path

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

import sph_app
from sph_app.ui.controls.handlers import guarded


def test_an_error_of_c_code_in_a_handler_is_raised_and_no_crash(qtbot):
    @guarded
    class Faulty(QWidget):
        def mousePressEvent(self, event):
            return [][0]

    qtbot.addWidget(widget := Faulty())
    with pytest.raises(IndexError):
        qtbot.mousePress(widget, Qt.MouseButton.LeftButton)
    qtbot.mouseRelease(widget, Qt.MouseButton.LeftButton)


def test_every_class_with_handlers_is_guarded():
    classes = [
        node
        for path in (Path(sph_app.__file__).parent / "ui").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ClassDef)
        and any("event" in getattr(each, "name", "").lower() for each in node.body)
    ]
    assert classes
    assert not [c.name for c in classes if "guarded" not in map(ast.unparse, c.decorator_list)]
