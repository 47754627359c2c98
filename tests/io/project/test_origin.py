import numpy as np
import pytest
import rasterio
import tifffile

import sph_app as sph
from sph_app.cli import build, main
from sph_app.io.reading import images


def place(east):
    return rasterio.Affine(30, 0, east, 0, -30, 4_000_000)


@pytest.mark.parametrize("name", ["mapped.npy", "decoded.tif"])
def test_a_source_rewritten_during_the_build_is_named(fields, tmp_path, monkeypatch, capsys, name):
    source = tmp_path / name

    def write(data):
        if source.suffix == ".npy":
            np.save(source, data)
        else:
            tifffile.imwrite(
                source, data.transpose(2, 0, 1), metadata={"axes": "CYX"}, compression="zlib"
            )

    def build_and_rewrite(*arguments, **options):
        hierarchy = sph.build_hierarchy(*arguments, **options)
        write(fields[0] + 1)
        return hierarchy

    write(fields[0])
    monkeypatch.setattr(build, "build_hierarchy", build_and_rewrite)
    assert main(["build", str(source), "-o", str(tmp_path / "p.sph")]) != 0
    assert "has changed" in capsys.readouterr().err
    assert not (tmp_path / "p.sph").exists()


def test_corrected_coordinates_give_one_answer(fields, tmp_path, monkeypatch):
    source, path = tmp_path / "scene.tif", tmp_path / "p.sph"
    profile = {"width": 64, "height": 48, "count": 6, "dtype": "float32", "crs": "EPSG:32633"}
    with rasterio.open(source, "w", transform=place(500_000), **profile) as file:
        file.write(fields[0].transpose(2, 0, 1))
    assert main(["build", str(source), "--crop", "4,2,40,40", "--bin", "2", "-o", str(path)]) == 0
    project = sph.load_project(path)
    assert not project.origin.for_export().notes

    with rasterio.open(source, "r+") as file:
        file.transform = place(530_000)
    read = project.read_image()
    monkeypatch.setattr(images, "read_pixels", None)
    for image in (read, project.origin.for_export()):
        assert image.georeference.transform == (60, 0, 530_120, 0, -60, 3_999_940)
        assert image.pixel_size == (60, 60)
        assert "coordinates have changed" in image.notes[0]
    source.unlink()
    assert project.origin.for_export().georeference.transform[2] == 500_120
