import numpy as np
import pytest
from rasterio.crs import CRS

from sph_app.image import Geometry, Georeference, Image


@pytest.fixture
def plain():
    """20 × 30 pixels without coordinates."""
    return Image.of(np.zeros((20, 30, 1)))


@pytest.fixture
def mapped(plain):
    """The same with pixels of 30 m in UTM zone 33, whose corner is at about 15° E, 45.15° N."""
    place = Georeference((30, 0, 500_000, 0, -30, 5_000_000), CRS.from_epsg(32633).to_wkt())
    return Image.of(plain.data, geometry=Geometry(place, (30.0, 30.0)))
