"""What was assumed or left out. Code asks a note for its kind and names, and never reads it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "remark", "unused channels", "unused fields", "unread files", "skipped files",
    "doubt", "moved", "resized", "entered size",
]  # fmt: skip


@dataclass(frozen=True)
class Note:
    text: str
    kind: Kind = "remark"
    names: tuple[str, ...] = ()  # of the channels or files that it is about
    images: tuple[str, ...] = ()  # those of a study that it holds for, unless that is all

    def __str__(self) -> str:
        most = len(self.names) if self.kind == "unused fields" else 6
        names = f": {few(self.names, most)}" if self.names else ""
        images = f" ({few(self.images)})" if self.images else ""
        return f"{self.text.removesuffix('.')}{names}{images}."


class Notes(list[Note]):
    def add(self, text: str, kind: Kind = "remark", names: Sequence[str] = ()) -> None:
        self.append(Note(text, kind, tuple(names)))

    def doubt(self, text: str) -> None:
        """A position, a size or a scale may not be what the file meant."""
        self.add(text, "doubt")

    def unused(self, where: str, fields: Sequence[str]) -> None:
        if fields:
            self.add(f"Not used from {where}", "unused fields", list(dict.fromkeys(fields)))

    def tell(self, sentences: list[str]) -> list[str]:
        """Adds each once to a caller's list."""
        sentences += map(str, dict.fromkeys(self))
        return sentences


def few(names: Sequence[str], most: int = 3) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
