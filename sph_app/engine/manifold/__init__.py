"""The neighbour graph of the spectra, and random walks on it."""
