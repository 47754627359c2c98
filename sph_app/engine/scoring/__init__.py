"""How good a hierarchy's superpixels are."""
