"""What the image that was learnt from looks like, to tell when another is unlike it."""

from dataclasses import dataclass

import numpy as np

from sph_app.deferred import distance
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import serial_blas

_LANDMARKS, _POOL, _AXES = 128, 30_000, 16
_UNFAMILIAR = 1.5  # times the distance within which the landmarks cover their own image
_TYPICAL, _JUDGED = 1024, 2000
_NEARER = 0.8  # matching the intensities must bring a shifted image so much nearer


@dataclass(frozen=True, eq=False)
class Familiarity:
    landmarks: np.ndarray  # (count, dimensions): spectra that cover the image, with its rare ones
    reach: float  # a spectrum farther than this from all of them is unfamiliar
    typical: np.ndarray  # an even sample of its spectra; format 2 has only the landmarks

    @classmethod
    def of(cls, examples: np.ndarray, sample: np.ndarray, axes: np.ndarray) -> "Familiarity":
        """Each next landmark is the spectrum farthest from those before, along the first axes."""
        spectra = np.concatenate([examples, sample], dtype=np.float32)[:_POOL]
        centred = spectra - spectra.mean(axis=0)
        with serial_blas():
            chosen = _cover(np.ascontiguousarray((centred @ axes[:, :_AXES]).T), _LANDMARKS)
            squares = np.einsum("ij,ij->i", centred, centred)
            products = -2 * centred[chosen] @ centred.T
        products += squares[chosen, None]
        nearest = products.min(axis=0) + squares
        # An image of a few exact values still tolerates a little rounding.
        least = 0.01 * float(np.sqrt(squares.mean()))
        reach = max(_UNFAMILIAR * float(np.sqrt(nearest.max().clip(0))), least)
        return cls(spectra[chosen], reach, _some(sample, _TYPICAL))

    def count_far(self, spectra: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> int:
        """Of some pixels of a window."""
        landmarks = np.ascontiguousarray(self.landmarks)
        return int(_count_far(spectra, rows, columns, landmarks, np.float32(self.reach**2)))

    def is_shifted(self, as_it_is: np.ndarray, matched: np.ndarray) -> bool:
        """Of a sample of another image. Other ground has other means too, but matching them
        would move its spectra away from those that were learnt, not towards them."""
        known = np.concatenate([self.typical, self.landmarks])
        before, after = (
            np.median(distance.cdist(_some(each, _JUDGED), known).min(axis=1))
            for each in (as_it_is, matched)
        )
        return bool(after < _NEARER * before)


def _some(spectra: np.ndarray, most: int) -> np.ndarray:
    return spectra[np.sort(np.random.default_rng(0).permutation(len(spectra))[:most])]


@kernel
def _cover(columns: np.ndarray, count: int) -> np.ndarray:
    least, chosen = np.full(columns.shape[1], 3e38, np.float32), np.zeros(count + 1, np.int64)
    for at in range(count):
        squares = np.zeros(len(least), np.float32)
        for axis in range(len(columns)):
            own = columns[axis, chosen[at]]
            for row in range(len(least)):
                squares[row] += (columns[axis, row] - own) * (columns[axis, row] - own)
        for row in range(len(least)):
            least[row] = min(least[row], squares[row])
        chosen[at + 1] = least.argmax()
    return chosen[:-1]


@kernel
def _count_far(
    spectra: np.ndarray, rows: np.ndarray, columns: np.ndarray, landmarks: np.ndarray, limit: float
) -> int:
    """The search starts at the landmark that was near the pixel before, and mostly ends there."""
    count, near = 0, 0
    for at in range(len(rows)):
        is_far = True
        for _ in range(len(landmarks)):
            square = np.float32(0)
            for c in range(landmarks.shape[1]):
                square += (spectra[rows[at], columns[at], c] - landmarks[near, c]) ** 2
            if square <= limit:
                is_far = False
                break
            near = near + 1 if near + 1 < len(landmarks) else 0
        count += is_far
    return count
