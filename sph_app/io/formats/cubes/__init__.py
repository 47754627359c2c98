"""Cubes in HDF5 and NetCDF files: the missions' own layouts, and any other."""
