"""Which displacement components are held or tied, and which are unknown."""
