"""Shader programs, and textures made from arrays."""

import numpy as np
from vispy import gloo

from sph_app.io.assets import asset
from sph_app.model.explore.shapes import Bounds
from sph_app.ui.views.camera import Camera


def program(vertex: str, fragment: str) -> gloo.Program:
    return gloo.Program(*(asset(name).read_text("utf-8") for name in (vertex, fragment)))


def set_uniforms(target: gloo.Program, **values: object) -> None:
    for name, value in values.items():
        target[name] = value


class Quad:
    """A rectangle drawn by a fragment shader."""

    def __init__(self, fragment: str) -> None:
        self.program = program("quad.vert", fragment)
        self.program["a_corner"] = np.array([(0, 0), (1, 0), (0, 1), (1, 1)], np.float32)
        self._textures: dict[str, gloo.Texture2D] = {}

    def upload(
        self, name: str, pixels: np.ndarray, smooth: tuple[str, str] | str = "nearest"
    ) -> None:
        """``smooth`` is the interpolation, or a pair for shrinking and for enlarging."""
        pixels = np.ascontiguousarray(pixels)
        if name in self._textures:
            self._textures[name].set_data(pixels)
        else:
            self._textures[name] = self.program[name] = gloo.Texture2D(pixels, interpolation=smooth)

    def draw(self, camera: Camera, bounds: Bounds, **uniforms: object) -> None:
        # Centred here: the card's float32 is too coarse for the far side of a large image.
        centred = np.subtract(bounds, camera.centre * 2)
        set_uniforms(
            self.program, u_bounds=centred, u_scale=camera.uniforms()["u_scale"], **uniforms
        )
        self.program.draw("triangle_strip")
