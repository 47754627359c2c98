"""How the user wants points laid out and refined."""

from dataclasses import dataclass

from sph_app.engine.embedding.layout import INITS
from sph_app.engine.similarity.affinities import METHODS
from sph_app.io.project.records import parse, require

MOST_ITERATIONS = 10_000


@dataclass(frozen=True)
class LayoutOptions:
    method: str = "tsne"
    init: str = "previous"  # the layout on show before; or "pca" or "random"
    iterations: int | None = None
    gamma: float = 1.0
    keep_context: bool = False

    @classmethod
    def restore(cls, saved: object) -> "LayoutOptions":
        """Raises Damage."""
        options: LayoutOptions = parse(cls, saved, "layout")
        for name, is_sound in {
            "method": options.method in METHODS,
            "init": options.init in ("previous", *INITS),
            "iterations": options.iterations is None or 0 < options.iterations <= MOST_ITERATIONS,
            "gamma": 0 <= options.gamma <= 1,
        }.items():
            require(is_sound, f"layout.{name} is out of range")
        return options
