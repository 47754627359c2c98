"""A simulated multiplexed image of a tumour margin, with its true cell types."""

import numpy as np

from sph_app.deferred import ndimage

SIZE = 320
PIXEL_SIZE = 0.5e-6

_NUCLEAR = ("DNA", "Ki67", "FOXP3")
_MEMBRANE = ("CD45", "CD3", "CD4", "CD8", "CD20", "HLA-DR", "E-cadherin", "CD31")
_CYTOPLASMIC = ("CD68", "PanCK", "SMA", "Vimentin")
MARKERS = (*_NUCLEAR, *_MEMBRANE, *_CYTOPLASMIC, "Collagen I")

# Each cell type's radius in pixels, and mean counts where a marker is at its brightest.
_CELLS: dict[str, tuple[float, dict[str, float]]] = {
    "Tumour": (11, {"PanCK": 42, "E-cadherin": 34}),
    "Dividing tumour": (11, {"PanCK": 34, "E-cadherin": 26, "Ki67": 45}),
    "B cell": (6.5, {"CD45": 36, "CD20": 44, "HLA-DR": 20}),
    "Helper T cell": (6.5, {"CD45": 40, "CD3": 36, "CD4": 32}),
    "Regulatory T cell": (6.5, {"CD45": 36, "CD3": 32, "CD4": 28, "FOXP3": 36}),
    "Cytotoxic T cell": (6.5, {"CD45": 40, "CD3": 34, "CD8": 42}),
    "Macrophage": (9, {"CD45": 18, "CD68": 44, "HLA-DR": 30, "CD4": 7, "Vimentin": 14}),
    "Fibroblast": (6.5, {"Vimentin": 38, "SMA": 10}),
    "Endothelium": (5, {"CD31": 52, "Vimentin": 20}),
    "Smooth muscle": (5, {"SMA": 50, "Vimentin": 10}),
}
CLASSES = (*_CELLS, "Matrix")  # the class map counts these from 1; vessel lumens are 0

_NESTS = ((62, 70, 70), (120, 30, 42), (262, 232, 66), (212, 292, 44), (290, 40, 36))  # y, x, r
_AGGREGATE = ((84, 240, 58),)
_VESSELS = ((196, 112, 15), (150, 172, 9), (270, 122, 8), (18, 166, 7))
_MIXTURES = {
    "nest": {"Tumour": 0.72, "Dividing tumour": 0.22, "Cytotoxic T cell": 0.06},
    "follicle": {"B cell": 0.9, "Helper T cell": 0.1},
    "mantle": {"Helper T cell": 0.5, "Cytotoxic T cell": 0.3, "Regulatory T cell": 0.2},
    "stroma": {
        "Fibroblast": 0.56,
        "Macrophage": 0.2,
        "Cytotoxic T cell": 0.15,
        "Helper T cell": 0.09,
    },
    "lining": {"Endothelium": 1.0},
    "wall": {"Smooth muscle": 1.0},
}
_SPACING = {"nest": 13, "follicle": 9, "mantle": 9.5, "stroma": 17, "lining": 9, "wall": 9}


