"""A module for each file format. Each describes a file's images without reading their pixels."""
