"""The user's choices of what the views show."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from sph_app.image import Image
from sph_app.model.display.composite import Layer, default_markers, default_rgb, prefers_rgb


@dataclass(frozen=True)
class Display:
    rgb: tuple[Layer, ...]
    markers: tuple[Layer, ...]
    mode: str  # which of the two is shown: "rgb" or "markers"
    coloring: str = "position"  # a key of coloring.COLORINGS
    colormap: str = "Bremm"  # for "position"
    channel: int = 0  # for "channel"
    overlay: bool = True
    opacity: float = 0.8
    outlines: bool = False
    backdrop: bool = False  # the 2D colormap behind the points
    density: bool | None = None  # None: when the points are too many to draw
    point_scale: float = 1.0

    @property
    def layers(self) -> tuple[Layer, ...]:
        return self.rgb if self.mode == "rgb" else self.markers

    @classmethod
    def restore(cls, image: Image, saved: dict[str, Any] | None) -> "Display":
        """The saved choices, or else defaults that suit the image."""
        if not saved:
            mode = "rgb" if prefers_rgb(image) else "markers"
            markers = default_markers(image)
            return cls(default_rgb(image), markers, mode, channel=markers[0].channel)
        display = cls(
            **{entry.name: saved[entry.name] for entry in fields(cls) if entry.name in saved}
        )
        rgb, markers = (
            tuple(Layer(**layer | {"color": tuple(layer["color"])}) for layer in saved[key])
            for key in ("rgb", "markers")
        )
        return replace(display, rgb=rgb, markers=markers)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)
