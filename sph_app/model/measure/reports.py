"""Scores as rows of text, each table with its headings first."""

from collections.abc import Sequence
from math import isnan, nan
from typing import Any

import numpy as np

from sph_app.engine.classification.accuracy import Accuracy
from sph_app.engine.classification.check import Checked
from sph_app.engine.scoring.metrics import Scores
from sph_app.model.measure.sampled import Verdict
from sph_app.model.measure.units import area_unit

_ACCURACIES = "Found % (producer's)", "Right % (user's)"


def level_rows(scores: Scores) -> list[list[str]]:
    curves = {name: curve for name, curve in (("UE", scores.ue), ("EV", scores.ev)) if curve}
    return [["Level", "Superpixels", *curves]] + [
        [str(level), str(count), *(f"{curve[level]:.4f}" for curve in curves.values())]
        for level, count in enumerate(scores.counts)
    ]


def area_rows(scores: dict[str, Scores]) -> list[list[str]]:
    names = {"aue": "AUE", "aev": "AEV", "log_aue": "logAUE", "log_aev": "logAEV"}
    keys = [key for key in names if getattr(scores["SPH"], key) is not None]
    return [["Method", *(names[key] for key in keys)]] + [
        [method, *(f"{getattr(each, key):.2f}" for key in keys)] for method, each in scores.items()
    ]


def verdict_lines(verdict: Verdict | None) -> list[str]:
    """Sentences, with the result first."""
    if verdict is None:
        return ["The classes were not inferred from examples, and have not been checked."]
    accuracy, names = verdict.accuracy, verdict.names
    figures = f"{_percent(accuracy.overall)}%, kappa {_decimal(accuracy.kappa)}"
    counted = f"{accuracy.pixels:,} {accuracy.unit}s"
    one, verb = ("example", "chosen") if accuracy.unit == "cell" else ("stroke", "drawn")
    if isinstance(accuracy, Checked):
        overall = _within(accuracy.overall, accuracy.overall_margin)
        return [
            f"Overall accuracy {overall}%, from {counted} of a random sample. Margins are 95%.",
            *verdict.notes,
        ]
    if not accuracy.is_estimate:
        return [f"Overall accuracy {figures}, on {counted} that are not examples.", *verdict.notes]
    if not accuracy.pixels:
        none = f"No estimate of accuracy: each class has a single {one}. Draw a second elsewhere."
        return [none, *verdict.notes]
    whole = "all cells" if accuracy.unit == "cell" else "the map"
    held, tested = f"{one}s", accuracy.numbers[accuracy.confusion.any(axis=1)]
    if len(tested) == 1:  # kappa is then 0, however good the map
        figures, held = f"{_percent(accuracy.overall)}%", f"{held} of {names[tested[0] - 1]} alone"
    lines = [
        f"Estimated overall accuracy {figures}, on {held} that were held out in turn.",
        f"This is not the accuracy of {whole}, which can be far lower: {one}s are {verb} where "
        f"the class is clear.{' To know it, check random points.' * (accuracy.unit != 'cell')}",
    ]
    if accuracy.untested:
        listed = ", ".join(names[number - 1] for number in accuracy.untested)
        lines.append(f"Not tested, having a single {one}: {listed}.")
    return lines + verdict.notes


def accuracy_tables(verdict: Verdict | None) -> dict[str, list[list[str]]]:
    """By their titles."""
    if verdict is None:
        return {}
    accuracy, names = verdict.accuracy, verdict.names
    confusion = {f"Error matrix, in {accuracy.unit}s": _confusion_rows(accuracy, names)}
    if isinstance(accuracy, Checked):
        return {"Estimated areas and accuracies": _checked_rows(accuracy, names), **confusion}
    return {"Each class": _accuracy_rows(accuracy, names), **confusion} if accuracy.pixels else {}


def _accuracy_rows(accuracy: Accuracy, names: Sequence[str]) -> list[list[str]]:
    columns = accuracy.numbers, accuracy.confusion.sum(axis=1), accuracy.recall, accuracy.precision
    return [["Class", f"{accuracy.unit.capitalize()}s", *_ACCURACIES]] + [
        [names[number - 1], str(pixels), _percent(recall), _percent(precision if pixels else nan)]
        for number, pixels, recall, precision in zip(*columns, strict=True)
    ]


def _checked_rows(found: Checked, names: Sequence[str]) -> list[list[str]]:
    (unit, unit_name), area = area_unit(found.area or 1), found.area
    rows = [["Class", *[f"Area {unit_name}"] * bool(area), "Share %", *_ACCURACIES]]
    for at, number in enumerate(found.numbers):
        share = found.shares[at], found.share_margins[at]
        rows.append([
            names[number - 1],
            *([_within(*share, area / unit)] if area else []),
            _within(*share),
            _within(found.recall[at], found.recall_margins[at]),
            _within(found.precision[at], found.precision_margins[at]),
        ])  # fmt: skip
    return rows


def _confusion_rows(accuracy: Accuracy, names: Sequence[str]) -> list[list[str]]:
    """A row for each true class, and a column for what its pixels were mapped as."""
    own = [names[number - 1] for number in accuracy.numbers]
    mapped = own + ["Unclassified"] * bool(accuracy.confusion[:, -1].any())
    return [["True \\ mapped", *mapped]] + [
        [name, *map(str, counts[: len(mapped)])]
        for name, counts in zip(own, accuracy.confusion, strict=True)
    ]


def verdict_record(verdict: Verdict) -> dict[str, Any]:
    """For JSON, with None for what cannot be counted."""
    accuracy, names = verdict.accuracy, verdict.names

    def known(shares: Any) -> Any:
        return np.where(np.isnan(shares), np.array(None), shares).tolist()

    record = {
        "is_estimate": accuracy.is_estimate,
        f"{accuracy.unit}s": accuracy.pixels,
        "overall": known(accuracy.overall),
        "kappa": known(accuracy.kappa),
        "classes": [names[number - 1] for number in accuracy.numbers],
        "recall": known(accuracy.recall),
        "precision": known(accuracy.precision),
        "confusion": accuracy.confusion[:, :-1].tolist(),
        "unclassified": accuracy.confusion[:, -1].tolist(),
        "untested": [names[number - 1] for number in accuracy.untested],
        "notes": verdict.notes,
    }
    if isinstance(accuracy, Checked):
        keys = "shares", "share_margins", "overall_margin", "recall_margins", "precision_margins"
        record |= {key: known(getattr(accuracy, key)) for key in keys}
        record |= {"pixels": accuracy.pixels, "area_m2": accuracy.area}
    return record


def _percent(share: float) -> str:
    return "-" if isnan(share) else f"{100 * share:.1f}"


def _within(share: float, margin: float, whole: float = 100) -> str:
    return "-" if isnan(share) else f"{whole * share:,.1f} ± {whole * margin:,.1f}"


def _decimal(value: float) -> str:
    return "-" if isnan(value) else f"{value:.3f}"
