"""What the bundle's executables run."""

import os
import sys

import platformdirs

from sph_app import __version__
from sph_app.engine import child

# The bundle may be read-only, so what it compiles or finds out later goes to the user's cache.
cache = platformdirs.user_cache_path("sph", appauthor=False, version=__version__)
os.environ.setdefault("NUMBA_CACHE_DIR", str(cache / "kernels"))
os.environ["MPLCONFIGDIR"] = str(cache / "matplotlib")
sys.pycache_prefix, sys.dont_write_bytecode = str(cache / "bytecode"), False

if sys.argv[1:2] == [child.CHILD_FLAG]:
    child.serve(*sys.argv[2:])
else:
    from sph_app.cli import main

    sys.exit(main())
