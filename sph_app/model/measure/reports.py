"""Scores as rows of text, each table with its headings first."""

from collections.abc import Sequence
from math import isnan, nan
from typing import Any

from sph_app.engine.classification.accuracy import Accuracy
from sph_app.engine.scoring.metrics import Scores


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


def accuracy_summary(accuracy: Accuracy, names: Sequence[str]) -> list[str]:
    """Sentences. ``names`` are those of the classes from number 1."""
    figures = f"{_percent(accuracy.overall)}%, kappa {_decimal(accuracy.kappa)}"
    one, verb = ("example", "chosen") if accuracy.unit == "cell" else ("stroke", "drawn")
    if not accuracy.is_estimate:
        counted = f"{accuracy.pixels:,} {accuracy.unit}s"
        return [f"Overall accuracy {figures}, on {counted} that are not examples."]
    if not accuracy.pixels:
        return [f"No estimate of accuracy: each class has a single {one}. Draw a second elsewhere."]
    lines = [
        f"Estimated overall accuracy {figures}, on {one}s that were held out in turn.",
        f"This is an estimate, and tends to be high: {one}s are {verb} where the class is clear.",
    ]
    if accuracy.untested:
        listed = ", ".join(names[number - 1] for number in accuracy.untested)
        lines.append(f"Not tested, having a single {one}: {listed}.")
    return lines


def accuracy_rows(accuracy: Accuracy, names: Sequence[str]) -> list[list[str]]:
    columns = accuracy.numbers, accuracy.confusion.sum(axis=1), accuracy.recall, accuracy.precision
    return [["Class", f"{accuracy.unit.capitalize()}s", "Found %", "Right %"]] + [
        [names[number - 1], str(pixels), _percent(recall), _percent(precision if pixels else nan)]
        for number, pixels, recall, precision in zip(*columns, strict=True)
    ]


def confusion_rows(accuracy: Accuracy, names: Sequence[str]) -> list[list[str]]:
    """A row for each true class, and a column for what its pixels were mapped as."""
    own = [names[number - 1] for number in accuracy.numbers]
    mapped = own + ["Unclassified"] * bool(accuracy.confusion[:, -1].any())
    return [["True \\ mapped", *mapped]] + [
        [name, *map(str, counts[: len(mapped)])]
        for name, counts in zip(own, accuracy.confusion, strict=True)
    ]


def accuracy_record(accuracy: Accuracy, names: Sequence[str]) -> dict[str, Any]:
    """For JSON, with None for what cannot be counted."""

    def known(share: float) -> float | None:
        return None if isnan(share) else float(share)

    return {
        "is_estimate": accuracy.is_estimate,
        f"{accuracy.unit}s": accuracy.pixels,
        "overall": known(accuracy.overall),
        "kappa": known(accuracy.kappa),
        "classes": [names[number - 1] for number in accuracy.numbers],
        "recall": list(map(known, accuracy.recall)),
        "precision": list(map(known, accuracy.precision)),
        "confusion": accuracy.confusion[:, :-1].tolist(),
        "unclassified": accuracy.confusion[:, -1].tolist(),
        "untested": [names[number - 1] for number in accuracy.untested],
    }


def _percent(share: float) -> str:
    return "-" if isnan(share) else f"{100 * share:.1f}"


def _decimal(value: float) -> str:
    return "-" if isnan(value) else f"{value:.3f}"
