"""Files to cut or print a design from."""
