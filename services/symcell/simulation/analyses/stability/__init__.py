"""Instabilities that a load path cannot follow: longer waves, and buckling out of the plane."""
