import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from hypothesis import HealthCheck, settings

import sph_app as sph
from sph_app.engine.hierarchy.inputs import as_image

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--pictures", type=Path, help="where the tutorials' walks leave their pictures"
    )


@pytest.fixture(scope="session")
def manual():
    """The script that builds it, once the manual is that of docs/."""
    script = SimpleNamespace(
        **runpy.run_path(str(Path(__file__).parents[1] / "packaging/manual.py"))
    )
    assert script.is_current() or script.build()
    return script


@pytest.hookimpl(tryfirst=True)  # xdist reads the groups in the same hook
def pytest_collection_modifyitems(items):
    """A display has one focus, pointer and clipboard, so one worker runs every window test."""
    for item in items:
        if "qapp" in item.fixturenames or item.path.is_relative_to(Path(__file__).parent / "ui"):
            item.add_marker(pytest.mark.xdist_group("windows"))


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data files (../shared/data) are not here")
    return folder


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory, monkeypatch):
    """Preferences, logs and desktop entries stay out of the real home."""
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("SPH_HOME", str(home))
    monkeypatch.setenv("XDG_DATA_HOME", str(home / "data"))
    return home


@pytest.fixture(scope="session")
def fields():
    """A 48 × 64 × 6 scene of noisy fields, and its class map. Class 0 has two separate fields."""
    rng = np.random.default_rng(0)
    truth = np.array([[0, 1], [2, 0]]).repeat(24, axis=0).repeat(32, axis=1)
    spectra = np.array([[9, 7, 5, 3, 2, 2], [2, 3, 5, 7, 9, 2], [4, 4, 5, 4, 4, 12]]) * 100.0
    return (spectra[truth] + rng.normal(0, 20, (48, 64, 6))).astype(np.float32), truth


@pytest.fixture(scope="session")
def patchwork():
    """A 192 × 192 × 6 scene of small patches of four materials, and its materials. Number 4 is a
    foreign object."""
    rng = np.random.default_rng(0)
    truth = rng.integers(4, size=(32, 32)).repeat(6, axis=0).repeat(6, axis=1)
    truth[96:108, 48:60] = 4
    spectra = np.array([[9, 7, 5, 3, 2, 2], [2, 3, 5, 7, 9, 2], [4, 4, 5, 4, 4, 12], [6] * 6])
    spectra = np.vstack([spectra, [6, 8, 3, 8, 3, 6]]) * 100.0
    return (spectra[truth] + rng.normal(0, 20, (192, 192, 6))).astype(np.float32), truth


@pytest.fixture
def small_screen(monkeypatch):
    """So few points open that the patchwork counts as a large image."""
    monkeypatch.setattr("sph_app.engine.hierarchy.tree._OPENING_COUNT", 150)


@pytest.fixture(scope="session")
def described():
    """An array or an image, with a list of values for each of some fields of its channels."""

    def describe(image, **columns):
        image = as_image(image)
        rows = zip(image.channels, zip(*columns.values(), strict=True), strict=True)
        own = (replace(each, **dict(zip(columns, row, strict=True))) for each, row in rows)
        return replace(image, channels=tuple(own))

    return describe


@pytest.fixture(scope="session")
def gaps_of():
    """The pixels that are not valid only for lacking some values."""
    return lambda image: image.present(np.s_[:, :]) & ~np.asarray(image.valid)


@pytest.fixture(scope="session")
def hierarchy(fields):
    return sph.build_hierarchy(fields[0], sph.Settings.preset("paper", k=30))


