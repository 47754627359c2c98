"""openTSNE's optimiser, without the rest of openTSNE.

Importing the package brings in scikit-learn, pandas and most of SciPy, which takes longer than
building and laying out a small image. The optimiser uses none of them, so its module is run
by itself, with blanks for what it imports. Nothing changes for a program that imports openTSNE.
"""

import builtins
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any


class _Blanks:
    def __getattr__(self, name: str) -> Any:
        return _load("utils") if name == "utils" else object


def _import(name: str, *details: Any) -> Any:
    is_spared = name.partition(".")[0] in ("openTSNE", "sklearn")
    return _Blanks() if is_spared else builtins.__import__(name, *details)


@cache
def _load(name: str) -> ModuleType:
    package = find_spec("openTSNE")
    spec = package and PathFinder.find_spec(f"openTSNE.{name}", package.submodule_search_locations)
    if not (spec and spec.loader):
        raise ModuleNotFoundError("No module named 'openTSNE'")
    module = module_from_spec(spec)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
    spec.loader.exec_module(module)
    return module


def embedding_class() -> Any:
    """``openTSNE.TSNEEmbedding``, for a gradient and affinities of one's own."""
    return _load("tsne").TSNEEmbedding
