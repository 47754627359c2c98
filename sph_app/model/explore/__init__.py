"""The superpixels on show, the way through the levels, the selection and the classes."""
