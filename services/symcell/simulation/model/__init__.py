"""What is solved: the mesh, the material, the supports and the loads."""
