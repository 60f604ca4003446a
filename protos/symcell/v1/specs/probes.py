"""How the edges that a part's objectives measure are numbered in a solve."""

from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs.parts import MEASURED_AT_EDGES


def probe_numbers(spec: DesignSpec, index: int) -> range:
    """The probes of an objective among those of its case: one, or one for each station."""
    counts = [
        len(one.stations_mm) or one.kind in MEASURED_AT_EDGES
        for one in spec.objective[: index + 1]
        if one.case == spec.objective[index].case
    ]
    return range(sum(counts[:-1]), sum(counts))
