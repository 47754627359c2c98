"""Writing maps and tables for other programs."""
