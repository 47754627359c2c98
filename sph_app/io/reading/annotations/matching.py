"""Which mask belongs to which image of a study."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import combinations
from pathlib import Path

from sph_app.image import Image, few
from sph_app.io.errors import Refusal

_few = partial(few, most=4)
_PAIRED = (".hdr", ".shp")  # stand for the other files of the same name


def match_files(files: Sequence[Path], images: Sequence[Image]) -> tuple[list[Path], list[Path]]:
    """A file for each image, and those left over. One with just the image's name comes first."""
    found, spare = files_by_name({file: file.name for file in files}, images)
    chosen = [[f for f, rest in own.items() if len(rest.split()) == 1] or [*own] for own in found]
    spare = sorted({*spare, *(file for own in found for file in own)}.difference(*chosen))
    if lacking := [image.name for image, own in zip(images, chosen, strict=True) if not own]:
        unused = f"; no image is named like {_few([f.name for f in spare])}" if spare else ""
        raise Refusal(f"there is no mask for {_few(lacking)}{unused}")
    for image, own in zip(images, chosen, strict=True):
        if len(own) > 1:
            raise Refusal(f"{image.name} has several masks: {_few([f.name for f in own])}")
    return [own[0] for own in chosen], spare


def files_by_name(
    files: Mapping[Path, str], images: Sequence[Image]
) -> tuple[list[dict[Path, str]], list[Path]]:
    """Each image's files, with the other words of their names, and the files of no image.

    A file has the image's name among other words, as in ``roi_1_mask.tif``. It belongs to the
    longest name that it has.
    """
    heads = {file.with_suffix("") for file in files if file.suffix.lower() in _PAIRED}
    known, spare = image_numbers(images), []
    found: list[dict[Path, str]] = [{} for _ in images]
    for file, name in files.items():
        if file.suffix.lower() in _PAIRED or not {file, file.with_suffix("")} & heads:
            words = words_of(re.sub(r"\.ome$", "", name.removesuffix(file.suffix), flags=re.I))
            if key := _longest(words, known):
                found[known[key]][file] = f"{words.replace(key, ' ')}{file.suffix[1:].lower()} "
            else:
                spare.append(file)
    return found, spare


def image_numbers(images: Sequence[Image]) -> dict[str, int]:
    """By the words of each one's name, and of its own file's or folder's where that tells."""
    counts = Counter(keys := [words_of(image.name) for image in images])
    if twins := [each.name for each, key in zip(images, keys, strict=True) if counts[key] > 1]:
        raise Refusal(f"masks are matched by name, and these are too alike: {_few(twins)}")
    others = [
        (key, number)
        for number, image in enumerate(images)
        for key in {
            words_of(image.name.rpartition(": ")[2]),
            *(words_of(re.sub(r"\.ome$", "", f.stem, flags=re.I)) for f in _own_file(image)),
        }
    ]
    counts = Counter(key for key, _ in others)
    unique = {key: number for key, number in others if counts[key] == 1}
    return unique | {key: number for number, key in enumerate(keys)}


def named_after(file_name: str, names: Iterable[str]) -> str | None:
    """The longest of some names that a file has among its words."""
    known = {words_of(name): name for name in names}
    return known.get(_longest(words_of(file_name.rpartition(".")[0] or file_name), known))


def words_of(text: str) -> str:
    """With a space on either side of each, so that ``roi 1`` is not found in ``roi 10``."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text).casefold())
    return f" {' '.join(words) or text} "


def _own_file(image: Image) -> Sequence[Path]:
    return image.source.files if len(image.source.files) == 1 else ()


def _longest(words: str, known: Collection[str]) -> str:
    gaps = [at for at, character in enumerate(words) if character == " "]
    runs = (words[first : last + 1] for first, last in combinations(gaps, 2))
    return max((run for run in runs if run in known), key=len, default="")
