import errno
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sph_app
from sph_app.engine.kernels import cache, target

SOURCE = """from sph_app.engine.kernels.compiled import kernel
@kernel
def f(x):
    return x + 1
@kernel
def keyed(x):
    return len({str(x): 1, "a": 2})
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Each call defines the kernel anew, as another launch would."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "module.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "module.py"), run_name="builtins_")["f"]


def compiles(function):
    assert function(1) == 2
    return bool(function.stats.cache_misses)


def test_any_damage_costs_one_compilation(load):
    assert compiles(load()) and load()(1.5) == 2.5
    whole = {path: path.read_bytes() for path in cache.own_folder().iterdir()}
    damages = [
        lambda old: b"",
        lambda old: old[:-9],
        lambda old: next(v for v in whole.values() if v != old),
    ]
    for at in np.random.default_rng(0).integers(min(map(len, whole.values())), size=5):
        damages.append(lambda old, at=at: old[:at] + bytes([old[at] ^ 1]) + old[at + 1 :])
    for damage in damages:
        for path, content in whole.items():
            path.write_bytes(damage(content))
        assert compiles(load()) and not compiles(load())


def test_a_full_disk_leaves_nothing(load, monkeypatch):
    def fail(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(Path, "write_bytes", fail)
    assert compiles(load()) and not any(cache.own_folder().iterdir())


def test_shipped_kernels_serve_without_any_writable_folder(load, tmp_path, monkeypatch):
    assert compiles(load())
    (tmp_path / "cache" / "sph-kernels").rename(tmp_path / "shipped")
    (tmp_path / "cache" / "sph-kernels").touch()
    assert compiles(load()) and compiles(load())
    monkeypatch.setattr(cache, "SHIPPED", tmp_path / "shipped")
    assert not compiles(load())


def test_only_the_latest_editions_are_kept(load):
    for age in range(9):
        (old := cache.own_folder().with_name(str(age))).mkdir(parents=True)
        os.utime(old, (0, 1e9 - age * 10))
    assert compiles(load())
    assert {each.name for each in old.parent.iterdir()} == {cache.edition(), "0", "1", "2"}


def python(code, folder):
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True).split()


def test_a_kernel_that_needs_numbas_own_symbols_gets_them(load, tmp_path):
    code = "from module import keyed; print(keyed(1), len(keyed.stats.cache_hits))"
    assert [python(code, tmp_path) for _ in range(2)] == [["2", "0"], ["2", "1"]]


def test_an_edit_to_any_file_of_the_engine_ends_the_edition(tmp_path):
    shutil.copytree(Path(sph_app.__file__).parent, tmp_path / "sph_app")
    code = "from sph_app.engine.kernels.cache import edition; print(edition())"
    assert python(code, tmp_path) == [cache.edition()]
    with (tmp_path / "sph_app" / "engine" / "kernels" / "simd.py").open("a") as file:
        file.write("LANES = 8\n")
    assert python(code, tmp_path) != [cache.edition()]


HASWELL = "+avx,+avx2,-avx512f,+bmi,+bmi2,+cx16,+f16c,+fma,+lzcnt,+movbe,+popcnt,+sahf,+sse3,+sse4.1,+sse4.2,+ssse3,+xsave"  # noqa: E501


@pytest.mark.parametrize(
    ("triple", "features", "name"),
    [
        ("x86_64-pc-windows-msvc", HASWELL, "x86-64-v3"),
        ("x86_64-unknown-linux-gnu", HASWELL.replace("+avx2", "-avx2"), None),
        ("x86_64-pc-windows-msvc", HASWELL.replace("+bmi2", "-bmi2"), None),
        ("arm64-apple-darwin23.0.0", "", "apple-m1"),
    ],
)
def test_shipped_code_runs_only_where_it_can(triple, features, name, monkeypatch):
    monkeypatch.setattr(target.llvm, "get_process_triple", lambda: triple)
    monkeypatch.setattr(target, "host_features", lambda: features)
    assert target.common_processor() == name
