"""The network h(ρ(x), t), where ρ is the cosine and the sine of the lattice's waves."""

from collections.abc import Sequence
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np

from symcell.numerics.arrays import Floats, Integers


class Network:
    """θ is each hidden layer's matrix and bias, the output weights, and the log of a gain."""

    def __init__(self, waves: Integers, frequency: Floats, hidden: Sequence[int]) -> None:
        self._waves, self.widths = waves, [2 * len(waves) + 1, *hidden]
        self.size = sum((ins + 1) * outs for ins, outs in pairwise(self.widths)) + hidden[-1] + 1
        # A wave moves points in proportion to its frequency, so fine ones start with less say.
        emphasis = 1 / (1 + (frequency / 0.7) ** 2)
        self._emphasis = emphasis / np.linalg.norm(emphasis)

    def __call__(self, theta: jax.Array, at: Floats, times: Floats) -> jax.Array:
        """h at lattice coordinates [points, dimension] and times in [0, 1]: [times, points]."""
        angle = 2 * np.pi * at @ self._waves.T
        features = np.hstack([np.cos(angle) * self._emphasis, np.sin(angle) * self._emphasis])
        start, layer = 0, jnp.asarray(features)
        for inputs, units in pairwise(self.widths):
            block = theta[start : start + (inputs + 1) * units].reshape(inputs + 1, units)
            if start == 0:
                by_time = (2 * times - 1)[:, None] * block[-2][None] + block[-1][None]
                layer = jnp.tanh((layer @ block[:-2])[None] + by_time[:, None])
            else:
                layer = jnp.tanh(layer @ block[:-1] + block[-1][None, None])
            start += block.size
        return layer @ (theta[start:-1] * jnp.exp(theta[-1]))

    def random_weights(self, seed: int) -> Floats:
        """With output weights of about unit norm, and a gain of 1."""
        random, blocks, last = np.random.default_rng(seed), [], self.widths[-1]
        for index, (inputs, units) in enumerate(pairwise(self.widths)):
            matrix = random.normal(0, 1 if index == 0 else inputs**-0.5, (inputs, units))
            blocks += [matrix.ravel(), random.normal(0, 0.3, units)]
        return np.concatenate([*blocks, random.normal(0, last**-0.5, last), [0]])
