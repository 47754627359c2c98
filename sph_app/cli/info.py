"""``sph info``."""

import json
from argparse import Namespace
from dataclasses import asdict
from typing import Any

import numpy as np

from sph_app.cli.inputs import image_from, is_project
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.reading.survey import survey


def run(options: Namespace) -> None:
    facts = _of_project(options) if is_project(options) else _of_image(options)
    if options.json:
        print(json.dumps(facts, indent=1))
        return
    for key, value in facts.items():
        lines = value if key in ("notes", "series", "images") else [_plain(value)]
        for line in filter(None, lines):
            print(f"{key.replace('_', ' ').capitalize() + ':':19}{_plain(line)}")


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{k} {_plain(v)}" for k, v in value.items() if v not in (None, ""))
    if isinstance(value, list | tuple):
        items = value if len(value) <= 60 else [*value[:4], "…", *value[-2:]]
        return ", ".join(_plain(item) or "–" for item in items)
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def _numbers(values: np.ndarray) -> list[float | None]:
    """JSON has no NaN."""
    return [float(value) if np.isfinite(value) else None for value in values]


def _outline(image: Image) -> dict[str, Any]:
    place = image.geometry.georeference
    return {
        "name": image.name,
        "shape": image.pixels.shape,
        "width": image.shape[1],
        "height": image.shape[0],
        "channels": image.channel_count,
        "channel_names": image.channel_names,
        "pixel_size_m": image.geometry.pixel_size,
        "georeference": place and {"transform": place.transform, "crs_wkt": place.crs_wkt},
        "images": [
            {"name": each.image.name, "width": each.image.shape[1], "height": each.image.shape[0]}
            for each in image.members
        ],
    }


def _of_image(options: Namespace) -> dict[str, Any]:
    image = image_from(options, Progress())
    found = survey(options.paths).series if options.paths and not options.study else ()
    keys = ("name", "width", "height", "channels", "planes")
    series = [
        {
            "number": number,
            **{key: getattr(each, key) for key in keys},
            "levels": len(each.resolutions),
        }
        for number, each in enumerate(found)
    ]
    return _outline(image) | {
        "dtype": image.pixels.dtype.name,
        "wavelengths": None if image.wavelengths is None else _numbers(image.wavelengths),
        "axis": image.axis and {"unit": image.axis.unit, "values": _numbers(image.axis.values)},
        "calibration": image.calibration
        and {
            "quantity": image.calibration.quantity,
            "scales": _numbers(image.calibration.scales),
            "offsets": _numbers(image.calibration.offsets),
        },
        "valid_pixels": int(image.valid.sum()),
        "unused_channels": [image.channel_names[c] for c in np.flatnonzero(~image.usable)],
        "series": series,
        "notes": image.notes,
    }


def _of_project(options: Namespace) -> dict[str, Any]:
    from sph_app.io.project.file import load_project

    project = load_project(options.paths[0])
    image = project.origin.outline
    return _outline(image) | {
        "source": image.source.sample or [str(path) for path in image.source.paths],
        "counts": project.hierarchy.counts,
        "settings": asdict(project.hierarchy.settings),
        "layouts": len(project.embeddings),
        "classes": [each.name for each in project.classes],
        **({"objects": len(project.objects.ids)} if project.objects else {}),
        "selected_pixels": int(project.selection.sum()),
        "notes": project.hierarchy.notes,
    }
