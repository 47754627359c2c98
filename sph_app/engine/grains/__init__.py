"""Grains: the pieces that the graph starts from, and the fine levels inside them."""
