"""What the bundle's executables run."""

import os
import sys

import platformdirs

from sph_app import __version__

# The bundle may be read-only, so compiled kernels and bytecode go to the user's cache.
cache = platformdirs.user_cache_path("sph", appauthor=False, version=__version__)
os.environ.setdefault("NUMBA_CACHE_DIR", str(cache / "kernels"))
os.environ["MPLCONFIGDIR"] = str(cache / "matplotlib")
sys.pycache_prefix, sys.dont_write_bytecode = str(cache / "bytecode"), False

if sys.argv[1:2] == ["--neighbor-search-child"]:  # see sph_app.engine.manifold.pynndescent_search
    from sph_app.engine.manifold.pynndescent_search import run_child

    run_child(*sys.argv[2:])
else:
    from sph_app.cli import main

    sys.exit(main())
