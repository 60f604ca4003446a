"""gmsh, in worker processes: it triangulates polygons, and the surfaces of STEP files."""
