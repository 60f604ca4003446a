"""Turns requests into models, and the results of analyses into replies."""
