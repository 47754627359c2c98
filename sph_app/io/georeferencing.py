"""Map coordinates as GDAL reads them, kept off the network."""

import math
import os
import re
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.image import Georeference
from sph_app.io.errors import Refusal

_GRID_ADDRESS = re.compile(r'(grids=|PARAMETERFILE\[|_GRIDS")[^\]]*://', re.IGNORECASE)
_FARTHEST = 1e12  # the Earth measures 4e10 even in millimetres
_SETTINGS = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # no /vsicurl/, /vsis3/ and so on
    # Said outright, since settings made in the main thread reach all others.
    "GDAL_DISABLE_READDIR_ON_OPEN": "FALSE",
    "GDAL_PAM_ENABLED": "YES",
}


@contextmanager
def quiet_rasterio(**settings: str) -> Iterator[Any]:
    """rasterio, imported late because that is slow: offline, and silent on unmapped images."""
    os.environ["PROJ_NETWORK"] = "OFF"  # PROJ has no other switch that rasterio can reach
    import rasterio

    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    with rasterio.Env(**_SETTINGS | settings):
        _use_own_proj_data(rasterio)
        yield rasterio


def _use_own_proj_data(rasterio: Any) -> None:
    """QGIS, PostGIS and conda point PROJ at their own database, of a version that ours cannot
    read. Every CRS would then become a nameless local one."""
    if "PROJ_LIB" in os.environ or "PROJ_DATA" in os.environ:
        own = rasterio.env.PROJDataFinder().search_wheel()
        if own and rasterio._env.get_proj_data_search_paths() != [own]:
            rasterio.env.set_proj_data_search_path(own)


@contextmanager
def open_described(path: Path | str, driver: str, **settings: str) -> Iterator[Any]:
    """The dataset with its sidecars. Ask it for metadata only: asked for pixels, masks, overviews
    or its files, GDAL opens whatever the sidecars refer to."""
    with quiet_rasterio(**settings) as rasterio, rasterio.open(path, driver=driver) as dataset:
        # A fault in one entry of a sidecar surfaces at the first question about a band.
        with suppress(rasterio._err.CPLE_BaseError):
            _ = dataset.colorinterp
        try:
            yield dataset
        except rasterio._err.CPLE_BaseError as error:
            raise ValueError(str(error)) from error


@contextmanager
def open_in_memory(files: Mapping[str, bytes], driver: str) -> Iterator[Any]:
    """The first file as ``open_described`` gives it, with the others as its only neighbours."""
    folder = uuid.uuid4().hex
    with quiet_rasterio(RAW_CHECK_FILE_SIZE="NO") as rasterio, ExitStack() as stack:
        made = [
            stack.enter_context(rasterio.MemoryFile(content, dirname=folder, filename=name))
            for name, content in files.items()
        ]
        yield stack.enter_context(open_described(made[0].name, driver))


def open_envi_text(header: str) -> AbstractContextManager[Any]:
    """A header without its data."""
    return open_in_memory({"x.img": bytes(16), "x.hdr": header.encode()}, "ENVI")


def open_sidecars(
    sidecars: Mapping[str, bytes], bands: int = 1, dtype: str = "uint8"
) -> AbstractContextManager[Any]:
    """A dataset that knows only what these say. They are named by their endings."""
    with quiet_rasterio() as rasterio, rasterio.MemoryFile() as memory:
        memory.open("GTiff", 1, 1, bands, dtype=dtype, photometric="minisblack").close()
        files = {".tif": memory.read(), **sidecars}
    return open_in_memory({f"x{ending}": content for ending, content in files.items()}, "GTiff")


def is_sound(transform: Sequence[float]) -> bool:
    """Whether pixels have an area, and no number is infinite, NaN or beyond any map."""
    a, b, _, d, e, _ = transform
    return math.hypot(*transform) < _FARTHEST and a * e != b * d


def from_dataset(dataset: Any) -> Georeference | None:
    unmapped = dataset.transform.is_identity and not dataset.crs
    if unmapped or not is_sound(transform := dataset.transform[:6]):
        return None
    return Georeference(transform, dataset.crs.to_wkt() if dataset.crs else None)


def from_aux_xml(path: Path) -> Georeference | None:
    with open_sidecars({".tif.aux.xml": path.read_bytes()}) as dataset:
        return from_dataset(dataset)


def same_crs(first: Georeference, second: Georeference) -> bool:
    if first.crs_wkt == second.crs_wkt or not (first.crs_wkt and second.crs_wkt):
        return first.crs_wkt == second.crs_wkt
    with quiet_rasterio() as rasterio:
        return bool(rasterio.CRS.from_wkt(first.crs_wkt) == rasterio.CRS.from_wkt(second.crs_wkt))


def pixel_map(source: Georeference, target: Georeference) -> np.ndarray:
    """The 2 × 3 matrix that takes (column, row, 1) of one grid to column and row of another."""
    first, second = (np.reshape([*each.transform, 0, 0, 1], (3, 3)) for each in (source, target))
    return np.linalg.solve(second, first)[:2]


def parse_crs(text: str | None) -> Any:
    """None for one that is not tied to the Earth. Unlike GDAL's own parser, it fetches nothing."""
    if not text:
        return None
    if _GRID_ADDRESS.search(text):
        raise Refusal("its CRS needs a grid from the network, which is not fetched")
    with quiet_rasterio() as rasterio:
        code = re.fullmatch(r"(\w+):(\w+)", text)
        parser = rasterio.crs.CRS
        crs = parser.from_authority(code[1], code[2]) if code else parser.from_wkt(text)
        return crs if crs.is_geographic or crs.is_projected else None


def is_mapped(place: Georeference | None) -> bool:
    """Some programs write unit pixels at the origin, without a CRS, to mean no coordinates."""
    if not place:
        return False
    return np.abs(place.transform).tolist() != [1, 0, 0, 0, 1, 0] or bool(parse_crs(place.crs_wkt))
