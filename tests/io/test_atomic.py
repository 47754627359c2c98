import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from sph_app.image import ImageError
from sph_app.io.atomic import atomic_path, atomic_paths


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("earlier")
    return path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_new_file_has_ordinary_permissions(tmp_path, earlier):
    with atomic_path(tmp_path / "new.txt") as temporary:
        temporary.write_text("new")
    assert contents(tmp_path) == {"out.txt": "earlier", "new.txt": "new"}
    assert (tmp_path / "new.txt").stat().st_mode == earlier.stat().st_mode


def test_a_full_disk_leaves_the_earlier_file(tmp_path, earlier):
    with pytest.raises(ImageError, match=r"out\.txt.*disk is full"), atomic_path(earlier) as path:
        path.write_text("ha")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert contents(tmp_path) == {"out.txt": "earlier"}


def test_a_kill_leaves_the_earlier_file(earlier):
    code = (
        "import os, sys; from sph_app.io.atomic import atomic_path\n"
        "with atomic_path(sys.argv[1]) as path: path.write_text('ha'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", code, earlier]).returncode == 9
    assert earlier.read_text() == "earlier"


def test_a_pair_is_rolled_back_together(tmp_path, earlier, monkeypatch):
    replace = Path.replace

    def fail_on_the_header(self, target):
        if target.suffix == ".hdr":
            raise PermissionError(errno.EACCES, "Permission denied", str(self), None, str(target))
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", fail_on_the_header)
    pair = [earlier, tmp_path / "out.hdr"]
    (stale := tmp_path / "out.ovr").write_text("overviews")
    with (
        pytest.raises(ImageError, match=r"out\.hdr.*permission"),
        atomic_paths(pair, (), [stale]) as new,
    ):
        new[0].write_text("new")
    assert contents(tmp_path) == {"out.txt": "earlier", "out.ovr": "overviews"}


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_a_protected_file_is_known_through_links(tmp_path, earlier, link):
    if os.name == "nt" and link is Path.symlink_to:
        pytest.skip("symbolic links need a privilege on Windows")
    link(tmp_path / "alias", earlier)
    with pytest.raises(ImageError, match="source"), atomic_path(tmp_path / "alias", [earlier]):
        pass


def test_impossible_targets_are_refused(tmp_path):
    for path, cause in ((tmp_path / "no" / "x", "does not exist"), (tmp_path, "is a folder")):
        with pytest.raises(ImageError, match=cause), atomic_path(path):
            pass


@pytest.mark.parametrize("name", ["x.sph", "x.tif"])
def test_a_killed_write_leaves_nothing_behind(tmp_path, name):
    code = (
        "import os, sys; from sph_app.io.atomic import atomic_path\n"
        "with atomic_path(sys.argv[1]) as path: path.write_bytes(b'x' * 999); os._exit(9)"
    )
    assert (
        subprocess.run([sys.executable, "-c", code, tmp_path / name], check=False).returncode == 9
    )
    if name == "x.sph" and sys.platform == "linux":
        assert not list(tmp_path.iterdir())
    with atomic_path(tmp_path / name) as path:
        path.write_bytes(b"whole")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"whole"]
