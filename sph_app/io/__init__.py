"""Readers and writers: one module per format, and the project file."""
