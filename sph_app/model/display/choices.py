"""The user's choices of what the views show."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from sph_app.image import Image
from sph_app.io.project.records import parse, require, require_color
from sph_app.model.display.composite import (
    MOST_MARKERS,
    Layer,
    default_markers,
    default_rgb,
    prefers_rgb,
)
from sph_app.model.display.point_colors import COLORINGS, COLORMAPS


@dataclass(frozen=True)
class Display:
    rgb: tuple[Layer, ...]
    markers: tuple[Layer, ...]
    mode: str  # which of the two is shown: "rgb" or "markers"
    coloring: str = "position"  # a key of COLORINGS
    colormap: str = "Teuling"  # for "position"; its corners stay apart for colour-blind eyes
    channel: int = 0  # for "channel"
    pair: tuple[int, int] | None = None  # for "ratio"; None suits the image
    overlay: bool = True
    opacity: float = 0.8
    outlines: bool = False
    class_outlines: bool = False  # without the overlay; on once a class is drawn on the bare image
    backdrop: bool = False  # the 2D colormap behind the points
    density: bool | None = None  # None: when the points are too many to draw
    point_scale: float = 1.0

    @property
    def layers(self) -> tuple[Layer, ...]:
        return self.rgb if self.mode == "rgb" else self.markers

    @classmethod
    def restore(cls, image: Image, saved: dict[str, Any] | None) -> "Display":
        """The saved choices, or else defaults that suit the image. Raises Damage."""
        if saved is None:
            mode = "rgb" if prefers_rgb(image) else "markers"
            markers = default_markers(image)
            return cls(default_rgb(image), markers, mode, channel=markers[0].channel)
        display: Display = parse(cls, saved, "display")
        channels = range(image.channel_count)
        for name, is_sound in {
            "mode": display.mode in ("rgb", "markers"),
            "coloring": display.coloring in COLORINGS,
            "colormap": display.colormap in COLORMAPS,
            "channel": display.channel in channels,
            "pair": all(channel in channels for channel in display.pair or ()),
            "opacity": 0 <= display.opacity <= 1,
            "point_scale": 0 < display.point_scale <= 100,
            "rgb": len(display.rgb) == 3,
            "markers": len(display.markers) <= MOST_MARKERS,
        }.items():
            require(is_sound, f"display.{name} is out of range")
        for layer in (*display.rgb, *display.markers):
            require(layer.channel in channels, f"display shows the unknown channel {layer.channel}")
            require_color(layer.color, "a colour in display")
        return display

    def to_json(self) -> dict[str, Any]:
        """Likeness comes back with its library, if that does."""
        return asdict(replace(self, coloring="position") if self.coloring == "likeness" else self)
