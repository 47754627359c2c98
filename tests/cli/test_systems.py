"""What differs between systems: names, shells, pipes, and files that are open elsewhere."""

import ctypes
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pyogrio.raw
import pytest
import rasterio
import tifffile
import zarr

from sph_app.cli import main, win32
from sph_app.io import desktop

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows does this")
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}


def sph(*arguments):
    return main([*map(str, arguments)])


def write_scene(path, cube):
    with rasterio.open(path, "w", "GTiff", 64, 48, 6, dtype="float32", **PLACE) as file:
        file.write(cube.transpose(2, 0, 1))
        file.set_band_description(1, "γ 核")


@pytest.fixture
def project(fields, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scene("scene.tif", fields[0])
    np.save("examples.npy", fields[1] + 1)
    assert sph("classify", "scene.tif", "--examples", "examples.npy", "-o", "p.sph") == 0


@pytest.mark.parametrize(
    "name",
    ["my data [1] & 100%", "данные 数据 é", "/".join(["d" * 60] * 5)],
    ids=["signs", "alphabets", "long"],
)
def test_any_folder_serves_for_reading_and_writing(name, fields, tmp_path, capsys):
    win32.allow_long_paths()
    (folder := tmp_path / name).mkdir(parents=True)
    (cube, truth), stem = fields, folder / Path(name).name
    write_scene(f"{stem}.tif", cube)
    Path(f"{stem}_e.img").write_bytes(cube.tobytes())
    layout = "samples = 64\nlines = 48\nbands = 6\ndata type = 4\ninterleave = bip\nbyte order = 0"
    Path(f"{stem}_e.hdr").write_text(f"ENVI\n{layout}\n")
    zarr.save_array(store := f"{stem}.zarr/0", cube.transpose(2, 0, 1))
    axes = {"axes": [{"name": each} for each in "cyx"], "datasets": [{"path": "0"}]}
    zarr.open_group(store[:-2]).attrs["ome"] = {"multiscales": [axes]}
    with Path(f"{stem}.h5").open("w+b") as raw, h5py.File(raw, "w") as file:
        file["reflectance"] = cube
    for end in ("_e.hdr", ".zarr", ".h5"):
        assert sph("info", f"{stem}{end}", "--json") == 0
        assert json.loads(capsys.readouterr().out)["valid_pixels"] == truth.size
    np.save(f"{stem}.npy", truth + 1)
    assert sph("classify", f"{stem}.tif", "--examples", f"{stem}.npy", "-o", f"{stem}.sph") == 0
    for end in (".gpkg", "_map.tif", "_map.hdr", ".png", ".geojson"):
        assert sph("export", f"{stem}.sph", "--classes", f"{stem}{end}") == 0
        back = ["--select", f"{stem}{end}", "--mask", f"{stem}_back.npy"]
        assert sph("export", f"{stem}.sph", *back) == 0 and np.load(back[-1]).all()
    assert sph("apply", f"{stem}.sph", f"{stem}.tif", "-o", folder / "maps") == 0
    assert np.array_equal(tifffile.imread(f"{stem}_map.tif"), truth + 1)
    shapes = pyogrio.raw.read(f"{stem}.gpkg", layer="classes")[2]
    assert len(shapes) >= 3 and not [*folder.glob(".sph-*")]


@on_windows
def test_long_paths_are_switched_on_for_the_process():
    code = (
        "from sph_app.cli import main; import ctypes; main(['info', '--sample', 'tissue'])\n"
        "facts = (ctypes.c_void_p * 6)()\n"
        "ctypes.windll.ntdll.NtQueryInformationProcess(ctypes.c_void_p(-1), 0, facts, 48, None)\n"
        "assert ctypes.string_at(facts[1], 4)[3] >= 128"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_wildcards_expand_as_in_a_shell(tmp_path):
    (folder := tmp_path / "run [1]").mkdir()
    for name in ("b.tif", "a.tif", "ab.tif", "a.txt", ".sph-1.tif"):
        (folder / name).touch()
    for pattern, names in {
        "*.tif": "a.tif ab.tif b.tif",
        "?.tif": "a.tif b.tif",
        "x*": "x*",
    }.items():
        assert win32.expanded([folder / pattern]) == [folder / each for each in names.split()]


@on_windows
def test_apply_takes_a_wildcard(project, fields):
    write_scene("second.tif", fields[0] + 1)
    assert sph("apply", "p.sph", "*.tif", "-o", "maps") == 0
    assert len([*Path("maps").glob("*_classes.tif")]) == 2


def test_a_pipe_gets_every_letter(project):
    plain = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
    said = subprocess.check_output(
        [sys.executable, "-m", "sph_app", "info", "scene.tif"], env=plain
    )
    assert "γ 核" in said.decode("utf-8")


@pytest.mark.parametrize("is_old_entry", [False, True])
def test_nothing_is_imported_from_the_users_folder(tmp_path, is_old_entry):
    for name in ("csv", "argparse", "numpy", *["sph_app", "typing"] * (not is_old_entry)):
        (tmp_path / f"{name}.py").write_text("open('ran', 'w')")
    command = [each for each in desktop._command() if not (is_old_entry and each == "-P")]
    subprocess.run([*command, "info", "--sample", "tissue"], cwd=tmp_path, check=True)
    assert not (tmp_path / "ran").exists()


@contextmanager
def held(path, sharing):
    """Open for reading, as another program would have it. 0 shares nothing, and 1 reading."""
    kernel = ctypes.WinDLL("kernel32")
    kernel.CreateFileW.restype = ctypes.c_void_p
    handle = kernel.CreateFileW(str(path), ctypes.c_uint(1 << 31), sharing, None, 3, 0, None)
    assert handle != ctypes.c_void_p(-1).value
    try:
        yield
    finally:
        kernel.CloseHandle(ctypes.c_void_p(handle))


@on_windows
@pytest.mark.parametrize("sharing", [0, 1, 3])
@pytest.mark.parametrize("name", ["map.img", "map.hdr", "map.img.aux.xml"])
def test_an_export_names_the_file_that_is_open_elsewhere(project, name, sharing, capsys):
    assert sph("export", "p.sph", "--labels", "map.hdr") == 0
    Path("map.img.aux.xml").write_text("<PAMDataset/>")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with held(name, sharing):
        assert sph("export", "p.sph", "--classes", "map.hdr") == 1
    said = capsys.readouterr().err
    assert said.startswith(f"sph: {name}: ") and "open in another program" in said
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@on_windows
def test_a_source_is_read_unless_another_program_forbids_it(project, capsys):
    with held("scene.tif", 1):
        assert sph("export", "p.sph", "--class-table", "t.csv") == 0
    with held("scene.tif", 0):
        assert sph("info", "scene.tif") == 1
    assert "scene.tif: cannot be read" in (said := capsys.readouterr().err) and "another" in said


@on_windows
@pytest.mark.parametrize("name", ["10:30.csv", "aux.csv", "what?.csv"])
def test_a_name_that_windows_would_misuse_is_refused(project, name, capsys):
    before = {*Path().iterdir()}
    assert sph("export", "p.sph", "--class-table", name) == 1
    assert "Windows allows" in capsys.readouterr().err and {*Path().iterdir()} == before
