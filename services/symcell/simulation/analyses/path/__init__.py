"""Stable equilibria, and the load path through them."""
