"""Images that come as several files: a file for each channel, or a product's folder."""
