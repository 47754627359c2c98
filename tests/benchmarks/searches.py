"""Neighbour searches, with their recall of the true 90 nearest in all channels."""

import sys
from pathlib import Path

import numpy as np
from report import answer, child, row, table, timed

K = 90


def measure(scenes, options):
    import sph_app as sph
    from sph_app.engine.progress import Progress
    from sph_app.engine.scoring.metrics import Scorer

    table("Neighbour search, k = 90", "Scene", "Search", "Seconds", "Recall")
    for name in ("sentinel", "580"):
        image = scenes.image(name)
        spectra = Scorer(image, image.valid, None).spectra
        nodes = sph.build_hierarchy(image, sph.Settings.preset("paper")).manifold.nodes
        searching, found = timed(nodes.search, np.arange(len(nodes)), K, Progress())
        pixel_of_node = np.empty(len(nodes), int)
        pixel_of_node[nodes.of_grain] = np.arange(len(spectra))
        sample = np.random.default_rng(0).choice(len(nodes), 300, replace=False)
        queries, ours = pixel_of_node[sample], pixel_of_node[found[sample]]
        row(name, "SPH", searching, recall(spectra, queries, ours))
        np.save(scenes.scratch / "spectra.npy", spectra)
        np.save(scenes.scratch / "queries.npy", queries)
        # Each in its own process: their OpenMPs clash.
        for peer in () if options.no_peers else ("faiss", "pynndescent"):
            result = child(__file__, peer, scenes.scratch)[2]
            row(name, peer, result["seconds"], recall(spectra, queries, np.array(result["found"])))


def recall(spectra, queries, found):
    """A point as near as the true k-th counts, so ties do no harm."""
    hits = []
    for query, neighbors in zip(queries, found, strict=True):
        distances = np.square(spectra - spectra[query]).sum(axis=1)
        others = np.setdiff1d(neighbors, [query, -1])
        hits.append(min(np.count_nonzero(distances[others] <= np.partition(distances, K)[K]), K))
    return float(np.mean(hits) / K)


def with_faiss(spectra):
    import faiss

    index = faiss.IndexHNSWFlat(spectra.shape[1], 64)
    index.hnsw.efConstruction, index.hnsw.efSearch = 64, 128
    index.add(spectra)
    return index.search(spectra, K + 1)[1]


def with_pynndescent(spectra):
    from pynndescent import NNDescent

    return NNDescent(spectra, n_neighbors=K + 1, random_state=0, n_jobs=-1).neighbor_graph[0]


if __name__ == "__main__":
    search, folder = globals()[f"with_{sys.argv[1]}"], Path(sys.argv[2])
    points = np.load(folder / "spectra.npy")
    search(points[::100].copy())  # imports and compiles
    seconds, neighbors = timed(search, points)
    answer(seconds=seconds, found=neighbors[np.load(folder / "queries.npy")].tolist())
