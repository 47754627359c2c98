import numpy as np
import pytest
import rasterio
import tifffile

import sph_app as sph
from sph_app.cli import build, main
from sph_app.engine.progress import Progress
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
    assert not project.origin.for_export(Progress()).notes

    with rasterio.open(source, "r+") as file:
        file.transform = place(530_000)
    read = project.read_image()
    monkeypatch.setattr(images, "read_pixels", None)
    for image in (read, project.origin.for_export(Progress())):
        assert image.georeference.transform == (60, 0, 530_120, 0, -60, 3_999_940)
        assert image.pixel_size == (60, 60)
        assert "coordinates have changed" in image.notes[0]
    source.unlink()
    assert project.origin.for_export(Progress()).georeference.transform[2] == 500_120


def test_another_tile_under_the_same_name_does_not_move_the_map(
    fields, write_raster, tmp_path, capsys
):
    source, path = write_raster("scene.tif", fields[0]), str(tmp_path / "p.sph")
    assert main(["build", str(source), "-o", path]) == 0
    write_raster("scene.tif", fields[0][:, ::-1], east=100_000)
    assert main(["export", path, "--labels", str(tmp_path / "map.tif")]) == 0
    assert "changed since the project was saved" in capsys.readouterr().out
    with rasterio.open(tmp_path / "map.tif") as written:
        assert written.bounds.left == 400_000
    assert main(["export", path, "--table", str(tmp_path / "t.csv"), "--method", "none"]) == 1


def test_a_moved_project_that_is_saved_again_keeps_its_image(fields, write_raster, tmp_path):
    source = write_raster("old/data/scene.tif", fields[0])
    np.save(drawn := tmp_path / "drawn.npy", fields[1] + 1)
    assert (
        main(["classify", str(source), "--examples", str(drawn), "-o", f"{tmp_path}/old/p.sph"])
        == 0
    )
    path = str((tmp_path / "old").rename(tmp_path / "new") / "p.sph")
    assert main(["classify", path, "--threshold", "0.5", "-o", path]) == 0
    last = (tmp_path / "new").rename(tmp_path / "last")
    assert np.array_equal(sph.load_project(last / "p.sph").read_image().data, fields[0])
