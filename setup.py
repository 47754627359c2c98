"""Builds the manual along with the package. Everything else is in pyproject.toml."""

import runpy
from importlib.util import find_spec

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithManual(build_py):
    def run(self) -> None:
        if not find_spec("myst_parser"):  # only with --no-build-isolation
            self.warn("myst-parser is missing, so SPH is built without its manual")
        elif not runpy.run_path("packaging/manual.py")["build"](is_strict=False):
            raise SystemExit("the manual could not be built")
        super().run()


setup(cmdclass={"build_py": BuildWithManual})
