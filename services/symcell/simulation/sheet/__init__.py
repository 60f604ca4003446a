"""A plane mesh as a sheet of some thickness: its buckling out of the plane, and its solid."""
