"""The verdict on a design, from a fresh and finer mesh."""
