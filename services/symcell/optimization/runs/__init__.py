"""Stored runs and sweeps, and the jobs that work on them."""
