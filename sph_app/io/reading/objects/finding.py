"""Which of a segmenter's files holds the cells of each image."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sph_app.image import Image, Notes, few
from sph_app.io.errors import Refusal
from sph_app.io.folders.listing import bare_name, visible
from sph_app.io.formats.readers import is_store
from sph_app.io.reading.annotations.matching import files_by_name, named_after
from sph_app.io.reading.masks import MASK_SUFFIXES

_DEEPEST, _MOST_FILES = 2, 200_000  # as in segmentation/unmicst-roi_1/cell.ome.tif


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])", re.I)


SEGMENTED = _words(
    r"[a-z]*masks?|seg(?:s|mented|mentations?)?|labels|cells?|wholecell|detections"
    r"|cellpose|deepcell|mesmer|stardist"
)
_WHOLE = _words(r"(?:whole)?cells?|cellring|feature.0")
_PART = _words(r"nuc(?:lei|lear|leus)?(?:ring)?|cyto(?:plasm)?(?:ring)?|membrane|feature.1")
_NO_MASK = _words(
    r"[a-z]*outlines?|flows|dp|cp.output|overlay|rois|borders?|preview|prob(?:abilit[a-z]*)?"
)


def mask_files(paths: list[Path], image: Image, notes: Notes) -> list[Path | None]:
    """For each image; None for one that has none."""
    if len(paths) == 1 and paths[0].is_dir() and not is_store(paths[0]):
        files = dict(files_inside(paths[0], files_of(image), ""))
        if len(image.members) == 1 and not choices_among(files, image)[0][0] and len(files) == 1:
            return mask_files(list(files), image, notes)
    elif len(paths) == len(image.members) == 1:
        _require_own(paths[0], image)
        return [paths[0]]
    else:
        for path in paths:
            path.stat()
        files = {path: path.name for path in paths}
    choices, spare = choices_among(files, image)
    names = [each.image.name for each in image.members]
    if not any(choices):
        unused = f"; no image is named like {few([files[f] for f in spare], 4)}" if spare else ""
        raise Refusal(f"there is no mask for {few(names, 4)}{unused}")
    if lacking := [name for name, own in zip(names, choices, strict=True) if not own]:
        notes.add("These images have no mask, and so no cells", "doubt", lacking)
    if passed := [files[each] for own in choices for each in own[1:]]:
        notes.add(
            "Of several masks, that of whole cells was taken, and not", "skipped files", passed
        )
    if spare:
        unused_names = [files[each] for each in spare]
        notes.add("These masks belong to no image and were not used", "skipped files", unused_names)
    return [own[0] if own else None for own in choices]


def files_of(image: Image) -> set[Path]:
    return {*image.source.files, *image.source.paths}


def files_inside(folder: Path, skipped: set[Path], prefix: str) -> Iterator[tuple[Path, str]]:
    """Each with its name from the folder on."""
    for count, entry in enumerate(visible(folder.iterdir())):
        if count > _MOST_FILES:
            raise Refusal(f"it has over {_MOST_FILES:,} files; choose the folder with the masks")
        if entry.is_dir() and not is_store(entry):
            if prefix.count("/") < _DEEPEST:
                yield from files_inside(entry, skipped, f"{prefix}{entry.name}/")
        elif entry.suffix.lower() in MASK_SUFFIXES and entry not in skipped:
            yield entry, prefix + entry.name


def choices_among(files: dict[Path, str], image: Image) -> tuple[list[list[Path]], list[Path]]:
    """Each image's files, the likeliest first, and those of no image."""
    found, spare = files_by_name(files, [each.image for each in image.members])
    ranked = [sorted(own, key=lambda each: _rank(own[each])) for own in found]
    choices = []
    for own, rest in zip(ranked, found, strict=True):
        own = [each for each in own if not _NO_MASK.search(rest[each])]
        if len(rivals := [f for f in own if _rank(rest[f]) == _rank(rest[own[0]])]) > 1:
            names = few([files[each] for each in rivals], 4)
            raise Refusal(f"one image has several masks ({names}); keep one in the folder")
        # Cellpose's pickle beside its plain mask is the same mask, and no news.
        choices.append(own[:1] + [f for f in own[1:] if not _rank(rest[f])[0]])
    return choices, [each for each in spare if not _NO_MASK.search(files[each])]


def _rank(words: str) -> tuple[bool, ...]:
    """Of what a file's name has besides the image's; the least is the likeliest."""
    is_table = words.endswith((" csv ", " txt ", " tsv ", " seg npy "))
    is_bare = len(words.split()) == 1
    is_named = is_bare or bool(SEGMENTED.search(words))
    return is_table, bool(_PART.search(words)), not is_bare, not _WHOLE.search(words), not is_named


def _require_own(path: Path, image: Image) -> None:
    """Images of one study often have one size, so only its name tells a neighbour's mask."""
    path.stat()
    if len(image.source.paths) != 1:
        return
    own, others = image.source.paths[0], list[Path]()
    with suppress(OSError):
        others = [
            f for f in own.parent.iterdir() if f.suffix == own.suffix and f.is_dir() == own.is_dir()
        ]
    names = {bare_name(f) for f in others if f != path and not SEGMENTED.search(f.stem)}
    if not named_after(path.name, [bare_name(own)]) and (other := named_after(path.name, names)):
        raise Refusal(f"by its name it is the mask of {other}, and the image is {bare_name(own)}")
