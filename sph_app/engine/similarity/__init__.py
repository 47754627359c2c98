"""How alike superpixels are, and the affinities that follow from it."""
