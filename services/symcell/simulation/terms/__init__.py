"""The terms whose sum is the energy of a body."""
