class ImageError(ValueError):
    """A file cannot be read or written. The message is one line naming the file and the cause."""
