"""Which of a truth's classes is which of the map's."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sph_app.deferred import optimize
from sph_app.image import distinct_names, few
from sph_app.io.errors import Refusal
from sph_app.io.project.work import PixelClass, codes_of
from sph_app.io.reading.annotations.layers import Meaning
from sph_app.io.text import writable

Overlap = Callable[[], np.ndarray]  # (theirs, ours): how often two classes lie on each other


class Pairing(NamedTuple):
    numbers: list[int]  # from 1, for each of the truth's classes
    names: list[str]  # of those numbers: the map's classes, then those that only the truth has
    notes: list[str]


def name_key(name: str) -> str:
    return " ".join(writable(name).split()).casefold()


def pair(theirs: Sequence[Meaning], ours: Sequence[PixelClass], overlap: Overlap) -> Pairing:
    """By name, and then by code, unless the names show that the codes are of another legend."""
    exact = {each.name: at for at, each in enumerate(ours, 1)}
    by_name = {name_key(name): at for name, at in reversed(exact.items())}
    named = [t.is_named * (exact.get(t.name) or by_name.get(name_key(t.name), 0)) for t in theirs]
    by_code: dict[int | None, int] = {
        c.code: at for at, c in enumerate(ours, 1) if c.code is not None
    }
    both = [(t.code, ours[at - 1].code) for t, at in zip(theirs, named, strict=True) if at]
    if any(None not in codes and codes[0] != codes[1] for codes in both):
        by_code = {}
    numbers = [at or by_code.get(each.code, 0) for each, at in zip(theirs, named, strict=True)]
    told = {"Paired by name": [ours[at - 1].name for at in dict.fromkeys(named) if at]}

    def listed(found: list[int], before: list[int]) -> list[str]:
        own = zip(theirs, found, before, strict=True)
        return [f"{_title(t)} is {ours[at - 1].name}" for t, at, old in own if at and not old]

    told["Paired by code"] = listed(numbers, named)
    if not any(named):
        before, numbers = numbers, _by_default_codes(theirs, ours, numbers, overlap)
        told["Paired by the classes' numbers, which agree with where they lie"] = listed(
            numbers, before
        )
    if not any(numbers):
        own = few([_title(each) for each in theirs], 6)
        raise Refusal(
            f"its classes ({own}) cannot be paired with the map's ({few(list(exact), 6)}) by name "
            "or code; give the classes its names, or its codes (Edit, Set code in the window)"
        )
    names, foreign = list(exact), dict[tuple[str, int | None], int]()
    for at in [at for at, number in enumerate(numbers) if not number]:
        if (key := (name_key(theirs[at].name), theirs[at].code)) not in foreign:
            foreign[key] = len(names := distinct_names([*names, theirs[at].name]))
        numbers[at] = foreign[key]
    notes = [f"{how}: {', '.join(each)}." for how, each in told.items() if each]
    if others := names[len(ours) :]:
        notes.append(f"The truth has classes that the map lacks: {few(others, 9)}.")
    return Pairing(numbers, names, notes)


def _title(own: Meaning) -> str:
    if own.code is None or own.name == str(own.code):
        return own.name
    return f"{own.code} ({own.name})" if own.is_named else str(own.code)


def _by_default_codes(
    theirs: Sequence[Meaning], ours: Sequence[PixelClass], numbers: list[int], overlap: Overlap
) -> list[int]:
    """A class without a code is exported as its number in the list. That may be mere order, so it
    counts only if no other pairing of these classes fits better."""
    free = {code: at for at, code in enumerate(codes_of(ours)) if ours[at].code is None}
    rows = [at for at, each in enumerate(theirs) if not numbers[at] and each.code in free]
    if not rows:
        return numbers
    counts, columns = overlap(), [free[theirs[at].code or 0] for at in rows]
    fits = counts / np.sqrt(np.outer(counts.sum(axis=1), counts.sum(axis=0))).clip(1)
    others = fits[np.ix_([at for at, number in enumerate(numbers) if not number], [*free.values()])]
    own, best = (
        fits[rows, columns].sum(),
        others[optimize.linear_sum_assignment(others, maximize=True)],
    )
    if not own or own < np.sort(best)[::-1][: len(rows)].sum() - 1e-9:
        return [0] * len(numbers)
    found = dict(zip(rows, columns, strict=True))
    return [number or found.get(at, -1) + 1 for at, number in enumerate(numbers)]
