"""Applying a classifier to many images, on this computer or on a cluster."""
