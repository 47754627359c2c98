"""The built-in sample images."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.image import Channel, Geometry, Image, ImageError, Note, Source
from sph_app.io.errors import errors_naming

SAMPLES = ("pines", "tissue")

# AVIRIS has four spectrometers, whose ranges overlap and whose bands are almost evenly spaced:
# (first nm, last nm, bands), after the instrument's calibration for the 1992 season.
_AVIRIS_SPECTROMETERS = (
    (400.02, 696.50, 31),
    (686.91, 1282.55, 63),
    (1273.00, 1888.28, 63),
    (1883.24, 2498.96, 63),
)
_WATER_BANDS = (*range(104, 109), *range(150, 164), 220)  # counted from 1


def load_sample(name: str) -> Image:
    _require_known(name)
    return _pines() if name == "pines" else _tissue()


def sample_truth(name: str) -> np.ndarray:
    """The sample's class map as (height, width) int32, with 0 for unlabelled pixels."""
    _require_known(name)
    if name == "pines":
        return _load_pines_array("Indian_pines_gt.npy").astype(np.int32)
    from sph_app.io.reading.synthetic_tissue import make_tissue

    return make_tissue()[1]


def _require_known(name: str) -> None:
    if name not in SAMPLES:
        raise ImageError(f"there is no sample {name!r}; choose {' or '.join(SAMPLES)}")


def _load_pines_array(name: str) -> np.ndarray:
    package = find_spec("tensorly")  # locates the package without the cost of importing it
    for folder in (package.submodule_search_locations or []) if package else []:
        path = Path(folder, "datasets", "data", name)
        if path.is_file():
            with errors_naming(path):
                return np.ascontiguousarray(np.load(path, allow_pickle=False))
    raise ImageError(
        "the Indian Pines sample comes with the tensorly package; run: pip install tensorly"
    )


def _pines() -> Image:
    centres = np.concatenate([np.linspace(*bands) for bands in _AVIRIS_SPECTROMETERS])
    wavelengths = np.delete(centres, np.array(_WATER_BANDS) - 1).round(1)
    data = _load_pines_array("Indian_pines_corrected.npy")
    credit = (
        "AVIRIS scene by Baumgardner, Biehl and Landgrebe, Purdue University (CC BY 3.0), "
        "without its 20 water absorption bands."
    )
    channels = tuple(Channel(f"{each:g} nm", wavelength=each) for each in wavelengths.tolist())
    remarks = Note(credit), Note("The wavelengths are approximate.")
    return _sample("pines", data, channels, 20.0, name="Indian Pines", remarks=remarks)


def _tissue() -> Image:
    from sph_app.io.reading.synthetic_tissue import MARKERS, PIXEL_SIZE, make_tissue

    shown = tuple(MARKERS.index(name) for name in ("PanCK", "CD45", "DNA"))
    remarks = (Note("This tissue is simulated; no specimen was measured."),)
    facts = {"name": "Synthetic tissue", "default_channels": shown, "remarks": remarks}
    return _sample("tissue", make_tissue()[0], tuple(map(Channel, MARKERS)), PIXEL_SIZE, **facts)


def _sample(key: str, data: np.ndarray, channels: Any, side: float, **facts: Any) -> Image:
    geometry = Geometry(pixel_size=(side, side), full_shape=data.shape[:2])
    facts |= {"geometry": geometry, "source": Source(sample=key)}
    return Image.of(data, np.ones(data.shape[:2], bool), channels=channels, **facts)
