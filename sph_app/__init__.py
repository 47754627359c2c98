"""Superpixel hierarchies and embeddings for images with many channels.

The names in ``__all__`` are the public interface. The modules behind them are private.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"
CITATION = (
    "A. Vieth, B. Lelieveldt, E. Eisemann, A. Vilanova and T. Höllt: Manifold-Preserving "
    "Superpixel Hierarchies and Embeddings for the Exploration of High-Dimensional Images. "
    "EuroVis 2026."
)

# Imported on first use, so that the window and ``sph --help`` do not wait for numba.
_HOMES = {
    "ImageError": "image",
    "read_image": "io.reading.images",
    "read_study": "io.studies.reading",
    "read_classes": "io.reading.masks",
    "clear_sky": "io.reading.clouds",
    "Settings": "engine.settings",
    "build_hierarchy": "engine.hierarchy.build",
    "group_spectra": "engine.hierarchy.grouping",
    "embed": "engine.embedding.calls",
    "embed_objects": "engine.embedding.calls",
    "refine": "engine.embedding.calls",
    "classify": "engine.classification.calls",
    "classify_objects": "engine.classification.calls",
    "object_table": "model.measure.calls",
    "type_table": "model.measure.calls",
    "write_check_points": "model.session.calls",
    "check_map": "model.session.calls",
    "write_report": "model.session.calls",
    "match_classes": "model.session.library_calls",
    "write_library": "model.session.library_calls",
    "evaluate": "engine.scoring.metrics",
    "load_project": "io.project.file",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
