"""The lists of a `Responses` message by name. A set-up's probes are "probes[0]", and so on."""

from collections.abc import Iterator, MutableSequence, Sequence

from symcell.v1.simulation_pb2 import Responses

PROBES = "probes"


def probe_name(index: int) -> str:
    return f"{PROBES}[{index}]"


def listed(responses: Responses) -> Iterator[tuple[str, Sequence[float]]]:
    """The name and the values of each response that is not empty."""
    for field, values in responses.ListFields():
        if field.name == PROBES:
            yield from ((probe_name(i), one.values) for i, one in enumerate(values) if one.values)
        else:
            yield field.name, values


def values_of(responses: Responses, name: str) -> MutableSequence[float]:
    """The message's own list for a response. Any probes missing up to it are added, empty."""
    if not name.startswith(f"{PROBES}["):
        return getattr(responses, name)
    index = int(name[len(PROBES) + 1 : -1])
    while len(responses.probes) <= index:
        responses.probes.add()
    return responses.probes[index].values
