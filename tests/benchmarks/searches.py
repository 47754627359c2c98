"""Neighbour searches, with their recall of the true 90 nearest in all channels.

All search the same spectra, of at most 64 components, and their times include the index. A peer
takes the least effort at which it reaches our recall, or else its most.
"""

import sys
from pathlib import Path

import numpy as np
from report import answer, child, row, table, timed

K = 90
QUERIES = 300


def measure(scenes, options):
    import sph_app as sph
    from sph_app.engine.manifold.manifold import find_nodes
    from sph_app.engine.progress import Progress
    from sph_app.engine.scoring.metrics import Scorer

    table("Neighbour search, k = 90", "Scene", "Search", "Effort", "Seconds", "Recall", "To ours")
    for name in ("sentinel", "580"):
        image = scenes.image(name)
        built = sph.build_hierarchy(image, sph.Settings.preset("paper")).manifold.nodes
        shuffled = np.random.default_rng(0).permutation(len(built))
        indexing, nodes = timed(find_nodes, built.spectra[shuffled], Progress())
        searching, found = timed(nodes.search, np.arange(len(nodes)), K, Progress())
        pixels = np.empty(len(built), int)
        pixels[built.of_grain] = np.arange(len(built.of_grain))
        full = Scorer(image, image.valid, None).spectra[pixels[shuffled]]
        ours = recall(full, np.argsort(nodes.of_grain)[found[nodes.of_grain[:QUERIES]]])
        row(name, "SPH", "", indexing + searching, ours, 1)
        np.savez(saved := scenes.scratch / "spectra.npz", built.spectra[shuffled], full)
        # Each in its own process: their OpenMPs clash.
        for peer in () if options.no_peers else ("faiss_ivf", "faiss_hnsw", "pynndescent"):
            effort, seconds, theirs = child(__file__, peer, saved, ours)[2].values()
            row(name, peer, effort, seconds, theirs, seconds / (indexing + searching))


def recall(spectra, found):
    """Of the first points. One as near as the true k-th counts, so ties do no harm."""
    hits = []
    for query, neighbors in enumerate(found[:QUERIES]):
        offsets = spectra - spectra[query]
        distances = np.einsum("ij,ij->i", offsets, offsets)
        others = np.setdiff1d(neighbors, [query, -1])
        hits.append(min(np.count_nonzero(distances[others] <= np.partition(distances, K)[K]), K))
    return float(np.mean(hits) / K)


def faiss_ivf(spectra):
    """Yields each effort, the seconds that its index took, and a search of the first n."""
    import faiss

    index = faiss.index_factory(spectra.shape[1], f"IVF{2 * int(len(spectra) ** 0.5)},Flat")
    index.cp.niter, index.cp.max_points_per_centroid = 5, 40
    seconds = timed(index.train, spectra)[0] + timed(index.add, spectra)[0]
    for index.nprobe in (2, 3, 4, 6, 8, 12, 16, 24, 32):
        yield f"nprobe {index.nprobe}", seconds, lambda n: index.search(spectra[:n], K + 1)[1]


def faiss_hnsw(spectra):
    import faiss

    index = faiss.IndexHNSWFlat(spectra.shape[1], 16)
    seconds = timed(index.add, spectra)[0]
    for effort in (16, 32, 48, 64, 96, 128, 192):
        index.hnsw.efSearch = effort
        yield f"M 16, ef {effort}", seconds, lambda n: index.search(spectra[:n], K + 1)[1]


def pynndescent(spectra):
    from pynndescent import NNDescent

    def search(points, rounds):
        options = {"n_trees": 4, "n_iters": rounds, "max_candidates": 30, "random_state": 0}
        return NNDescent(points, n_neighbors=K + 1, n_jobs=-1, **options).neighbor_graph[0]

    search(spectra[::100].copy(), 1)  # compiles
    for rounds in (1, 2, 4):
        seconds, found = timed(search, spectra, rounds)
        yield f"4 trees, {rounds} rounds", seconds, lambda n, found=found: found[:n]


if __name__ == "__main__":
    points, full = np.load(Path(sys.argv[2])).values()
    for effort, indexing, search in globals()[sys.argv[1]](points):  # noqa: B007
        if (reached := recall(full, search(QUERIES))) >= float(sys.argv[3]):
            break
    answer(effort=effort, seconds=indexing + timed(search, len(points))[0], recall=reached)