@pytest.fixture
def fields_file(fields, tmp_path):
    path = tmp_path / "fields.ome.tif"
    metadata = {"axes": "CYX", "Channel": {"Name": ["DNA", "CD3", "=1+1", "<b>é", "$x^$", "CD45"]}}
    metadata |= {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite(path, fields[0].transpose(2, 0, 1), metadata=metadata)
    return path


class Tissue:
    """Square cells on glass, 8 × 8 of them. Those of kind 0 are twice as large as the others.

    ``kinds[label]`` is 0, 1 or 2, and that kind has the marker after the first.
    """

    markers, names = ("DNA", "CD3", "CD20", "CK"), ("T cell", "B cell", "=Tumour")

    def __init__(self, seed=0):
        rng, (y, x) = np.random.default_rng(seed), np.indices((80, 80))
        self.kinds = np.append(-1, rng.permutation(np.arange(64) % 3))
        labels = y // 10 * 8 + x // 10 + 1
        inside = (y % 10 < 8) & (x % 10 < np.where(self.kinds[labels] == 0, 8, 4))
        self.mask = (labels * inside).astype(np.uint16)
        rates = [20 * inside, *(12 * (self.kinds[self.mask] == kind) for kind in range(3))]
        self.cube = rng.poisson(np.stack(rates, axis=2) + 0.5).astype(np.uint16)

    def write(self, path, microns=None):
        path.parent.mkdir(parents=True, exist_ok=True)
        metadata = {"axes": "CYX", "Channel": {"Name": list(self.markers)}}
        metadata |= {"PhysicalSizeX": microns, "PhysicalSizeY": microns} if microns else {}
        cube = self.cube.transpose(2, 0, 1)
        tifffile.imwrite(path, cube, ome=True, photometric="minisblack", metadata=metadata)
        return path

    def with_faint_half(self):
        """The lower cells are as dark as the glass."""
        self.cube[40:] = np.random.default_rng(0).poisson(0.5, self.cube[40:].shape)
        return self

    def some(self, kind, count=3):
        return np.flatnonzero(self.kinds == kind)[:count]


@pytest.fixture(scope="session")
def tissue():
    return Tissue


@pytest.fixture
def tissue_study(tmp_path):
    """The folders images and masks, and types.csv with examples from the first image."""
    made = {name: Tissue(seed) for seed, name in enumerate(("roi_1", "roi_10"))}
    made["roi_10"].mask[made["roi_10"].mask > 40] = 0
    (tmp_path / "masks").mkdir()
    for name, each in made.items():
        each.write(tmp_path / "images" / f"{name}.tiff", 0.5)
        tifffile.imwrite(tmp_path / "masks" / f"{name}.tiff", each.mask)
    rows = [
        f"roi_1.tiff,{label},{name}"
        for kind, name in enumerate(Tissue.names)
        for label in made["roi_1"].some(kind)
    ]
    (tmp_path / "types.csv").write_text("\n".join(["image,id,type", *rows]))
    return made


class Minerals:
    """A library every 2 nm, and a 40 × 60 scene of its first three on 60 bands of 30 nm.

    The scene is stored as Sentinel-2 is, with a scale and an offset. Band 20 is bad: it is junk.
    """

    names = ("Kaolinite", "Calcite, white", "=Grass", "Tar")
    fine, centres = np.arange(400.0, 2500, 2), np.linspace(450, 2400, 60)

    def __init__(self, folder):
        def dip(centre, width):
            return np.exp(-(((self.fine - centre) / width) ** 2))

        self.spectra = np.array([
            0.6 - 0.3 * dip(2200, 60) - 0.3 * dip(400, 300),
            0.7 - 0.4 * dip(2340, 50) - self.fine / 9000,
            0.05 + 0.45 * dip(1000, 350) + 0.2 * dip(1650, 150),
            0.02 + self.fine / 20000,
        ])  # fmt: skip
        rng, self.truth = np.random.default_rng(0), np.arange(60)[None].repeat(40, axis=0) // 20
        light = rng.uniform(0.6, 1, (40, 60, 1))
        values = self.on_bands[self.truth] * light + rng.normal(0, 0.01, (40, 60, 60))
        stored = np.rint((values + 0.1) * 10_000).astype("<u2")
        stored[..., 20], self.good = rng.integers(1, 9999, (40, 60)), np.arange(60) != 20
        self.values = stored * 1e-4 - 0.1
        self.image, self.library = folder / "rocks.hdr", folder / "minerals.csv"
        stored.tofile(folder / "rocks.img")
        lists = {"wavelength": self.centres, "fwhm": [30] * 60, "bbl": self.good * 1}
        lists |= {"data gain values": [1e-4] * 60, "data offset values": [-0.1] * 60}
        self.image.write_text(
            "ENVI\nsamples = 60\nlines = 40\nbands = 60\ndata type = 12\ninterleave = bip\n"
            "byte order = 0\nwavelength units = nm\n"
            + "".join(f"{key} = {{{', '.join(map(str, own))}}}\n" for key, own in lists.items())
        )
        heading = ",".join(["wavelength", *(f'"{name}"' for name in self.names)])
        table = np.column_stack([self.fine / 1000, *self.spectra])
        np.savetxt(self.library, table, delimiter=",", header=heading, comments="")

    @property
    def on_bands(self):
        from spectral import BandResampler

        resampler = BandResampler(self.fine, self.centres, None, [30] * 60)
        return np.array([resampler(each) for each in self.spectra])

    def angles(self, values, spans=((0, 9999),)):
        """By the spectral package, of (rows, columns, bands) to each spectrum."""
        from spectral import spectral_angles

        used = self.good & np.any([(self.centres >= a) & (self.centres <= b) for a, b in spans], 0)
        return spectral_angles(values[..., used], self.on_bands[:, used])

    def class_angles(self, *spans):
        means = np.array([self.values[self.truth == each].mean(axis=0) for each in range(3)])
        return self.angles(means[None], *[spans] * bool(spans))[0]


@pytest.fixture
def minerals(tmp_path):
    return Minerals(tmp_path)


# On Windows, Dask waits to see the clock stand still between two ticks. Wine's never does.
DASK_CLOCK = """
import time, distributed.metrics
if hasattr(clock := distributed.metrics.time.__self__, "base_timer"):
    clock.base_timer = lambda: round(time.time(), 2)
"""


@pytest.fixture(scope="session")
def dask_clock():
    """Gives the code that a worker's process must run too."""
    pytest.importorskip("distributed")
    exec(DASK_CLOCK, {})
    return DASK_CLOCK


@pytest.fixture
def spectral_reads_utf8(monkeypatch):
    """Left to itself it takes the system's code page, and the headers are UTF-8."""
    own = SimpleNamespace(open=lambda path, mode: open(path, mode, encoding="utf-8"))  # noqa: PTH123, SIM115
    monkeypatch.setattr("spectral.io.envi.builtins", own)
