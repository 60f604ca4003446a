"""The optimiser's calls to the geometry and simulation services."""

import contextvars
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import grpc

from symcell.v1.errors import ComputationFailed

Request = TypeVar("Request")
Reply = TypeVar("Reply")


@dataclass(frozen=True)
class Backends:
    """Stubs of GeometryService and SimulationService, which bring their own retries."""

    geometry: Any
    simulation: Any


def call(method: Callable[[Request], Reply], request: Request) -> Reply:
    """Make a call, and raise ComputationFailed where another shape might have succeeded."""
    try:
        return method(request)
    except grpc.RpcError as error:
        if error.code() == grpc.StatusCode.FAILED_PRECONDITION:
            raise ComputationFailed(error.details()) from error
        raise


def call_each(method: Callable[[Request], Reply], requests: Sequence[Request]) -> list[Reply]:
    """Make independent calls side by side, so that a pool can share them."""
    if len(requests) == 1:
        return [call(method, requests[0])]
    with ThreadPoolExecutor(len(requests)) as threads:
        futures = [
            threads.submit(contextvars.copy_context().run, call, method, request)
            for request in requests
        ]
        return [future.result() for future in futures]
