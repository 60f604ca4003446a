"""What is computed from a model: its load path, stiffness, stability and adjoint."""
