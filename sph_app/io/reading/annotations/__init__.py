"""What masks bring besides pixels: outlines, class names, and grids of their own."""
