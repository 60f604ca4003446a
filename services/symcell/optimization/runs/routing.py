"""Sends small solves to the pool of CPU simulators, and large ones to the pool with GPUs."""

import logging
import time
from collections.abc import Callable
from typing import Any

from symcell.client import InvalidArgument, Unavailable
from symcell.client.pool import Pool
from symcell.v1.solve_sizes import size_of

log = logging.getLogger(__name__)

LOST_SECONDS = 1.0
"""A pool that has answered no call for so long gives way to the other."""
_AVOID_SECONDS = 20.0


class BySize:
    """Stands in for a channel to one pool. A solve and its adjoint have one mesh, so they go to the
    same pool. A pool that is only busy keeps its calls, since its queue is what makes it grow."""

    def __init__(self, small: Pool, large: Pool, least_large: int) -> None:
        self._pools, self._least_large = (small, large), least_large
        self._avoided_until = dict.fromkeys(self._pools, 0.0)

    def unary_unary(self, method: str, **codec: Any) -> Callable[..., Any]:
        def call(request: Any, **options: Any) -> Any:
            own, other = self._pools[:: -1 if _unknowns(request) >= self._least_large else 1]
            now, lost = time.monotonic(), None
            for pool in sorted((own, other), key=lambda one: self._avoided_until[one] > now):
                try:
                    return pool.unary_unary(method, **codec)(request, **options)
                except Unavailable as error:
                    log.warning("%s", lost := error)
                    self._avoided_until[pool] = time.monotonic() + _AVOID_SECONDS
                except InvalidArgument:  # the other pool may have too little memory for it
                    if pool is own:
                        raise
            assert lost
            raise lost

        return call


def _unknowns(request: Any) -> int:
    if hasattr(request, "size"):
        return request.size.unknowns
    return size_of(request.problem.mesh).unknowns
