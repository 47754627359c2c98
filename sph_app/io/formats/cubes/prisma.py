"""ASI's PRISMA: a VNIR and a SWIR cube of (rows, bands, columns), with falling wavelengths."""

import re
from functools import partial

import numpy as np

from sph_app.image import Georeference
from sph_app.io.errors import Refusal
from sph_app.io.formats.cubes.container import Attributes, Container, Variable, as_numbers
from sph_app.io.formats.cubes.layout import Layout, windowed
from sph_app.io.formats.cubes.position import crs_text
from sph_app.io.formats.series import ChannelGroup, Metadata, Resolution, Series

# HCO holds the cubes that are registered to each other, and PCO the panchromatic image.
_CUBE = re.compile(r"HDFEOS/SWATHS/PRS_(L1|L2[BCD])_HCO/Data Fields/(VNIR|SWIR)_Cube")
_QUANTITIES = {"L1": "radiance", "L2B": "radiance", "L2C": "reflectance", "L2D": "reflectance"}
_FULL_SCALE = 65_535


def prisma_series(container: Container) -> list[Series]:
    """Empty for any other file."""
    matches = [match for name in container.variables if (match := _CUBE.fullmatch(name))]
    if not matches:
        return []
    level, attributes = matches[0][1], container.attributes[""]
    cubes = {match[2].title(): container.variables[match[0]] for match in matches}
    if len({cube.shape[::2] for cube in cubes.values()}) > 1 or any(
        len(cube.shape) != 3 for cube in cubes.values()
    ):
        raise Refusal("its VNIR and SWIR cubes do not cover the same pixels")
    first = next(iter(cubes.values()))
    height, _, width = first.shape
    centres = np.concatenate([_centres(attributes, *pair) for pair in cubes.items()])
    order = np.argsort(centres, kind="stable")
    order = order[centres[order] > 0]
    metadata = Metadata.of(len(order), wavelength=centres[order], nodata=(0.0,))
    if empty := len(centres) - len(order):
        metadata.notes.add(f"Of its {len(centres)} bands, {empty} are empty and were not read.")
    gains = [gain for detector in cubes if (gain := _gain(attributes, level, detector))]
    if len(gains) == len(cubes):
        scales, offsets = np.repeat(gains, [cube.shape[1] for cube in cubes.values()], 0)[order].T
        metadata.calibrate(scales, offsets, _QUANTITIES[level])
    if level == "L2D":
        metadata.georeference = _position(attributes, height, width)
    else:
        metadata.notes.add(f"PRISMA {level} is a swath without map coordinates; L2D has them.")
    group = ChannelGroup(len(order), partial(_read, list(cubes.values()), order))
    rows, _, columns = first.chunks or (1, 1, 1)
    resolution = Resolution(height, width, (group,), (min(rows, height), min(columns, width)))
    dtype = np.result_type(*(cube.dtype for cube in cubes.values()))
    name = " and ".join(sorted(map(str.upper, cubes), reverse=True))
    joined = Series(name, (resolution,), dtype, (container.path,), metadata)
    return [joined, *_panchromatic(container, level, joined)]


def _centres(attributes: Attributes, detector: str, cube: Variable) -> np.ndarray:
    """The wavelength of each band, or 0 for one that was not acquired."""
    centres = as_numbers(attributes.get(f"List_Cw_{detector}"))
    if len(centres) != cube.shape[1]:
        raise Refusal(
            f"it lists {len(centres)} wavelengths for its {cube.shape[1]} {detector.upper()} bands"
        )
    acquired = as_numbers(attributes.get(f"List_Cw_{detector}_Flags"))
    return np.where(acquired != 0, centres, 0) if len(acquired) == len(centres) else centres


def _numbers(attributes: Attributes, *keys: str) -> list[float] | None:
    values = np.concatenate([as_numbers(attributes.get(key)) for key in keys])
    return values.tolist() if len(values) == len(keys) and np.isfinite(values).all() else None


def _gain(attributes: Attributes, level: str, detector: str) -> tuple[float, float] | None:
    if level == "L1":
        pair = _numbers(attributes, f"ScaleFactor_{detector}", f"Offset_{detector}")
        return (1 / pair[0], -pair[1]) if pair and pair[0] else None
    pair = _numbers(attributes, f"L2Scale{detector}Min", f"L2Scale{detector}Max")
    return ((pair[1] - pair[0]) / _FULL_SCALE, pair[0]) if pair else None


def _position(attributes: Attributes, height: int, width: int) -> Georeference | None:
    corners = (
        f"Product_{at}corner_{way}" for at in ("UL", "LR") for way in ("easting", "northing")
    )
    numbers = _numbers(attributes, "Epsg_Code", *corners)
    if not numbers or min(height, width) < 2:
        return None
    code, west, north, east, south = numbers
    # The corners are pixel centres, in float32; rounding to centimetres restores the 30 m.
    across, down = round((east - west) / (width - 1), 2), round((south - north) / (height - 1), 2)
    transform = (across, 0.0, west - across / 2, 0.0, down, north - down / 2)
    return Georeference(transform, crs_text(int(code))) if across and down else None


def _read(
    cubes: list[Variable], order: np.ndarray, _plane: int, rows: slice, columns: slice
) -> np.ndarray:
    bands = np.concatenate([cube.read((rows, slice(None), columns)) for cube in cubes], axis=1)
    return bands[:, order].transpose(0, 2, 1)


def _panchromatic(container: Container, level: str, cube: Series) -> list[Series]:
    image = container.variables.get(f"HDFEOS/SWATHS/PRS_{level}_PCO/Data Fields/Cube")
    if not image or len(image.shape) != 2 or image.extent != 2:
        return []
    metadata = Metadata.of(1, name="Panchromatic", nodata=(0.0,))
    if gain := _gain(container.attributes[""], level, "Pan"):
        metadata.calibrate(*gain)
    if position := cube.metadata.georeference:
        step = cube.width / image.shape[1], cube.height / image.shape[0]
        metadata.georeference = position.part((0, 0), step)
    resolution = windowed(image.read, image.shape, image.chunks, Layout(0, 1))
    return [Series("Panchromatic", (resolution,), image.dtype, cube.files, metadata, (), True)]
