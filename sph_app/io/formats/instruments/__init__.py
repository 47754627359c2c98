"""The files of tissue imagers and X-ray instruments."""