def make_tissue() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Counts as (SIZE, SIZE, markers), the class map, and the mask of cells; always the same."""
    random = np.random.default_rng(7)
    warp = 5 * np.stack([_noise(random, 14), _noise(random, 14)])
    zones, flow = _lay_out(warp)
    cell, reach, kinds = _grow_cells(random, zones, flow)
    inside = (reach < 1) & ~zones["lumen"]

    outline = ndimage.grey_dilation(cell * inside, 3) != ndimage.grey_erosion(cell * inside, 3)
    nucleus = np.clip((0.56 - reach) / 0.12, 0, 1)
    patterns = (
        (_NUCLEAR, nucleus * (1 + 0.2 * _noise(random, 1))),
        (_MEMBRANE, np.maximum(outline, 0.45 * (1 - nucleus)) * (1 + 0.12 * _noise(random, 1.5))),
        (_CYTOPLASMIC, (1 - 0.8 * nucleus) * (1 + 0.15 * _noise(random, 1.5))),
    )
    levels = np.array(
        [[({"DNA": 48} | counts).get(name, 0) for name in MARKERS] for _, counts in _CELLS.values()]
    )
    brightness = levels[kinds] * random.lognormal(0, 0.2, (len(kinds), len(MARKERS)))
    expected = brightness[cell] * inside[..., None]
    for names, pattern in patterns:
        expected[..., [MARKERS.index(name) for name in names]] *= pattern[..., None]
    matrix = ~inside & ~zones["lumen"]
    fibres = np.sin(flow * 0.9 + 2.5 * _noise(random, 6)) ** 2
    expected[..., -1] = matrix * np.where(zones["stroma"], 10 + 22 * fibres, 5)

    blurred = ndimage.gaussian_filter(expected.clip(0), (0.7, 0.7, 0))
    counts = random.poisson(blurred + 0.4).astype(np.uint16)
    truth = np.where(inside, kinds[cell] + 1, matrix * len(CLASSES))
    return counts, truth.astype(np.int32), ((cell + 1) * inside).astype(np.uint16)


def _noise(random: np.random.Generator, scale: float) -> np.ndarray:
    field = ndimage.gaussian_filter(random.standard_normal((SIZE, SIZE)), scale, mode="wrap")
    return field / field.std()


def _lay_out(warp: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The zones, and the distance to the nearest nest or vessel, whose contours fibres follow."""

    def outside(discs: tuple[tuple[int, int, int], ...], wobble: float) -> np.ndarray:
        rows, columns = np.indices((SIZE, SIZE)) + wobble * warp
        return np.min([np.hypot(rows - y, columns - x) - radius for y, x, radius in discs], axis=0)

    nest, aggregate, vessel = outside(_NESTS, 1.3), outside(_AGGREGATE, 1), outside(_VESSELS, 0.6)
    layers = {
        "lumen": vessel < 0,
        "lining": vessel < 4,
        "wall": vessel < 9,
        "nest": nest < 0,
        "follicle": aggregate < -20,
        "mantle": aggregate < 0,
        "stroma": np.ones_like(nest, bool),
    }
    first = np.argmax(list(layers.values()), axis=0)
    zones = {name: first == index for index, name in enumerate(layers)}
    return zones, ndimage.gaussian_filter(np.minimum(nest, vessel), 3)


def _scatter(random: np.random.Generator, zone: np.ndarray, spacing: float) -> np.ndarray:
    """Random (y, x) in a zone, no two closer than ``spacing``."""
    candidates = random.permutation(np.argwhere(zone))[:2500]
    chosen = []
    while len(candidates):
        chosen.append(candidates[0])
        candidates = candidates[np.hypot(*(candidates - candidates[0]).T) >= spacing]
    return np.array(chosen)


def _grow_cells(
    random: np.random.Generator, zones: dict[str, np.ndarray], flow: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pixel's nearest cell, its distance in that cell's radii, and each cell's type."""
    cell = np.zeros((SIZE, SIZE), np.int32)
    reach = np.full((SIZE, SIZE), 9.0)
    kinds: list[int] = []
    normal = np.arctan2(*np.gradient(flow))
    wobbly = np.indices((SIZE, SIZE)) + 0.6 * np.stack([_noise(random, 3), _noise(random, 3)])
    for zone, mixture in _MIXTURES.items():
        centres = _scatter(random, zones[zone], _SPACING[zone])
        names = random.choice(list(mixture), len(centres), p=list(mixture.values()))
        for (y, x), name in zip(centres, names, strict=True):
            spindle = name in ("Fibroblast", "Endothelium", "Smooth muscle")
            stretch = 1.7 if spindle else random.uniform(1, 1.18)
            angle = normal[y, x] if spindle else random.uniform(0, np.pi)
            radius = _CELLS[name][0] * random.uniform(0.88, 1.08)
            near = np.s_[max(y - 16, 0) : y + 17, max(x - 16, 0) : x + 17]
            down, across = wobbly[0][near] - y, wobbly[1][near] - x
            short = down * np.sin(angle) + across * np.cos(angle)
            long = down * np.cos(angle) - across * np.sin(angle)
            distance = np.hypot(short * stretch, long / stretch) / radius
            cell[near][distance < reach[near]] = len(kinds)
            reach[near] = np.minimum(reach[near], distance)
            kinds.append(list(_CELLS).index(name))
    return cell, reach, np.array(kinds)
