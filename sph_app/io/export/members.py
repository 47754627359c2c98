"""The files of a map: one for each of the image's members."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from sph_app.image import Image

_LONGEST_NAME = 120  # bytes; file systems allow 255 with the given name and a sidecar's ending


def member_paths(path: Path, image: Image) -> list[Path]:
    """OUT_TITLE.ext for each member, and the path itself for one without a title."""
    titles = [each.title for each in image.members]
    return [
        path.with_name(f"{path.stem}_{name}{path.suffix}") if title else path
        for title, name in zip(titles, file_names(titles), strict=True)
    ]


def file_names(names: Sequence[str]) -> list[str]:
    """Safe on every system, and distinct also where letter case is ignored."""
    safe = []
    for name in names:
        text = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name))
        safe.append(text.encode()[:_LONGEST_NAME].decode(errors="ignore").strip("._") or "image")
    reserved, used = {name.casefold() for name in safe}, set()
    for index, name in enumerate(safe):
        number = 1
        while (key := safe[index].casefold()) in used or (number > 1 and key in reserved):
            number += 1
            safe[index] = f"{name}_{number}"
        used.add(key)
    return safe
