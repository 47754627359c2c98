import numpy as np
import pytest
import rasterio
import tifffile

import sph_app as sph


def test_maps_table_and_reruns(trained, fields, tmp_path, write, command, read_table):
    (cube, truth), out, order = fields, tmp_path / "in" / "out", [3, 1, 5, 0, 2, 4]
    write(
        tmp_path / "in" / "a.tif", cube[:, :40, order], [f"b{n + 1}" for n in order], west=700_000
    )
    write(tmp_path / "in" / "deeper" / "a.tif", cube[::-1])
    write(tmp_path / "in" / "short.tif", cube[..., :5], ["B1", "B2", "B3", "B4", "B5"])
    (tmp_path / "in" / "bad.tif").write_bytes(b"II*\0 cut")
    arguments = "apply", trained, tmp_path / "in", tmp_path / "absent.tif", "-o", out
    errors = sorted(command(*arguments, status=1).err.splitlines())
    assert [line.split()[1] for line in errors] == ["absent.tif:", "bad.tif:", "short"]
    assert "B6" in errors[2]
    with rasterio.open(out / "in_a_classes.tif") as first:
        assert first.transform.c == 700_000 and first.crs.to_epsg() == 32633
        found = first.read(1)
    assert np.mean(found == truth[:, :40] + 1) > 0.97
    assert np.mean(tifffile.imread(out / "deeper_a_classes.tif") == truth[::-1] + 1) > 0.97
    table = read_table(out)
    assert [row["image"] for row in table] == ["deeper_a"] * 3 + ["in_a"] * 3
    for row, count in zip(table[3:], np.bincount(found.ravel())[1:], strict=True):
        assert float(row["area_m2"]) == 100 * int(row["pixels"]) == 100 * count
        assert float(row["share"]) == pytest.approx(count / found.size)

    assert command(*arguments, status=1).out.count("unchanged") == 2 and read_table(out) == table
    changed = cube.copy()
    changed[5:15, 5:15] = [200, 900, 200, 900, 200, 900]
    only = write(tmp_path / "in" / "deeper" / "a.tif", changed)
    assert (
        "deeper_a_classes.tif: written; 100 pixels"
        in command("apply", trained, only, "-o", out).out
    )
    assert read_table(out)[3:] == table[3:] and read_table(out)[0]["unfamiliar_in_image"] == "100"
    (out / "in_a_classes.tif").unlink()
    assert command(*arguments, status=1).out.count("written") == 1
    assert command(*arguments, "--threshold", 1, status=1).out.count("written") == 2
    assert read_table(out)[0]["class"] == "Unclassified" and int(read_table(out)[0]["pixels"])


def test_channel_folders_and_series(trained, fields, tmp_path, command):
    cube, truth = fields
    for folder in ("one", "two", "broken"):
        (tmp_path / "in" / folder).mkdir(parents=True)
        for channel in range(6):
            tifffile.imwrite(tmp_path / "in" / folder / f"B{channel + 1}.tif", cube[..., channel])
    (tmp_path / "in" / "broken" / "B2.tif").write_bytes(b"II*\0")
    with tifffile.TiffWriter(tmp_path / "slide.ome.tif") as file:
        for name, part in (("left", cube[:, :30]), ("right", cube[:, 30:])):
            names = {"Name": [f"B{n}" for n in range(1, 7)]}
            file.write(
                part.transpose(2, 0, 1), metadata={"axes": "CYX", "Name": name, "Channel": names}
            )
    paths = tmp_path / "in", tmp_path / "in" / "one", tmp_path / "slide.ome.tif"
    assert (
        len(command("apply", trained, *paths, "-o", tmp_path / "out", status=1).err.splitlines())
        == 1
    )
    maps = {path.stem: tifffile.imread(path) for path in (tmp_path / "out").glob("*.tif")}
    right = {"one": truth, "two": truth, "slide_left": truth[:, :30], "slide_right": truth[:, 30:]}
    assert set(maps) == {f"{name}_classes" for name in right}
    assert all(np.mean(maps[f"{name}_classes"] == each + 1) > 0.97 for name, each in right.items())


def test_tiles_of_a_dimmer_image_join_up(trained, fields, tmp_path, write, command):
    path = write(tmp_path / "wide.tif", np.tile(fields[0] / 3, (11, 9, 1)))
    command("apply", trained, path, "-o", tmp_path, "--match-images")
    found = tifffile.imread(tmp_path / "wide_classes.tif")
    assert np.mean(found == np.tile(fields[1], (11, 9)) + 1) > 0.95
    direct = sph.load_project(trained).classifier.apply(sph.read_image(path), match_images=True)
    assert np.array_equal(found, direct.class_map)
