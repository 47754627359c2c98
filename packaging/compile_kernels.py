"""Compile the kernels that a bundle ships, into build/shipped. Run it through bundle.py."""

import os
import shutil
import sys

import start

from sph_app.engine.kernels import cache, target


def main() -> None:
    if not target.common_processor():
        sys.exit("This processor cannot run the kernels that a bundle ships; build on a newer one.")
    os.environ["NUMBA_CACHE_DIR"] = str(start.ROOT / "build" / "kernels")
    os.environ.pop("NUMBA_CPU_NAME", None)
    target.compile_for_common_processor()
    from sph_app.model.session import rehearsal

    rehearsal.run_child()
    shutil.rmtree(shipped := start.ROOT / "build" / "shipped", ignore_errors=True)
    shutil.copytree(cache.own_folder(), shipped / cache.edition())
    (shipped / cache.STAMP).write_text(cache.source_stamp(), "ascii")


if __name__ == "__main__":
    main()
