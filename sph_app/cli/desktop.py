"""``sph desktop``."""

from argparse import Namespace

from sph_app.io import desktop


def run(options: Namespace) -> None:
    print(desktop.install() if options.action == "install" else desktop.remove())
