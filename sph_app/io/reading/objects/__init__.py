"""A segmenter's masks, and lists of cell types."""
