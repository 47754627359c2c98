"""An image with many channels: a list of members, of which a single file is a list of one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sph_app.image.channels import Channel, known_values
from sph_app.image.geometry import Geometry
from sph_app.image.notes import Note
from sph_app.image.pixels import ArrayPixels, Masked, Matched, Mosaic, Pixels
from sph_app.image.source import Match, Source
from sph_app.image.windows import Window, clipped, whole

Color = tuple[int, int, int]


class Calibration(NamedTuple):
    """Physical value = stored value · scale + offset, for each channel."""

    scales: np.ndarray
    offsets: np.ndarray
    quantity: str  # such as "reflectance", if the file says


class Axis(NamedTuple):
    """Where the channels lie on a scale that is not wavelength, such as Raman shift or energy."""

    values: np.ndarray
    unit: str


@dataclass(frozen=True, eq=False)
class Member:
    image: "Image"  # with its channels in the study's order and units
    frame: Window  # where it lies
    title: str = ""  # what tells it from the others, in file names and on the screen


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """Pixels as stored, with what the file says about them.

    Attributes
    ----------
    data, valid : (height, width, channels) and (height, width) bool arrays
        Valid pixels have every usable channel. Those of a study, and of a project's large image,
        are read on demand: slice them, or call ``np.asarray``.
    channel_names, wavelengths, calibration, notes
        Wavelengths are in nanometres, with NaN for a layer that is not a band, or else None.
    members
        Each has its ``image``, and as ``frame`` the rows and columns that it takes.
    """

    pixels: Pixels
    channels: tuple[Channel, ...]
    name: str = "image"
    default_channels: tuple[int, ...] | None = None  # the file's own choice to show, from 0
    geometry: Geometry = field(default_factory=Geometry)
    remarks: tuple[Note, ...] = ()  # what was assumed while reading
    source: Source = field(default_factory=Source)
    joined: tuple[Member, ...] = ()  # a study's members

    @classmethod
    def of(cls, values: np.ndarray, valid: np.ndarray | None = None, **fields: Any) -> "Image":
        """Of an array (height, width, channels) in memory."""
        if "channels" not in fields:
            fields["channels"] = tuple(Channel(f"Channel {c + 1}") for c in range(values.shape[2]))
        return cls(ArrayPixels(values, valid), **fields)

    def __repr__(self) -> str:
        return f"Image(name={self.name!r}, shape={self.pixels.shape})"

    @property
    def shape(self) -> tuple[int, int]:
        """Height and width."""
        return self.pixels.shape[:2]

    @property
    def channel_count(self) -> int:
        return len(self.channels)

    @property
    def members(self) -> tuple[Member, ...]:
        return self.joined or (Member(self, whole(self.shape)),)

    @property
    def frames(self) -> tuple[Window, ...]:
        return tuple(each.frame for each in self.members)

    @property
    def area(self) -> int:
        """The members' pixels, without those between them."""
        return sum(math.prod(each.image.shape) for each in self.members)

    # The parts of ``geometry`` that programs know by these names.
    georeference = property(lambda self: self.geometry.georeference)
    pixel_size = property(lambda self: self.geometry.pixel_size)
    origin = property(lambda self: self.geometry.origin)
    step = property(lambda self: self.geometry.step)
    full_shape = property(lambda self: self.geometry.full_shape)

    @property
    def is_study(self) -> bool:
        return bool(self.joined)

    @property
    def data(self) -> np.ndarray:
        return self.pixels.arrays()[0]

    @property
    def valid(self) -> np.ndarray:
        return self.pixels.arrays()[1]

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(str, self.remarks))

    @cached_property
    def channel_names(self) -> list[str]:
        return [each.title for each in self.channels]

    @cached_property
    def usable(self) -> np.ndarray:
        return np.array([each.usable for each in self.channels])

    @cached_property
    def wavelengths(self) -> np.ndarray | None:
        values = np.array([each.wavelength for each in self.channels], float)
        return None if np.isnan(values).all() else values

    @cached_property
    def axis(self) -> Axis | None:
        values = np.array([each.position for each in self.channels], float)
        return None if np.isnan(values).any() else Axis(values, self.channels[0].position_unit)

    @cached_property
    def calibration(self) -> Calibration | None:
        """None if it would change nothing."""
        if not (scaled := [each for each in self.channels if each.is_scaled]):
            return None
        scales, offsets = np.array([(each.scale, each.offset) for each in self.channels], float).T
        first = max(scaled, key=lambda each: each.is_measured)
        return Calibration(scales, offsets, first.quantity or first.unit)

    def read(self, window: Window, channels: Sequence[int] | None = None) -> np.ndarray:
        """Stored values, not to be written to. Like all that follow, of a window with steps."""
        return self.pixels.read(clipped(window, self.shape), self._chosen(channels))

    def present(self, window: Window, partly: bool = True) -> np.ndarray:
        """The pixels that have half of the usable channels, or without ``partly`` all."""
        return self.pixels.present(clipped(window, self.shape), partly)

    def known(self, window: Window, channels: Sequence[int], dtype: Any = float) -> np.ndarray:
        """Floats, with NaN for all that is missing."""
        own = [self.channels[each] for each in channels]
        return known_values(self.read(window, channels), own, dtype)

    def glimpse(self, window: Window, channels: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """``known`` and ``present``, for showing only: they may come from the file's pyramid."""
        stored, shown = self.pixels.glimpse(clipped(window, self.shape), self._chosen(channels))
        own = [self.channels[each] for each in channels]
        values = known_values(stored, own, np.result_type(stored, np.float32))
        if (lacking := shown & np.isnan(values).any(axis=2)).any():
            shown = shown & (~lacking | self.present(window, partly=False))
        return values, shown

    def _chosen(self, channels: Sequence[int] | None) -> list[int]:
        return list(range(self.channel_count) if channels is None else map(int, channels))

    def labelled(self, names: Sequence[str]) -> "Image":
        """The channels stay what they are, and are shown under these names."""
        pairs = zip(self.channels, names, strict=True)
        channels = tuple(replace(each, label=name * (name != each.name)) for each, name in pairs)
        return replace(self, channels=channels)

    def masked(self, mask: Callable[[Window], np.ndarray]) -> "Image":
        """With data in exactly the pixels for which ``mask`` gives True."""
        return replace(self, pixels=Masked(self.pixels, mask))

    def matched(self, match: Match | None) -> "Image":
        if match is None or match == Match(tuple(range(self.channel_count))):
            return self
        channels = [self.channels[each] for each in match.order]
        for at, (gain, shift) in enumerate(match.conversion):
            own, scale = channels[at].as_floats(), channels[at].scale / gain
            channels[at] = replace(own, scale=scale, offset=own.offset - shift * scale)
        shown = (each for each in self.default_channels or () if each in match.order)
        return replace(
            self,
            pixels=Matched(self.pixels, self.channels, match),
            channels=tuple(channels),
            default_channels=tuple(map(match.order.index, shown)) or None,
            source=replace(self.source, match=match),
        )

    def with_members(self, images: Sequence["Image"]) -> "Image":
        """The same image, with these in its members' frames, and under the same channel names."""
        if not self.joined:
            return images[0].labelled(self.channel_names)
        members = [replace(old, image=new) for old, new in zip(self.joined, images, strict=True)]
        return join(members, self.shape, self.name, self.source).labelled(self.channel_names)


def join(members: Sequence[Member], shape: tuple[int, int], name: str, source: Source) -> Image:
    """A study, of members whose channels have been matched."""
    images = [each.image for each in members]
    mosaic = Mosaic(shape, [(m.frame, m.image.pixels, m.image.channels) for m in members])
    usable, first = np.any([each.usable for each in images], axis=0), images[0]
    owners: dict[Note, list[str]] = {}
    for image in images:
        for note in image.remarks:
            owners.setdefault(note, []).append(image.name)
    remarks = [
        note if len(names) == len(images) else replace(note, images=tuple(names))
        for note, names in owners.items()
        # A channel that is blank in one image is analysed all the same.
        if note.kind != "unused channels" or len(names) == len(images) or not usable.all()
    ]
    sizes = [each.geometry.pixel_size for each in images]
    is_one_size = all(size and sizes[0] and np.allclose(size, sizes[0], 1e-3, 0) for size in sizes)
    squareness = [each.geometry.squareness for each in images]
    is_one_size &= bool(np.ptp(squareness) < 1e-3)
    if any(sizes) and not is_one_size:
        text = "The images differ in pixel size; each is shown and analysed pixel for pixel."
        remarks.append(Note(text))
    channels = [each.as_floats() if mosaic.has_nan else each for each in first.channels]
    scales = np.array([[(c.scale, c.offset) for c in each.channels] for each in images])
    if not (is_shared := np.isclose(scales, scales[0], 1e-6, 1e-12).all(axis=(0, 2))).all():
        text = "The images differ in scale or offset; their values are compared as stored."
        remarks.append(Note(text))
    for at in np.flatnonzero(~is_shared):
        channels[at] = replace(channels[at], scale=1.0, offset=0.0, quantity="")
    files = dict.fromkeys(file for each in images for file in each.source.files)
    return Image(
        mosaic,
        tuple(replace(each, usable=bool(use)) for each, use in zip(channels, usable, strict=True)),
        name,
        first.default_channels,
        Geometry(None, sizes[0] if is_one_size else None, squareness[0], full_shape=shape),
        remarks=tuple(remarks),
        source=replace(source, files=tuple(files)),
        joined=tuple(members),
    )
