"""Spectra, tables and units."""
