"""Each reader and writer that brings a library of its own, through the command line.

A bundle finds these libraries by name at run time, so only using them shows that they are whole.
"""

import csv
import json
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import pyogrio.raw
import rasterio
import shapely
import tifffile
import zarr
from smoke import require
from zarr.codecs import BloscCodec

HEIGHT, WIDTH, METRES = 24, 30, 10
BANDS = ("B02", "B03", "B04", "B08")
FIELDS = np.broadcast_to(np.arange(WIDTH) // 15, (HEIGHT, WIDTH))
_SPECTRA = np.array([[900, 700, 300, 200], [200, 300, 700, 900]])
PIXELS = np.array(np.random.default_rng(0).poisson(_SPECTRA[FIELDS]), "uint16")
PLANES = PIXELS.transpose(2, 0, 1)
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(METRES, 0, 5e5, 0, -METRES, 5e6)}


def check_formats(sph: Callable[..., str], folder: Path) -> None:
    """``sph(*arguments)`` runs the command in ``folder`` and returns its output."""
    for write in (write_product, write_mcd, write_zarr, write_cube):
        name = write(folder).name
        sph("build", name, "-o", f"{write.__name__}.sph")
        choice = ("export", f"{write.__name__}.sph", "--level", "2", "--method", "none")
        sph(*choice, "--labels", "labels.npy", "--table", "table.csv")
        labels = np.load(folder / "labels.npy")
        with (folder / "table.csv").open(encoding="utf-8-sig") as file:
            means = np.array([row[-len(BANDS) :] for row in csv.reader(file)][1:], float)
        expected = [PIXELS[labels == label].mean(axis=0) for label in range(labels.max() + 1)]
        require(np.allclose(means, expected, rtol=1e-4), f"{name} was misread")
    check_study(sph, folder)
    check_map(sph, folder, "write_product.sph")


def check_study(sph: Callable[..., str], folder: Path) -> None:
    (folder / "study").mkdir()
    for name, planes in {"a": PLANES, "b": PLANES[:, :20]}.items():
        metadata = {"axes": "CYX", "Channel": {"Name": BANDS}}
        path = folder / "study" / f"{name}.ome.tif"
        tifffile.imwrite(
            path, planes, photometric="minisblack", compression="lzw", metadata=metadata
        )
    sph("build", "study", "--study", "-o", "study.sph")
    facts = json.loads(sph("info", "study.sph", "--json"))
    heights = [image["height"] for image in facts["images"]]
    require(heights == [HEIGHT, 20], f"the study's images have heights {heights}")


def check_map(sph: Callable[..., str], folder: Path, project: str) -> None:
    """From a patch of each field to both whole fields, as polygons."""
    examples: np.ndarray = np.zeros((HEIGHT, WIDTH), np.uint8)
    examples[4:20, 2:9], examples[4:20, 21:28] = 1, 2
    np.save(folder / "examples.npy", examples)
    sph("classify", project, "--examples", "examples.npy", "-o", "map.sph")
    sph("export", "map.sph", "--classes", "map.gpkg")
    facts, _, shapes, _ = pyogrio.raw.read(folder / "map.gpkg", layer="classes")
    require(facts["crs"] == PLACE["crs"], f"the GeoPackage is in {facts['crs']}")
    areas = np.sort(shapely.area(shapely.from_wkb(shapes)))[-2:] / METRES**2
    require(np.allclose(areas, FIELDS.size / 2, rtol=0.1), f"the classes cover {areas} pixels")
    sph("export", project, "--select", "map.gpkg", "--mask", "covered.npy")
    require((np.load(folder / "covered.npy") > 0).mean() > 0.9, "the GeoPackage was misread")


def check_real_files(sph: Callable[..., str], data: Path) -> list[str]:
    """Opens each entry of the folder, and returns their names."""
    paths = sorted(data.iterdir())
    require(paths, f"{data} is empty")
    for path in paths:
        facts = json.loads(sph("info", str(path), "--json"))
        require(facts["valid_pixels"] > 0, f"{path.name} has no pixels")
    return [path.name for path in paths]


def write_product(folder: Path) -> Path:
    bands = folder / "S2.SAFE" / "GRANULE" / "L2A" / "IMG_DATA" / "R10m"
    bands.mkdir(parents=True)
    lossless = {"dtype": "uint16", "reversible": True, "quality": 100}
    for band, plane in zip(BANDS, PLANES, strict=True):
        path = bands / f"T33UUP_20200101T101031_{band}_10m.jp2"
        with rasterio.open(path, "w", "JP2OpenJPEG", WIDTH, HEIGHT, 1, **lossless, **PLACE) as file:
            file.write(plane, 1)
    return folder / "S2.SAFE"


def write_mcd(folder: Path) -> Path:
    def element(tag: str, **entries: object) -> str:
        return f"<{tag}>{''.join(f'<{k}>{v}</{k}>' for k, v in entries.items())}</{tag}>"

    shots = np.array([[x, y, 0, *PIXELS[y, x]] for y, x in np.ndindex(HEIGHT, WIDTH)], "<f4")
    data = bytes(16) + shots.tobytes()
    xml = element("Slide", ID=0) + element("Panorama", ID=1, SlideID=0, Type="Default")
    xml += element("AcquisitionROI", ID=1, PanoramaID=1)
    xml += element(
        "Acquisition", ID=1, AcquisitionROIID=1, DataStartOffset=16, DataEndOffset=len(data),
        ValueBytes=4, MaxX=WIDTH, MaxY=HEIGHT,
    )  # fmt: skip
    for order, name in enumerate((*"XYZ", "Sm(152)", "Dy(162)", "Er(170)", "Ir(191)")):
        names = {"ChannelName": name, "ChannelLabel": name}
        xml += element("AcquisitionChannel", AcquisitionID=1, OrderNumber=order, **names)
    path = folder / "slide.mcd"
    path.write_bytes(data + f"<MCDSchema>{xml}</MCDSchema>".encode("utf-16-le"))
    return path


def write_zarr(folder: Path) -> Path:
    """Shards of Blosc chunks, which need both numcodecs and the checksum library."""
    path = folder / "well.ome.zarr"
    group = zarr.open_group(path, zarr_format=3)
    array = group.create_array(
        "0", shape=PLANES.shape, dtype="uint16", chunks=(1, 12, 15), shards=(1, HEIGHT, WIDTH),
        compressors=BloscCodec(),
    )  # fmt: skip
    array[:] = PLANES
    axes = [{"name": name} for name in "cyx"]
    group.attrs["ome"] = {"multiscales": [{"axes": axes, "datasets": [{"path": "0"}]}]}
    return path


def write_cube(folder: Path) -> Path:
    with h5py.File(folder / "cube.h5", "w") as file:
        file.create_dataset("reflectance", data=PIXELS, compression="gzip")
    return folder / "cube.h5"
