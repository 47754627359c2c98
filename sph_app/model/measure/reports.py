"""Scores as rows of text, each table with its headings first."""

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
