"""Steppers choose which way the weights move, and how far. The strategy decides all else."""
