"""The memory that a solve takes at its peak, from its size alone.

`python -m tests.benchmarks.memory` sets these figures beside measured peaks.
"""

import math

from symcell.numerics.memory import MEGABYTE, Need
from symcell.serving.settings import Settings
from symcell.v1.errors import InvalidInput
from symcell.v1.simulation_pb2 import SolveSize

FACTORS_KEPT = 400
"""For the adjoints of a solve that returns its states."""

_WORKING_BYTES = 2000
"""For each unknown: the mesh's analysis, the element matrices, and the iteration's vectors."""
_LIVE_FACTORS = 4
_BLOCH_FACTORS = 12
"""The states that bracket an instability, and the copies made to read a condensed tangent."""
_SEAM_BYTES = 200
"""For each pair of unknowns on a cell's seam: the dense matrices of the states compared."""
_STATE_BYTES, _FIELD_BYTES = 8, 32
"""In a message, for each unknown and increment."""
_COPIES = 5
"""Of a message's arrays, between the solver and the wire."""


def unknowns(nodes: int, cells: int) -> int:
    """Of a mesh once it has six-node triangles, which have about four each."""
    return max(2 * nodes, 4 * cells)


def of_solve(size: SolveSize, settings: Settings) -> Need:
    """What a solve or its VJP needs. Refuses a size beyond the server's fixed limits."""
    count, increments = size.unknowns, size.increments
    if increments > (most := settings.max_increments):
        raise InvalidInput(
            "strain", f"has {increments} increments; the limit, SYMCELL_MAX_INCREMENTS, is {most}"
        )
    if count > (most := settings.max_unknowns):
        raise InvalidInput(
            "mesh", f"has about {count} unknowns; the limit, SYMCELL_MAX_UNKNOWNS, is {most}"
        )
    message = count * increments * (_STATE_BYTES * size.states + _FIELD_BYTES * size.fields)
    factor = _factor_bytes(count)
    solving = 16 * MEGABYTE + _WORKING_BYTES * count + _LIVE_FACTORS * factor
    # The cache counts a factor at about two thirds of this, and fills half of its setting.
    cache = settings.cache_megabytes * MEGABYTE * 3 // 4
    kept = size.states * min(min(increments, FACTORS_KEPT) * factor, cache + factor)
    results = kept + _COPIES * message
    what = f"a solve of {count:,} unknowns"
    if results > solving:
        what += f" in {increments} increments"
        return Need(solving + results, what, "strain", "ask for fewer increments")
    return Need(solving + results, what, "mesh", "use a coarser mesh")


def of_longer_modes(count: int, seam: int) -> Need:
    """What testing Bloch waves adds to a solve of `count` unknowns, `seam` of them tied."""
    nbytes = _WORKING_BYTES * count + _BLOCH_FACTORS * _factor_bytes(count) + _SEAM_BYTES * seam**2
    what = f"the check of longer modes on a seam of {seam:,} unknowns"
    return Need(nbytes, what, "mesh", "use a coarser mesh")


def check_reply(size: SolveSize, nodes: int, settings: Settings) -> None:
    """Refuse a solve whose states and fields, at `nodes` nodes, would not fit in a message."""
    per_node = 2 * (_STATE_BYTES * size.states + _FIELD_BYTES * size.fields)
    if (megabytes := per_node * nodes * size.increments >> 20) >= settings.max_message_megabytes:
        raise InvalidInput("strain", f"the reply would be {megabytes} MB; ask for fewer increments")


def _factor_bytes(count: int) -> int:
    """The Cholesky factor of a plane mesh has O(n log n) entries."""
    return int(44 * count * math.log2(count + 1))
