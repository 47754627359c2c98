"""Several images, read as one study."""
