"""From an image to its hierarchy."""

import zlib
from dataclasses import replace

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.growing import grow_grains, single_pixels
from sph_app.engine.grains.pixel_spectra import SourceSpectra
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.inputs import as_image, pixels_to_analyse, plan
from sph_app.engine.hierarchy.levels import merge_levels
from sph_app.engine.manifold.manifold import Manifold, build_manifold, find_nodes
from sph_app.engine.memory import keeps_pixel_spectra
from sph_app.engine.preprocessing.fitting import fit_preprocessing
from sph_app.engine.preprocessing.notes import describe
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.engine.similarity.geodesic import Geodesics
from sph_app.image import Image
from sph_app.image.channels import as_judged


def build_hierarchy(
    image: Image | np.ndarray,
    settings: Settings | None = None,
    *,
    region: np.ndarray | None = None,
    progress: Progress | None = None,
) -> Hierarchy:
    """Group an image's pixels into nested superpixels that follow the shape of its spectra.

    Parameters
    ----------
    image
        From ``read_image`` or ``read_study``, or a (height, width, channels) array.
    settings
        From ``Settings.preset``. The default picks the preprocessing from the data, and
        ``hierarchy.notes`` says what it did.
    region
        A (height, width) mask of the pixels to analyse.

    Raises
    ------
    ValueError
        Before any long work, if the job cannot be done or does not fit in memory.

    Examples
    --------
    >>> hierarchy = build_hierarchy(np.random.default_rng(0).random((40, 50, 8)))
    >>> hierarchy.counts[0], hierarchy.labels(3).shape
    (2000, (40, 50))
    """
    return rebuild(as_image(image), settings or Settings(), region, None, progress or Progress())


def rebuild(
    image: Image,
    settings: Settings,
    region: np.ndarray | None,
    earlier: Hierarchy | None,
    progress: Progress,
) -> Hierarchy:
    """The method's steps. Those that an earlier hierarchy of the image shares are taken over."""
    image = replace(image, channels=as_judged(image.channels, image.members[0].image.source.rules))
    mask = pixels_to_analyse(image, region, settings, progress.part(0, 0, "Preparing spectra"))
    settings = plan(image, mask, settings)
    share = 1 - 0.86 * 0.7 ** (settings.grain_level or 0)  # of the time, until there are grains

    # 1. Preprocess the pixels, and merge them into grains. Their spectra are the graph's nodes.
    built = _grains(image, mask, settings, earlier, progress.part(0, share, "Preparing spectra"))
    settings, progress = built.settings, progress.part(share, 1)

    # 2, 3. Link each node to its nearest, and weigh the links.
    if earlier and built.grains is earlier.grains and settings.shares("graph", earlier.settings):
        manifold, geodesics = earlier.manifold, earlier.geodesics
    else:
        linking = progress.part(0, 0.53, "Finding neighbours")
        manifold = build_manifold(built.manifold.nodes, settings.for_grains(), linking)
        geodesics = Geodesics(manifold, settings.for_grains())
    built = built.with_parents([], manifold=manifold, geodesics=geodesics)

    # 4 to 6. Walk, compare the superpixels that touch, merge; and again for each level.
    bottom = built.partition(built.grains.level)
    parents = list(merge_levels(bottom, built.grains, progress.part(0.53, 1)))
    progress.update(1.0)
    return built.with_parents(parents)


def _grains(
    image: Image,
    mask: np.ndarray,
    settings: Settings,
    earlier: Hierarchy | None,
    progress: Progress,
) -> Hierarchy:
    """A hierarchy that ends at its grains, and has no links yet."""
    fitted = fit_preprocessing(image, mask, settings, progress.part(0, 0.05))
    settings, domain = fitted.preprocessing.settings, zlib.crc32(np.packbits(mask).data)
    level = settings.grain_level or 0
    if (
        earlier
        and earlier.domain == domain
        and settings.shares("spectra", earlier.settings)
        and (not level or settings.connectivity == earlier.settings.connectivity)
    ):
        return earlier.with_parents([], settings=settings)

    growing = progress.part(0.05, 0.95 if level else 0.6)
    if level:
        store = keeps_pixel_spectra(mask.size, fitted.preprocessing.dimensions, image)
        grown = grow_grains(image, mask, fitted, level, store, growing)
    else:
        grown = single_pixels(image, mask, fitted, growing)
    if not grown.grains.count:
        raise AnalysisError(f"{image.name} has no valid pixels")
    nodes = find_nodes(grown.means, progress.part(0.95 if level else 0.6, 1))
    notes = describe(fitted, grown.treatments)
    if len(nodes) == 1:
        notes = (*notes, "All pixels are alike, so the superpixels mean nothing.")
    source = SourceSpectra(lambda: image, fitted.preprocessing, fitted.gains, grown.grains)
    unlinked = Manifold(nodes, np.empty((0, 0), np.uint32))
    return Hierarchy(
        grown.grains,
        [],
        settings,
        unlinked,
        Geodesics(unlinked, settings),
        image.frames,
        notes,
        fitted.preprocessing,
        fitted.gains,
        grown.treatments if grown.treatments.any() else None,
        (grown.stored or source) if level else None,
        domain,
    )
