"""Several images with the same channels, laid side by side as one."""

from dataclasses import dataclass

from sph_app.image import Image
from sph_app.windows import Window, whole

GAP = 32  # pixels between members, at least: more than any smoothing reaches


@dataclass(frozen=True, eq=False)
class Member:
    image: Image  # with its channels in the study's order
    frame: Window  # where it lies


@dataclass(frozen=True, eq=False)
class Study(Image):
    """The pixels between the members are not valid, so no superpixel spans two."""

    members: tuple[Member, ...] = ()


def frames_of(image: Image) -> tuple[Window, ...]:
    if isinstance(image, Study):
        return tuple(member.frame for member in image.members)
    return (whole(image.shape),)
