"""The Python client for symcell's services."""

from typing import TYPE_CHECKING

from symcell.client.client import Client
from symcell.client.credentials import Credentials
from symcell.client.errors import (
    AlreadyExists,
    Busy,
    Cancelled,
    DeadlineExceeded,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
    ResourceExhausted,
    ServiceError,
    Unauthenticated,
    Unavailable,
)
from symcell.client.scope import Scope
from symcell.v1.errors import InvalidInput

if TYPE_CHECKING:
    from symcell.client.simulation import Gradient, Simulation

__all__ = [
    "AlreadyExists",
    "Busy",
    "Cancelled",
    "Client",
    "Credentials",
    "DeadlineExceeded",
    "FailedPrecondition",
    "Gradient",
    "InvalidArgument",
    "InvalidInput",
    "NotFound",
    "ResourceExhausted",
    "Scope",
    "ServiceError",
    "Simulation",
    "Unauthenticated",
    "Unavailable",
]


def __getattr__(name: str) -> type:
    """The classes that need NumPy load at first use."""
    if name not in ("Gradient", "Simulation"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from symcell.client import simulation

    return getattr(simulation, name)
