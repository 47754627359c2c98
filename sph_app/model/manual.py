"""The built manual: its contents, and a search through its sections."""

from dataclasses import dataclass, field
from functools import cached_property
from html.parser import HTMLParser
from pathlib import Path

from sph_app.engine.errors import AnalysisError
from sph_app.io.assets import asset

_TITLE_WEIGHT, _MOST_COUNTED = 10, 5


@dataclass
class Section:
    address: str  # a page, with the section's anchor if it is not the first
    title: str = ""
    page: str = ""  # its page's title
    text: list[str] = field(default_factory=list)


class Manual:
    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder or asset("manual")
        if not (self.folder / "index.html").is_file():
            raise AnalysisError("this copy of SPH lacks its manual; install SPH again")

    @cached_property
    def contents(self) -> list[Section]:
        """The pages in order. A heading among them has no address."""
        return [Section("index.html", "Start here"), *self._read("index.html").contents]

    @cached_property
    def sections(self) -> list[Section]:
        pages = (self._read(each.address) for each in self.contents if each.address)
        return [section for page in pages for section in page.sections]

    def search(self, query: str) -> list[Section]:
        """Those with all the words, the best first. A word in a heading counts most."""
        words, found = _folded(query).split(), []
        for each in self.sections if words else ():
            title, page, text = map(_folded, (each.title, each.page, "".join(each.text)))
            scores = [
                _TITLE_WEIGHT * (word in title)
                + (word in page)
                + min(text.count(word), _MOST_COUNTED)
                for word in words
            ]
            if all(scores):
                found.append((sum(scores), each))
        return [each for _, each in sorted(found, key=lambda pair: -pair[0])]

    def _read(self, name: str) -> "_Page":
        page = _Page(name)
        page.feed((self.folder / name).read_text("utf-8"))
        return page


def _folded(text: str) -> str:
    """What a user types differs so from what the manual prints."""
    text = text.casefold().replace("γ", "gamma").replace("’", "'")
    return text.replace("colour", "color").replace("analyz", "analys")


class _Page(HTMLParser):
    """Of the pages that packaging/manual.py builds."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name, self._is_in_contents = name, False
        self._titled: Section | None = None  # the one whose title is being read
        self.sections: list[Section] = []
        self.contents: list[Section] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        own = {key: value or "" for key, value in attrs}
        if tag == "section":
            self.sections.append(Section(self._name + f"#{own['id']}" * bool(self.sections)))
        elif tag in ("h1", "h2", "h3", "h4"):
            self._titled = self.sections[-1]
        elif tag == "div":
            self._is_in_contents = "toctree-wrapper" in own.get("class", "")
        elif self._is_in_contents and tag in ("a", "p"):
            self.contents.append(entry := Section(own.get("href", "")))
            self._titled = entry

    def handle_endtag(self, tag: str) -> None:
        if tag in ("h1", "h2", "h3", "h4") and self._titled:
            self._titled.page = self.sections[0].title
        if tag in ("h1", "h2", "h3", "h4", "a", "p", "div"):
            self._titled = None
        self._is_in_contents &= tag != "div"

    def handle_data(self, data: str) -> None:
        if self._titled:
            self._titled.title += data
        elif self.sections and not self._is_in_contents:
            self.sections[-1].text.append(data)
