"""The image and the embedding."""
