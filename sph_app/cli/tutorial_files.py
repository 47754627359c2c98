"""``sph --tutorial-files``."""

from argparse import Namespace

from sph_app.engine.progress import Progress
from sph_app.io.export.tutorial_files import write_tutorial_files


def run(options: Namespace) -> None:
    write_tutorial_files(options.tutorial_files, Progress())
    print(f"The tutorials' files are in {options.tutorial_files}")
