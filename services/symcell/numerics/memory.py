"""Lets a computation claim memory before it allocates it. Outside a server, every claim holds."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple

MEGABYTE = 1 << 20


class Need(NamedTuple):
    """The memory that one part of a call takes, and how to tell a caller who asked for too much."""

    nbytes: int
    part: str  # such as "the mesh"; reserving for a part again replaces its earlier figure
    field: str
    remedy: str

    def check(self) -> None:
        """Refuse the call if this, with what it holds already, is more than the server has."""
        claim.get()(self, False)

    def reserve(self) -> None:
        """`check`, wait until the memory is free, and hold it until the call ends."""
        claim.get()(self, True)


claim: ContextVar[Callable[[Need, bool], None]] = ContextVar("claim", default=lambda *_: None)
"""A server sets this to admit a need of the current call; the flag says to hold the memory."""


def device_is_full(error: Exception) -> bool:
    """Whether XLA failed to allocate. JAX has no class for that, and says so only in words."""
    from_xla = isinstance(error, RuntimeError | ValueError)
    return from_xla and str(error).startswith("RESOURCE_EXHAUSTED")
