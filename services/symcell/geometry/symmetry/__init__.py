"""Crystallographic groups, and the images of a tile under them."""
