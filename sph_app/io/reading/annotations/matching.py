"""Which mask belongs to which image of a study."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import combinations
from pathlib import Path

from sph_app.image import few
from sph_app.io.errors import Refusal

_few = partial(few, most=4)
_PAIRED = (".hdr", ".shp")  # stand for the other files of the same name


def match_files(files: Sequence[Path], names: Sequence[str]) -> tuple[list[Path], list[Path]]:
    """A file for each name, and those left over.

    A file has the name itself, or has it among other words, as in ``roi_1_mask.tif``. It belongs
    to the longest name that it has.
    """
    heads = {file.with_suffix("") for file in files if file.suffix.lower() in _PAIRED}
    files = [
        file
        for file in files
        if file.suffix.lower() in _PAIRED or not {file, file.with_suffix("")} & heads
    ]
    counts = Counter(keys := [_words(name) for name in names])
    if twins := [name for name, key in zip(names, keys, strict=True) if counts[key] > 1]:
        raise Refusal(f"masks are matched by name, and these are too alike: {_few(twins)}")
    found: dict[str, list[Path]] = {key: [] for key in keys}
    for file in files:
        words = _words(_stem(file))
        gaps = [at for at, character in enumerate(words) if character == " "]
        runs = (words[first : last + 1] for first, last in combinations(gaps, 2))
        if held := [run for run in runs if run in found]:
            found[max(held, key=len)].append(file)
    for key, own in found.items():
        found[key] = [file for file in own if _words(_stem(file)) == key] or own
    spare = sorted({*files}.difference(*found.values()))
    if lacking := [name for name, key in zip(names, keys, strict=True) if not found[key]]:
        unused = f"; no image is named like {_few([f.name for f in spare])}" if spare else ""
        raise Refusal(f"there is no mask for {_few(lacking)}{unused}")
    for name, key in zip(names, keys, strict=True):
        if len(found[key]) > 1:
            raise Refusal(f"{name} has several masks: {_few([f.name for f in found[key]])}")
    return [found[key][0] for key in keys], spare


def _stem(file: Path) -> str:
    return re.sub(r"\.ome$", "", file.stem, flags=re.I)


def _words(text: str) -> str:
    """With a space on either side of each, so that ``roi 1`` is not found in ``roi 10``."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text).casefold())
    return f" {' '.join(words) or text} "
