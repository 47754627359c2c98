"""Run the tests with every direct dependency at the lower bound that pyproject.toml gives it.

Arguments go to pytest; without any, a spread of tests runs that touches each library. Use the
oldest supported Python, since old releases have no wheels for a newer one.
"""

import os
import re
import subprocess
import sys
import tomllib
from collections.abc import Iterable

import start

ENVIRONMENT = start.ROOT / "build" / "lowest"
SPREAD = (
    *("tests/promises", "tests/io", "tests/engine", "tests/batch"),
    *("tests/model/display", "tests/model/measure"),
    *("tests/ui/shell/test_loop.py", "tests/ui/panels", "-k", "not pynndescent and not geodesic"),
)


def main(arguments: list[str]) -> int:
    project = tomllib.loads((start.ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    optional = [each for name in ("sample", "compare", "cluster") for each in extras[name]]
    pins = lowest([*project["dependencies"], *optional])
    tools = [name for name in extras["test"] if not name.startswith(project["name"])]
    start.install(ENVIRONMENT, [*pins, *tools], "the oldest libraries")
    os.environ["PYTHONPATH"] = str(start.ROOT)  # for the programs that tests start
    command = start.test_command(start.python_of(ENVIRONMENT), arguments or [*SPREAD])
    return subprocess.call(command, cwd=start.ROOT)


def lowest(requirements: Iterable[str]) -> list[str]:
    pins = []
    for requirement in requirements:
        if not (found := re.match(r"([\w.-]+)>=([\w.]+)", requirement)):
            sys.exit(f"{requirement} does not begin with a lower bound.")
        pins.append("==".join(found.groups()))
    return pins


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
