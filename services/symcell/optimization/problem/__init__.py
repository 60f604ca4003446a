"""What a search minimises: the load cases, the loss on a working mesh, and its gradient."""
