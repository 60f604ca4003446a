"""Estimates the memory that a solve takes at its peak, from its size alone.

`python -m tests.benchmarks.memory` sets these figures beside measured peaks.
"""

from symcell.numerics.memory import MEGABYTE, Need
from symcell.serving.settings import Settings
from symcell.simulation.linear.sizes import (
    ITERATING_BYTES,
    LIVE_FACTORS,
    WORKING_BYTES,
    factor_bytes,
    multigrid_bytes,
)
from symcell.v1.errors import InvalidInput
from symcell.v1.simulation_pb2 import SolveSize

_STATE_BYTES, _FIELD_BYTES = 8, 32
"""A message's states and fields take these bytes for each unknown and increment."""
_DEVICE_BYTES = {False: (3000, 4500), True: (2800, 4500)}
"""For each unknown of a plane and of a solid mesh: those of a factor, and those of the work."""
_COPIES = 5
"""A message's arrays are copied this many times between the solver and the wire."""


def of_solve(
    size: SolveSize,
    settings: Settings,
    iterative: bool = False,
    on_device: bool = False,
    field: str = "strain",
) -> Need:
    """The host's memory for a solve or its VJP. A size beyond the server's limits is refused."""
    count, increments = size.unknowns, size.increments
    if increments > (most := settings.max_increments):
        raise InvalidInput(
            field, f"has {increments} increments; the limit, SYMCELL_MAX_INCREMENTS, is {most}"
        )
    if count > (most := settings.max_unknowns):
        raise InvalidInput(
            "mesh", f"has about {count} unknowns; the limit, SYMCELL_MAX_UNKNOWNS, is {most}"
        )
    message = count * increments * (_STATE_BYTES * size.states + _FIELD_BYTES * size.fields)
    dimension = 3 if size.in_space else 2
    factor = multigrid_bytes(count) if iterative else factor_bytes(count, dimension)
    factor *= not on_device
    working = ITERATING_BYTES if iterative else WORKING_BYTES[dimension]
    solving = 16 * MEGABYTE + working * count + _live_factors(size) * factor
    # The cache counts a factor at about two thirds of this, and fills half of its setting.
    cache = settings.cache_megabytes * MEGABYTE * 3 // 4
    kept = size.states * min(increments * factor, cache + factor)
    results = kept + _COPIES * message
    what = f"a solve of {count:,} unknowns"
    if results > solving:
        what += f" in {increments} increments"
        return Need(solving + results, what, field, "ask for fewer increments")
    return Need(solving + results, what, "mesh", "use a coarser mesh")


def device_bytes(size: SolveSize) -> int:
    """The device's memory for a solve there, from the sizes of its arrays."""
    factor, working = _DEVICE_BYTES[size.in_space]
    dense = size.in_space * min(8000 * size.unknowns, 1600 * MEGABYTE)  # the groups' inverse
    return dense + size.unknowns * (working + _live_factors(size) * factor)


def _live_factors(size: SolveSize) -> int:
    return LIVE_FACTORS if size.increments or not size.in_space else 1


def check_reply(size: SolveSize, count: int, settings: Settings, field: str = "strain") -> None:
    """Refuse a solve whose states and fields, for `count` unknowns, would not fit in a message."""
    each = _STATE_BYTES * size.states + _FIELD_BYTES * size.fields
    if (megabytes := each * count * size.increments >> 20) >= settings.max_message_megabytes:
        raise InvalidInput(field, f"the reply would be {megabytes} MB; ask for fewer increments")
