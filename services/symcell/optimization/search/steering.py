"""Turns gradients into an update of θ: Adam, with a Gauss-Newton finish and three safeguards.

Near the target, some combinations of the residuals change far more easily than others, as a curve's
height does, and would take all of Adam's care. So Gauss-Newton removes each one that it can within
a step, and Adam works on the rest of the loss while those are held.

- A gradient far from the recent ones in size is not compared with them, or one spike would steer
  many steps, and a gentle slope after a steep one would take for ever.
- Momentum that points uphill is dropped.
- The loss cannot fall below zero, so an update never promises more than that.
"""

from typing import NamedTuple

import jax
import numpy as np
import optax

from symcell.numerics import compiling  # noqa: F401 (sets JAX to float64)
from symcell.numerics.arrays import Floats
from symcell.optimization.problem.loss import Linearisation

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


def plain_update(linear: Linearisation, moments: Moments, rate: float) -> tuple[Floats, Moments]:
    """`update` as the paper has it: Adam with its usual constants, and no safeguard."""
    before = optax.ScaleByAdamState(np.int32(moments.updates), moments.mean, moments.square)
    direction, state = _plain_adam(linear.gradient, before)
    after = Moments(moments.updates + 1, np.asarray(state.mu), np.asarray(state.nu))
    return -rate * np.asarray(direction), after


def radius(linear: Linearisation, rate: float) -> float:
    """About the length of Adam's step."""
    return float(rate * np.sqrt(len(linear.gradient)) / 2)


def update(
    linear: Linearisation, moments: Moments, rate: float, trust: float = 1
) -> tuple[Floats, Moments]:
    """The change of θ, and Adam's next state."""
    held, correction, rest, gradient = _split(linear, radius(linear, rate), trust)
    usual = np.sqrt(moments.square.sum() / (1 - _B2 ** max(int(moments.updates), 1)))
    size = np.linalg.norm(gradient)
    if not size:
        return correction, moments
    spike = max(1, size / (_SPIKE * usual)) if usual else 1
    faded = min(1, _SPIKE * size / usual) if usual else 1
    for mean in faded * moments.mean, np.zeros_like(gradient):
        direction, state = _adam(
            gradient / spike,
            optax.ScaleByAdamState(np.int32(moments.updates), mean, faded**2 * moments.square),
        )
        change = -rate * np.asarray(direction)
        change -= held.T @ (held @ change)
        if (fall := -gradient @ change) > 0:
            break
    if fall > rest:
        change *= rest / fall
    after = Moments(moments.updates + 1, np.asarray(state.mu), np.asarray(state.nu))
    return change + correction, after


def _split(
    linear: Linearisation, radius: float, trust: float
) -> tuple[Floats, Floats, float, Floats]:
    """The directions that Gauss-Newton takes and its step; and the loss and gradient left over.

    It takes one only if the loss curves along it more than the rest of the loss slopes. So an
    objective of little weight gives way to the others, and to the penalties.
    """
    left, slopes, directions = np.linalg.svd(linear.jacobian, full_matrices=False)
    along, count = linear.residuals @ left, 0
    lengths = along / np.maximum(slopes, 1e-300)

    def gradient(count: int) -> Floats:
        held = directions[:count]
        whole = linear.gradient + 2 * (along * slopes)[count:] @ directions[count:]
        return whole - held.T @ (held @ whole)

    while (
        count < len(slopes)
        and np.linalg.norm(lengths[: count + 1]) <= trust * radius
        and 2 * slopes[count] ** 2 * radius > np.linalg.norm(gradient(count + 1))
        and slopes[count] > 1e-4 * slopes[0]
    ):
        count += 1
    rest = float(linear.rest + along[count:] @ along[count:])
    return directions[:count], -lengths[:count] @ directions[:count], rest, gradient(count)
