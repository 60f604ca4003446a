"""The memory of a solve, from its number of unknowns alone."""

import math

WORKING_BYTES, WORKING_BYTES_IN_SPACE = 2000, 4000
"""For each unknown: the mesh's analysis, the element matrices, and the iteration's vectors."""
LIVE_FACTORS = 4
"""The most that a load path holds at once."""


def factor_bytes(count: int, in_space: bool = False) -> int:
    """The Cholesky factor has O(n log n) entries in the plane, and O(n^(4/3)) in space.

    The second is fitted to lattices. The solver reserves the rest of a denser body's factor.
    """
    return int(80 * count ** (4 / 3) if in_space else 44 * count * math.log2(count + 1))
