"""Laying superpixels out in the plane, and finding their clusters."""
