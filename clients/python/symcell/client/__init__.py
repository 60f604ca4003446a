"""The Python client for symcell's services."""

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
from symcell.client.simulation import Gradient, Simulation
from symcell.v1.errors import InvalidInput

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
