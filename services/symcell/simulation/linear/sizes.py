"""The memory of a plane mesh's solve, from its number of unknowns alone."""

import math

WORKING_BYTES = 2000
"""For each unknown: the mesh's analysis, the element matrices, and the iteration's vectors."""


def factor_bytes(count: int) -> int:
    """The Cholesky factor has O(n log n) entries."""
    return int(44 * count * math.log2(count + 1))
