"""The manual, in a window beside the work."""

from functools import partial

from PySide6.QtCore import QRegularExpression, QSize, Qt, QUrl
from PySide6.QtGui import QImage, QKeySequence, QShortcut, QTextDocument
from PySide6.QtWidgets import (
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QTextBrowser,
    QTextEdit,
    QWidget,
)

from sph_app.model.manual import Manual
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.keys import respect_focus
from sph_app.ui.controls.topics import Topic

_ADDRESS = Qt.ItemDataRole.UserRole
_MARGIN = 18


def show_manual(parent: QWidget, topic: Topic) -> None:
    """It belongs to whichever window asked, since a modal dialog would block any other's."""
    direct = Qt.FindChildOption.FindDirectChildrenOnly
    window = parent.findChild(ManualWindow, "", direct) or ManualWindow(parent)
    window.search.clear()
    window.go_to(topic.value)
    window.raise_()
    window.activateWindow()


def offer_help(dialog: QWidget, topic: Topic) -> None:
    QShortcut("F1", dialog, partial(show_manual, dialog, topic))


class ManualWindow(QWidget):
    def __init__(self, parent: QWidget) -> None:
        self._manual = Manual()
        super().__init__(parent, Qt.WindowType.Window)
        self.setWindowTitle("SPH manual")
        if not parent.isModal():  # on a small screen it must be able to go behind the work
            self.setAttribute(Qt.WidgetAttribute.WA_QuitOnClose, False)
            self.create()
            self.windowHandle().setTransientParent(None)  # type: ignore[arg-type]
        respect_focus(self)
        self.search = QLineEdit(placeholderText="Search", clearButtonEnabled=True)
        self.list, self.page = QListWidget(), _Browser()
        self.search.textChanged.connect(self._fill)
        self.search.returnPressed.connect(self._take_first)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.currentItemChanged.connect(self._follow_list)
        self.list.itemClicked.connect(self._follow_list)
        self.page.sourceChanged.connect(self._follow_page)
        back = w.icon_button("arrow-left", "Back (Alt+Left)", self.page.backward)
        back.setEnabled(False)
        self.page.backwardAvailable.connect(back.setEnabled)
        side = w.boxed(w.column(w.row(back, self.search), self.list))
        side.setFixedWidth(self.fontMetrics().horizontalAdvance("Masks and outlines as input") + 70)
        self.setLayout(w.row(side, self.page, margin=8))
        keys = QKeySequence.StandardKey
        for key, act in ((keys.Find, self.search.setFocus), (keys.Cancel, self.close)):
            QShortcut(key, self, act)
        self._fill()
        self.resize(QSize(1060, 760).boundedTo(self.screen().availableSize() * 0.88))
        self.search.setFocus()

    def go_to(self, address: str) -> None:
        self.show()  # first, since pictures and anchors depend on the page's width
        name, _, anchor = address.partition("#")
        url = QUrl.fromLocalFile(str(self._manual.folder / name))
        if anchor:
            url.setFragment(anchor)
        self.page.setSource(url)

    def _fill(self) -> None:
        query = self.search.text().strip()
        self.list.blockSignals(True)
        self.list.clear()
        for each in self._manual.search(query) if query else self._manual.contents:
            text = each.title + f" – {each.page}" * (each.page not in ("", each.title))
            item = QListWidgetItem(text if query or not each.address else f"  {text}", self.list)
            item.setData(_ADDRESS, each.address)
            item.setToolTip(text)
            if not each.address:
                item.setFlags(Qt.ItemFlag.NoItemFlags)
        if not self.list.count():
            QListWidgetItem("Nothing has these words", self.list).setFlags(Qt.ItemFlag.NoItemFlags)
        self.list.blockSignals(False)
        self._follow_page(self.page.source())

    def _take_first(self) -> None:
        if self.search.text().strip() and self.list.item(0).data(_ADDRESS):
            self.list.setCurrentRow(0)
            self.list.setFocus()

    def _follow_list(self, item: QListWidgetItem | None, *_: object) -> None:
        if item and item.data(_ADDRESS):
            self.go_to(item.data(_ADDRESS))

    def _follow_page(self, url: QUrl) -> None:
        self.page.mark(words := self.search.text().split())
        for row in range(0 if words or url.isEmpty() else self.list.count()):
            if self.list.item(row).data(_ADDRESS) == url.fileName():
                self.list.blockSignals(True)
                self.list.setCurrentRow(row)
                self.list.blockSignals(False)


class _Browser(QTextBrowser):
    def __init__(self) -> None:
        super().__init__()
        self.setOpenExternalLinks(True)
        self.document().setDocumentMargin(_MARGIN)
        (font := self.font()).setPointSizeF(1.15 * font.pointSizeF())
        self.setFont(font)
        self.sourceChanged.connect(self._make_room)

    def _make_room(self, url: QUrl) -> None:
        """Below the page, so that even its last section can stand at the top."""
        frame = self.document().rootFrame()
        own = frame.frameFormat()
        own.setBottomMargin(self.viewport().height() - 120 if url.fragment() else _MARGIN)
        frame.setFrameFormat(own)
        if url.fragment():
            self.scrollToAnchor(url.fragment())

    def loadResource(self, kind: int, name: QUrl | str) -> object:
        """A picture is made to fit here, since Qt would shrink it without smoothing."""
        found = super().loadResource(kind, name)
        if kind != QTextDocument.ResourceType.ImageResource.value or not found:
            return found
        picture, ratio = QImage.fromData(found), self.devicePixelRatioF()
        width = round(min(picture.width(), self.width() - 60) * ratio)
        picture = picture.scaledToWidth(width, Qt.TransformationMode.SmoothTransformation)
        picture.setDevicePixelRatio(ratio)
        return picture

    def mark(self, words: list[str]) -> None:
        marks, document = [], self.document()
        if words := [QRegularExpression.escape(word) for word in words if len(word) > 1]:
            pattern = QRegularExpression("(?i)" + "|".join(words))
            found = document.find(pattern)
            while not found.isNull():
                marks.append(mark := QTextEdit.ExtraSelection())
                mark.cursor = found
                mark.format.setBackground(Qt.GlobalColor.yellow)
                mark.format.setForeground(Qt.GlobalColor.black)
                found = document.find(pattern, found)
        self.setExtraSelections(marks)
