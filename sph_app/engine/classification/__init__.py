"""From a few examples to a class for every pixel. docs/classification.md has the method."""
