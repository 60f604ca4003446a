"""What is measured on an equilibrium, with its partial derivatives for the adjoint."""
