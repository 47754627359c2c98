import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))


def test_every_subpackage_is_listed():
    folders = {path.parent.relative_to(ROOT) for path in (ROOT / "sph_app").rglob("*.py")}
    listed = set(PROJECT["tool"]["setuptools"]["packages"]) - {"sph_app.resources"}
    assert listed == {".".join(folder.parts) for folder in folders}


def test_the_wheel_check_names_a_module_that_did_not_arrive(script, tmp_path):
    (tmp_path / "here.py").touch()
    with pytest.raises(SystemExit, match=r"leaves out lost\.py$"):
        script("check_wheel").require_modules([Path("here.py"), Path("lost.py")], tmp_path)


def test_every_dependency_has_a_lower_bound_to_run(script):
    lowest = script("check_bounds").lowest
    assert lowest(["a-b>=1.2,<2", "c>=3"]) == ["a-b==1.2", "c==3"]
    assert all("==" in pin for pin in lowest(PROJECT["project"]["dependencies"]))
    with pytest.raises(SystemExit, match="lower bound"):
        lowest(["a<2"])
