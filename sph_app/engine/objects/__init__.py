"""The objects of a mask, such as cells: their pixels, their measurements and their types."""
