import os
import sys

if __name__ == "__main__":
    # Python puts the current folder first, where a user's own csv.py may lie. Menu entries of
    # earlier releases start SPH without the flag that prevents that. Even pathlib must wait.
    here = os.getcwd()  # noqa: PTH109
    if sys.path[:1] == [here] and __file__ != os.sep.join([here, "sph_app", "__main__.py"]):  # noqa: PTH118
        del sys.path[0]
    from sph_app.cli import main

    sys.exit(main())
