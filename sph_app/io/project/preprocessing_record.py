"""Settings and a fitted preprocessing, as a project stores them."""

from dataclasses import replace
from typing import Any

import numpy as np

from sph_app.engine.preprocessing.fill import Fill
from sph_app.engine.preprocessing.gaps import GapModel
from sph_app.engine.preprocessing.hot_pixels import HotPixels
from sph_app.engine.preprocessing.preprocessing import Cleaning, Preprocessing
from sph_app.engine.preprocessing.scaling import Scaling
from sph_app.engine.settings import LITERAL, Settings
from sph_app.io.project.archive import Arrays, Contents
from sph_app.io.project.records import Record, require

_FAR = np.finfo(np.float32).max  # stands for infinity, which a project does not hold


def read_settings(record: Record, key: str, channel_count: int) -> Settings:
    settings: Settings = record.get(key, Settings)
    last = max(settings.channels or (0,))
    require(last < channel_count, f"{key}.channels has {last}, which the image lacks")
    is_complete = None not in (
        settings.blur,
        settings.clip,
        settings.clip_scope,
        settings.transform,
    )
    if "smooth" not in record.record(key) and is_complete:  # format 1 knew no other steps
        return replace(settings, **LITERAL)
    return settings


def write_preprocessing(
    preprocessing: Preprocessing, name: str, arrays: Contents
) -> dict[str, Any]:
    """The JSON record; the arrays that go with it are added to ``arrays``, under ``name``."""
    cleaning, scaling = preprocessing.cleaning, preprocessing.scaling
    own = {
        "centre": preprocessing.centre,
        "brightness": preprocessing.brightness,
        "scaling": np.stack([scaling.floor, scaling.ceiling, scaling.knee, scaling.factor]),
        "uniform_fill": cleaning.fill.uniform,
        "fill_codes": np.nan_to_num(cleaning.fill.codes),
    }
    if preprocessing.axes is not None:
        own["axes"] = preprocessing.axes
    if gaps := cleaning.gaps:
        own["gap_model"] = np.column_stack([gaps.centre, gaps.spread, gaps.loadings])
    if hot := cleaning.hot:
        own["hot_pixels"] = np.stack([hot.low, hot.high, hot.step])
    arrays |= {
        f"{name}/{key}": np.clip(array, -_FAR, _FAR, dtype=np.float32) for key, array in own.items()
    }
    limits = {"usual_remainder": preprocessing.usual_remainder, "largest": cleaning.fill.largest}
    return {
        **{key: limit if np.isfinite(limit) else None for key, limit in limits.items()},
        "edge": preprocessing.edge,
        "is_noise": bool(preprocessing.is_noise),
    }


def read_preprocessing(
    record: Record, name: str, reader: Arrays, settings: Settings
) -> Preprocessing:
    channels = len(settings.channels or ())

    def array(key: str, *shape: int | None) -> np.ndarray:
        return reader.array(f"{name}/{key}", np.float32, shape)

    def limit(key: str) -> float:
        value = record.get(key, float | None)
        return float(np.inf) if value is None else value

    codes = array("fill_codes", 3)
    fill = Fill(array("uniform_fill", None), np.where(codes, codes, np.nan), limit("largest"))
    gaps = hot = None
    if f"{name}/gap_model" in reader:
        model = array("gap_model", channels, None)
        require(model.shape[1] >= 2, f"{name}/gap_model has the wrong size or type")
        gaps = GapModel(*map(np.ascontiguousarray, (model[:, 0], model[:, 1], model[:, 2:])))
    if f"{name}/hot_pixels" in reader:
        hot = HotPixels(*array("hot_pixels", 3, channels))
    edge = record.get("edge", float)
    require(edge >= 0, f"{name}.edge is negative")
    return Preprocessing(
        Cleaning(settings, fill, gaps, hot),
        Scaling(*array("scaling", 4, channels)),
        array("centre", channels),
        array("axes", channels, None) if f"{name}/axes" in reader else None,
        limit("usual_remainder"),
        edge,
        array("brightness", channels),
        record.get("is_noise", bool),
    )
