"""From a file's values to the spectra that are compared."""
