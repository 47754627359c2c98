"""Comparing spectra with those of a library."""
