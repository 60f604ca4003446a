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
_REST = 20
"""After the device has failed, so many solves that are as large keep to the host."""


class Placement:
    def __init__(self, settings: Settings, device: jax.Device) -> None:
        self._choice, self._least = settings.linear_solver, settings.device_min_unknowns
        self._has_gpu, self._too_many, self._resting = device.platform == "gpu", 0, 0

    def run(self, unknowns: int, work: Callable[[bool], Result]) -> Result:
        """`work(on_device)`. With "auto", it starts again on the host if the device fails."""
        if self._choice != "auto":
            return work(self._choice == "device")
        if self._resting > 0 and unknowns >= self._too_many:
            self._resting -= 1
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
            self._too_many, self._resting = unknowns, _REST
        return work(False)
