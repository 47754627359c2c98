import errno
import runpy

import numba
from numba.core import caching

SOURCE = (
    "from sph_app.engine.kernels.compiled import kernel\n@kernel\ndef f(x):\n    return x + {}\n"
)


def load(folder, addend=None):
    if addend is not None:
        (folder / "module.py").write_text(SOURCE.format(addend))
    return runpy.run_path(str(folder / "module.py"), run_name="builtins_")["f"]


def test_an_emptied_cache_is_compiled_around_and_mended(tmp_path):
    assert load(tmp_path, 1)(1) == 2
    for suffix in ("nbi", "nbc"):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(b"")
        assert load(tmp_path)(1) == 2
        assert file.stat().st_size


def test_a_full_disk_leaves_no_outdated_code(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "full")

    assert load(tmp_path, 1)(1) == 2
    with monkeypatch.context() as full:
        full.setattr(caching.IndexDataCacheFile, "_save_data", fail)
        assert load(tmp_path, 100)(1) == 101
    assert load(tmp_path)(1) == 101


def test_kernels_run_without_any_writable_folder(tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert load(tmp_path, 1)(1) == 2
    assert not list(tmp_path.rglob("*.nbi"))
