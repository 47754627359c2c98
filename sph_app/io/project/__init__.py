"""The .sph file."""
