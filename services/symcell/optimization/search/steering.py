"""Turns gradients into an update of θ: Adam, with four safeguards.

- A gradient far above the recent ones is scaled down, or one spike would steer many steps.
- Momentum that points uphill is dropped.
- The loss cannot fall below zero, so an update never promises more than that.
- A curve's height is far easier to change than its shape, and would take all of Adam's care. So
  Adam works on the rest of the loss at constant heights, and a Newton step corrects those.
"""

from typing import NamedTuple

import jax
import numpy as np
import optax

from symcell.numerics import compiling  # noqa: F401 (sets JAX to float64)
from symcell.numerics.arrays import Floats
from symcell.optimization.objectives.loss import Slope

# Short memories: a run takes tens of steps, and its gradient falls by orders of magnitude.
_B1, _B2 = 0.8, 0.97
_SPIKE = 4
_adam = jax.jit(optax.scale_by_adam(b1=_B1, b2=_B2, eps=1e-16).update)
_plain_adam = jax.jit(optax.scale_by_adam().update)


class Moments(NamedTuple):
    """Adam's state."""

    updates: Floats
    mean: Floats
    square: Floats

    @classmethod
    def zeros(cls, size: int) -> "Moments":
        return cls(np.zeros(()), np.zeros(size), np.zeros(size))


def plain_update(slope: Slope, moments: Moments, rate: float) -> tuple[Floats, Moments]:
    """`update` as the paper has it: Adam with its usual constants, and no safeguard."""
    before = optax.ScaleByAdamState(np.int32(moments.updates), moments.mean, moments.square)
    direction, state = _plain_adam(slope.gradient, before)
    after = Moments(moments.updates + 1, np.asarray(state.mu), np.asarray(state.nu))
    return -rate * np.asarray(direction), after


def update(slope: Slope, moments: Moments, rate: float) -> tuple[Floats, Moments]:
    """The change of θ, and Adam's next state."""
    rows = slope.height_gradients
    to_heights = np.linalg.pinv(rows, 1e-6)
    gradient = slope.gradient - to_heights @ (rows @ slope.gradient)
    usual = np.sqrt(moments.square.sum() / (1 - _B2 ** max(int(moments.updates), 1)))
    spike = max(1, np.linalg.norm(gradient) / (_SPIKE * usual)) if usual else 1
    for mean in moments.mean, np.zeros_like(gradient):
        direction, state = _adam(
            gradient / spike,
            optax.ScaleByAdamState(np.int32(moments.updates), mean, moments.square),
        )
        change = -rate * np.asarray(direction)
        change -= to_heights @ (rows @ change)
        if (fall := -gradient @ change) > 0:
            break
    if fall > slope.rest:
        change *= slope.rest / fall
    correction = -to_heights @ slope.heights
    longest = rate * np.sqrt(len(gradient)) / 2
    change += correction * longest / max(longest, np.linalg.norm(correction))
    return change, Moments(moments.updates + 1, np.asarray(state.mu), np.asarray(state.nu))
