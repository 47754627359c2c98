"""Where a pixel is, and how large. The readout, the tables and every export ask this."""

import math
from dataclasses import dataclass, replace
from typing import Any

Pair = tuple[float, float]
# (a, b, c, d, e, f) takes a column and a row to x = a·column + b·row + c, y = d·column + e·row + f.
# Column 0, row 0 is the outer corner of the top left pixel.
Transform = tuple[float, float, float, float, float, float]


def applied(transform: Any, column: Any, row: Any) -> tuple[Any, Any]:
    """Any of the numbers may be an array."""
    a, b, c, d, e, f = transform
    return a * column + b * row + c, d * column + e * row + f


@dataclass(frozen=True)
class Georeference:
    """A grid's map coordinates."""

    transform: Transform
    crs_wkt: str | None = None
    envi_entries: tuple[str, ...] = ()  # its map info and projection info, where no CRS says it

    @property
    def crs_name(self) -> str:
        return (self.crs_wkt or "").partition('"')[2].partition('"')[0].replace("_", " ")

    def part(self, origin: Pair, step: Pair) -> "Georeference":
        """Of a grid that starts at ``origin`` and has pixels ``step`` wide."""
        (a, b, _, d, e, _), (across, down) = self.transform, step
        x, y = applied(self.transform, *origin)
        return replace(self, transform=(a * across, b * down, x, d * across, e * down, y))


@dataclass(frozen=True)
class Geometry:
    """Of an image as loaded, so after any crop or binning. Pairs are (x, y)."""

    georeference: Georeference | None = None
    pixel_size: Pair | None = None  # metres
    squareness: float = 1.0  # the sine of the angle between a pixel's sides
    origin: Pair = (0.0, 0.0)  # the top left corner, in the file's full-resolution pixels
    step: Pair = (1.0, 1.0)  # such pixels in a loaded one
    full_shape: tuple[int, int] | None = None  # the file's height and width
    plane: tuple[int, int] | None = (0, 0)  # Z and T in the file; None if a project did not say
    start: Pair = (0.0, 0.0)  # where the file's own corner lies in the scene that it was cut from

    @property
    def pixel_area(self) -> float | None:
        """In square metres."""
        return math.prod(self.pixel_size) * self.squareness if self.pixel_size else None

    @property
    def to_file(self) -> Transform:
        return self.step[0], 0.0, self.origin[0], 0.0, self.step[1], self.origin[1]

    @property
    def to_map(self) -> Transform:
        """NaN without map coordinates."""
        return self.georeference.transform if self.georeference else (math.nan,) * 6

    @property
    def to_gis(self) -> Transform:
        """Where a GIS shows it: an image without map coordinates hangs below the origin."""
        a, b, c, d, e, f = self.to_file
        return self.to_map if self.georeference else (a, b, c, d, -e, -f)

    @property
    def corner(self) -> Pair:
        """The top left corner in the scene that the file was cut from."""
        return self.start[0] + self.origin[0], self.start[1] + self.origin[1]

    def is_part(self, shape: tuple[int, int]) -> bool:
        """Whether an image of this shape is less than the whole scene at full resolution."""
        return self.corner != (0, 0) or self.step != (1, 1) or shape != (self.full_shape or shape)

    def from_file(self, points: Any) -> Any:
        """An (n, 2) array of the file's x and y, as columns and rows."""
        return (points - self.origin) / self.step
