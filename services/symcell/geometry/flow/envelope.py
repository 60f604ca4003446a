"""Fades the flow to zero at a specimen's edges, so that the edges do not move."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

Fade = tuple[jax.Array, jax.Array, jax.Array]
"""One axis's factor of the envelope, and its first two derivatives."""


@dataclass(frozen=True)
class Envelope:
    """A product of quintic steps, each rising over a band from a face of a box at the origin."""

    extents: tuple[float, ...]
    bands: tuple[float, ...]  # for each axis; 0 where the flow does not fade

    def __call__(self, points: jax.Array) -> list[Fade]:
        """`points` is [dimension, count]."""
        fades = []
        for coordinate, extent, wanted in zip(points, self.extents, self.bands, strict=True):
            if not (band := min(wanted, min(self.extents) / 2)):
                zero = jnp.zeros_like(coordinate)
                fades.append((zero + 1, zero, zero))
                continue
            offset = coordinate - extent / 2
            r = jnp.clip((extent / 2 - jnp.abs(offset)) / band, 0, 1)
            slope = -jnp.sign(offset) * 30 / band * (r * (1 - r)) ** 2
            curvature = 60 / band**2 * r * (1 - r) * (1 - 2 * r)
            fades.append((r**3 * (10 + r * (6 * r - 15)), slope, curvature))
        return fades


NO_ENVELOPE = Envelope((0, 0), (0, 0))
"""An infinite pattern has no edges, so its flow fades nowhere."""
