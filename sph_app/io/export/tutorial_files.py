"""The samples as ordinary files, with what the tutorials need beside them."""

from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.atomic import atomic_path, atomic_paths
from sph_app.io.errors import errors_naming
from sph_app.io.export.maps import export_classes
from sph_app.io.export.tables import export_table
from sph_app.io.reading.samples import load_sample, sample_truth

# The classes of Indian Pines' own ground truth, joined into those that the eye can tell apart.
_COVERS = {
    "woods": ((14,), (19, 91, 75)),
    "grass": ((1, 5, 6, 7, 8, 9, 13), (162, 194, 115)),
    "bare field": ((2, 3, 4, 10, 11, 12), (133, 112, 76)),
}
_EXAMPLES = 10  # of each class or type


def write_tutorial_files(folder: Path, progress: Progress) -> None:
    pines = load_sample("pines")
    with errors_naming(folder):
        folder.mkdir(exist_ok=True)
    _write_pines(folder, pines)
    progress.update(0.5)
    _write_tissue(folder, load_sample("tissue"))


def _write_pines(folder: Path, image: Image) -> None:
    assert image.wavelengths is not None and image.geometry.pixel_size
    fields = {
        "description": f"{{{' '.join(image.notes)}}}",
        **dict(zip(("lines", "samples", "bands"), image.data.shape, strict=True)),
        "header offset": 0,
        "data type": 12,
        "interleave": "bip",
        "byte order": 0,
        "pixel size": "{{{:g}, {:g}, units=Meters}}".format(*image.geometry.pixel_size),
        "wavelength units": "Nanometers",
        "wavelength": f"{{{', '.join(map(str, image.wavelengths))}}}",
    }
    with atomic_paths([folder / "pines.img", folder / "pines.hdr"]) as (data, header):
        data.write_bytes(np.asarray(image.data, "<u2").tobytes())
        header.write_text("ENVI\n" + "".join(f"{k} = {v}\n" for k, v in fields.items()), "ascii")
    truth = sample_truth("pines")
    covers = np.select([np.isin(truth, own) for own, _ in _COVERS.values()], [1, 2, 3])
    legend = [(name, color) for name, (_, color) in _COVERS.items()]
    export_classes(folder / "pines_truth.tif", covers.astype(np.uint16), legend, image)
    places, names = _examples(covers.ravel(), list(_COVERS))
    rows, columns = np.divmod(places, image.shape[1])
    path = folder / "pines_examples.csv"
    export_table(path, [("column", columns), ("row", rows), ("class", names)])


def _write_tissue(folder: Path, image: Image) -> None:
    import tifffile

    from sph_app.io.reading.synthetic_tissue import CLASSES, PIXEL_SIZE, make_tissue

    _, truth, cells = make_tissue()
    metadata = {"axes": "CYX", "Channel": {"Name": image.channel_names}}
    sides = dict.fromkeys(("PhysicalSizeX", "PhysicalSizeY"), PIXEL_SIZE * 1e6)
    with atomic_path(folder / "tissue.ome.tif") as path:
        cube = np.moveaxis(np.asarray(image.data), 2, 0)
        tifffile.imwrite(path, cube, ome=True, photometric="minisblack", metadata=metadata | sides)
    with atomic_path(folder / "tissue_mask.tif") as path:
        tifffile.imwrite(path, cells)
    types = np.zeros(cells.max() + 1, int)
    types[cells[cells > 0]] = truth[cells > 0]
    labels, names = _examples(types, list(CLASSES[:-1]))
    export_table(folder / "tissue_examples.csv", [("id", labels), ("type", names)])


def _examples(numbers: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """Some indices of each number from 1, and their names."""
    random = np.random.default_rng(0)
    own = (np.flatnonzero(numbers == number + 1) for number in range(len(names)))
    chosen = np.concatenate([random.permutation(each)[:_EXAMPLES] for each in own])
    return chosen, [names[number - 1] for number in numbers[chosen]]
