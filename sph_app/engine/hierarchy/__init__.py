"""Merging superpixels into levels, and choosing superpixels among them."""
