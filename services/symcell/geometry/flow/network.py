"""The network h(ρ(x), t), where ρ is the cosine and the sine of the lattice's waves."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np

from symcell.numerics.arrays import Floats, Integers

_CHUNK = 128
"""The number of points in one call of the layers. The first matrix product is taken outside them,
so one compiled program serves every lattice, and a search over many patterns compiles it once."""


class Network:
    """θ is each hidden layer's matrix and bias, the output weights, and the log of a gain."""

    def __init__(
        self, waves: Integers, frequency: Floats, hidden: Sequence[int], outputs: int = 1
    ) -> None:
        self._waves, self.widths = waves, [2 * len(waves) + 1, *hidden]
        self.last = outputs * hidden[-1]
        """The number of output weights."""
        self.size = sum((ins + 1) * outs for ins, outs in pairwise(self.widths)) + self.last + 1
        self._hidden = tuple(hidden)
        self._split = 2 * len(waves) * hidden[0]  # θ up to here multiplies ρ
        # A wave moves points in proportion to its frequency, so short waves start with less weight.
        emphasis = 1 / (1 + (frequency / 0.7) ** 2)
        self._emphasis = emphasis / np.linalg.norm(emphasis)

    def features(self, at: Floats) -> Floats:
        """Evaluate the input features ρ at fractional coordinates, [points, dimension]."""
        angle = 2 * np.pi * at @ self._waves.T
        return np.hstack([np.cos(angle) * self._emphasis, np.sin(angle) * self._emphasis])

    def __call__(self, theta: Floats, features: Floats, times: Floats) -> Floats:
        """Evaluate h at times in [0, 1]. The result is [times, outputs × points]."""
        rest, sums = theta[self._split :], self._sums(theta, features)
        found = [np.asarray(_layers(self._hidden, times, rest, chunk)) for chunk in _chunks(sums)]
        by_point = np.atleast_3d(np.hstack(found))[:, : len(features)]
        return by_point.mT.reshape(len(times), -1)

    def vjp(self, theta: Floats, features: Floats, times: Floats, cotangent: Floats) -> Floats:
        """The gradient of cotangent · h with respect to θ, to about six digits."""
        by_point = cotangent.reshape(-1, len(features)).T
        given = theta[self._split :], times, self._sums(theta, features), by_point
        rest, when, sums, weights = (values.astype(np.float32) for values in given)
        pairs = zip(_chunks(sums), _chunks(weights), strict=True)
        pulled = [_layers_vjp(self._hidden, when, rest, *pair) for pair in pairs]
        by_rest, by_sums = (np.array(parts, float) for parts in zip(*pulled, strict=True))
        by_first = features.T @ np.vstack(list(by_sums))[: len(features)]
        return np.append(by_first, by_rest.sum(0))

    def random_weights(self, seed: int) -> Floats:
        """Draw a θ whose output weights have about unit norm, and whose gain is 1."""
        random, blocks, last = np.random.default_rng(seed), [], self.widths[-1]
        for index, (inputs, units) in enumerate(pairwise(self.widths)):
            matrix = random.normal(0, 1 if index == 0 else inputs**-0.5, (inputs, units))
            blocks += [matrix.ravel(), random.normal(0, 0.3, units)]
        return np.concatenate([*blocks, random.normal(0, last**-0.5, self.last), [0]])

    def _sums(self, theta: Floats, features: Floats) -> Floats:
        return features @ theta[: self._split].reshape(features.shape[1], -1)


@partial(jax.jit, static_argnums=0)
def _layers(hidden: tuple[int, ...], times: Floats, rest: Floats, sums: Floats) -> jax.Array:
    """Evaluate the network from its first matrix product, `sums`, and the `rest` of its weights."""
    by_time, bias = rest[: 2 * hidden[0]].reshape(2, 1, 1, -1)
    layer = jnp.tanh(sums[None] + (2 * times - 1)[:, None, None] * by_time + bias)
    start = 2 * hidden[0]
    for inputs, units in pairwise(hidden):
        block = rest[start : start + (inputs + 1) * units].reshape(inputs + 1, units)
        start, layer = start + block.size, jnp.tanh(layer @ block[:-1] + block[-1][None, None])
    last = rest[start:-1] * jnp.exp(rest[-1])
    return layer @ (last if len(last) == hidden[-1] else last.reshape(hidden[-1], -1))


@partial(jax.jit, static_argnums=0)
def _layers_vjp(
    hidden: tuple[int, ...], times: Floats, rest: Floats, sums: Floats, cotangent: Floats
) -> tuple[jax.Array, jax.Array]:
    with jax.default_matmul_precision("highest"):  # a GPU would round float32 further
        found, pull = jax.vjp(partial(_layers, hidden, times), rest, sums)
        by_time = cotangent.reshape(len(sums), len(times), -1).swapaxes(0, 1)
        return pull(by_time.reshape(found.shape))


def _chunks(rows: np.ndarray) -> Iterator[np.ndarray]:
    padded = np.zeros((-(-len(rows) // _CHUNK) * _CHUNK, rows.shape[1]), rows.dtype)
    padded[: len(rows)] = rows
    return iter(padded.reshape(-1, _CHUNK, rows.shape[1]))
