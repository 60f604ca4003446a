"""The memory and the time of a solve, from its number of unknowns alone."""

import math

WORKING_BYTES = {2: 2000, 3: 4000}
"""By the mesh's dimension, each unknown's share of the analysis, element matrices and vectors."""
LIVE_FACTORS = 4
"""A load path holds at most this many factors at once."""
_LEAST_ITERATED = 40_000  # unknowns; a smaller mesh that was seen before is factorised as quickly
ITERATING_BYTES = 1500
"""In place of WORKING_BYTES, for an iterative solve, which never holds all the element matrices."""


def iteration_pays(count: int, poisson: float, is_path: bool) -> bool:
    """Whether conjugate gradients are expected to be quicker than a factor, for a mesh in 3D.

    The times are in seconds, as docs/performance.md has them. A factor's is a little more than a
    strut lattice's, since a thick cell's is ten times that. A load path iterates about
    twelve times as long for each factor that it would need, to test its stability and to descend.
    """
    iterations = 4 + 6.3 / math.sqrt(max(1 - 2 * poisson, 1e-6))
    size, solves = count / 100_000, 12 if is_path else 1
    return count >= _LEAST_ITERATED and 1.2 * size**0.75 > 0.2 + 0.014 * iterations * solves


def multigrid_bytes(count: int) -> int:
    """The matrices of the nodes and of the corners, and the factor on the corners' groups."""
    return 450 * count + min(1000 * count, 200 << 20)


def factor_bytes(count: int, dimension: int = 2) -> int:
    """The Cholesky factor has O(n log n) entries in 2D, and O(n^(4/3)) in 3D.

    The second is fitted to lattices. The solver reserves the rest of a denser body's factor.
    """
    return int(80 * count ** (4 / 3) if dimension == 3 else 44 * count * math.log2(count + 1))
