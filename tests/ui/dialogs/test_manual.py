import re
import shutil

import pytest
from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtWidgets import QApplication, QDialog

from sph_app.model.manual import Manual
from sph_app.ui.controls.topics import Topic
from sph_app.ui.dialogs.accuracy_dialog import AccuracyDialog
from sph_app.ui.dialogs.manual_window import ManualWindow, offer_help

pytestmark = pytest.mark.usefixtures("manual")


def wait_for_the_keyboard(user, window):
    """On Windows, a window counts as active before Qt sends it the keys."""
    user.qtbot.waitUntil(lambda: QApplication.focusWindow() is window.windowHandle())


def ask(user, window=None):
    """Presses F1, and gives the manual."""
    (window := window or user.window).activateWindow()
    wait_for_the_keyboard(user, window)
    user.press(Qt.Key.Key_F1)
    return window.findChild(ManualWindow, "", Qt.FindChildOption.FindDirectChildrenOnly)


def heading(window):
    """The first words in sight."""
    return window.page.cursorForPosition(QPoint(30, 22)).block().text()


def test_f1_opens_the_page_for_what_is_in_front(user, fields_file):
    assert ask(user).page.source().fileName() == "index.html"
    with user.hurried():
        user.drop(fields_file)
    assert heading(ask(user)) == "Selecting"
    user.bench.tabs.setCurrentIndex(1)
    assert heading(ask(user)) == "Channels"
    user.bench.tabs.setCurrentIndex(0)
    for key, place in (("1", (6, 6)), ("2", (44, 6))):
        user.drag(user.image, place)
        user.do(f"class_{key}")
    user.do("complete")
    assert ask(user).page.source().fileName() == "classification.html"
    user.bench.colors.coloring.setFocus()
    assert heading(ask(user)) == "Colours"
    user.do("accuracy")
    dialog = user.window.findChild(AccuracyDialog)
    assert ask(user, dialog).page.source().fileName() == "checking.html"
    dialog.close()


def test_a_modal_dialog_does_not_block_its_help(user):
    dialog, active = QDialog(user.window), []
    offer_help(dialog, Topic.PARTS)

    def read():
        try:
            window = ask(user, dialog)
            wait_for_the_keyboard(user, window)
            user.qtbot.keyClick(window.windowHandle(), "x")
            active.append(window.search.text())
        finally:
            dialog.reject()

    QTimer.singleShot(0, read)
    dialog.exec()
    assert active == ["x"]


def test_a_search_leads_to_its_section_and_a_tutorial_has_its_pictures(user):
    user.do("tutorials")
    window = user.window.findChild(ManualWindow)
    wait_for_the_keyboard(user, window)
    assert window.list.currentItem().text().strip() == heading(window)
    source = re.search(r'<img src="(.*?)"', window.page.toHtml())[1]
    assert 500 < window.page.loadResource(2, source).width() <= window.page.viewport().width()
    (bar := window.page.verticalScrollBar()).setValue(bar.maximum())
    assert window.page.cursorForPosition(QPoint(30, 22)).block().next().isValid()  # no blank end
    user.type("empty BACKGROUND")
    assert window.page.source().toString().endswith("preprocessing.html#empty-background")
    assert heading(window) == "Empty background" and window.page.extraSelections()
    window.search.setText("(no such [words")
    assert window.list.item(0).text() == "Nothing has these words"


def test_every_topic_and_page_is_in_the_manual(manual):
    own = Manual()
    assert set(Topic) <= {each.address for each in own.sections}
    pages = {each.address for each in own.contents} - {""}
    assert pages == {f"{path.stem}.html" for path in manual.DOCS.glob("*.md")}
    assert own.search("gamma")[0].address in {each.address for each in own.search("γ")}


def test_the_readmes_links_lead_somewhere(manual):
    sections = {each.address.replace(".html", ".md") for each in Manual().sections}
    links = re.findall(r"\]\((?!http)(.*?)\)", (manual.ROOT / "README.md").read_text("utf-8"))
    assert links
    for link in links:
        assert link.removeprefix("docs/") in sections or (manual.ROOT / link).is_file()


@pytest.mark.parametrize(
    "link", ["[a](gone.md)", "[a](index.md#gone)", "![a](gone.png)", "[a](index.md#one)"]
)
def test_a_broken_link_fails_the_build(manual, tmp_path, link):
    shutil.copytree(manual.DOCS / "theme", tmp_path / "docs" / "theme")
    shutil.copy(manual.DOCS / "conf.py", tmp_path / "docs")
    (tmp_path / "docs" / "index.md").write_text(f"# Title\n\n## One\n\n{link}\n")
    assert manual.build(tmp_path / "docs", tmp_path / "built") == ("gone" not in link)
