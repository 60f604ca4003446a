"""The Python client for symcell's services."""

import importlib
from typing import TYPE_CHECKING, Any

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
    from symcell.client.analysis.force_curve import ForceCurve
    from symcell.client.analysis.part_study import PartStudy
    from symcell.client.designing import best_so_far, design
    from symcell.client.homogenized import Homogenized
    from symcell.client.local import LocalServer, connect, local_server
    from symcell.client.parts import simulate_part
    from symcell.client.remote_map import Mapped, RemoteMap
    from symcell.client.remote_part import RemotePart
    from symcell.client.remote_solve import RemoteSolve, Solved
    from symcell.client.result import DesignResult
    from symcell.client.simulation import Gradient, Simulation

__all__ = [
    "AlreadyExists",
    "Busy",
    "Cancelled",
    "Client",
    "Credentials",
    "DeadlineExceeded",
    "DesignResult",
    "FailedPrecondition",
    "ForceCurve",
    "Gradient",
    "Homogenized",
    "InvalidArgument",
    "InvalidInput",
    "LocalServer",
    "Mapped",
    "NotFound",
    "PartStudy",
    "RemoteMap",
    "RemotePart",
    "RemoteSolve",
    "ResourceExhausted",
    "Scope",
    "ServiceError",
    "Simulation",
    "Solved",
    "Unauthenticated",
    "Unavailable",
    "best_so_far",
    "connect",
    "design",
    "local_server",
    "simulate_part",
]

_LAZY = {
    "analysis.force_curve": ("ForceCurve",),
    "analysis.part_study": ("PartStudy",),
    "designing": ("best_so_far", "design"),
    "homogenized": ("Homogenized",),
    "local": ("LocalServer", "connect", "local_server"),
    "parts": ("simulate_part",),
    "remote_map": ("Mapped", "RemoteMap"),
    "remote_part": ("RemotePart",),
    "remote_solve": ("RemoteSolve", "Solved"),
    "result": ("DesignResult",),
    "simulation": ("Gradient", "Simulation"),
}


def __getattr__(name: str) -> Any:
    """Import a public name at first use, so that importing the client does not load NumPy."""
    for module, names in _LAZY.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
