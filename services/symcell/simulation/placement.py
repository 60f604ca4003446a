"""Chooses between the host and the device for each solve."""

import logging
from collections.abc import Callable
from typing import TypeVar

import jax

from symcell.numerics.cancellation import Abandoned
from symcell.numerics.memory import device_is_full
from symcell.serving.settings import Settings
from symcell.serving.status import Refusal
from symcell.v1.errors import ComputationFailed, InvalidInput

log = logging.getLogger(__name__)

Result = TypeVar("Result")
_HOST_ONLY_SOLVES = 20
"""After the device fails, this many solves of that size or larger stay on the host."""


class Placement:
    def __init__(self, settings: Settings, device: jax.Device) -> None:
        self._choice, self._least = settings.linear_solver, settings.device_min_unknowns
        self._has_gpu, self._failed_size, self._host_only = device.platform == "gpu", 0, 0

    def run(self, unknowns: int, work: Callable[[bool], Result]) -> Result:
        """Call `work(on_device)`. With "auto", start again on the host if the device fails."""
        if self._choice != "auto":
            return work(self._choice == "device")
        if self._host_only > 0 and unknowns >= self._failed_size:
            self._host_only -= 1
        elif self._has_gpu and unknowns >= self._least:
            try:
                return work(True)
            except (Abandoned, ComputationFailed, InvalidInput, Refusal):
                raise  # the host would end in the same way
            except Exception as error:
                full = device_is_full(error) or isinstance(error, MemoryError)
                log.warning(
                    "the device %s; solving on the host",
                    "is full" if full else "solver failed",
                    exc_info=not full,
                    extra={"unknowns": unknowns},
                )
            self._failed_size, self._host_only = unknowns, _HOST_ONLY_SOLVES
        return work(False)
