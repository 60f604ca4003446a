"""Assembly of sparse matrices, and their Cholesky factorisation on the host or a device."""
