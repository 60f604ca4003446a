"""Remote operations as JAX functions."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from symcell.client.operation import Operation, Values, as_values

Arrays = dict[str, jax.Array]


def as_jax(operation: Operation) -> Callable[..., Any]:
    """A remote operation as a function for `jax.grad`, `jax.jit` and `jax.vmap`.

    It takes and returns what `operation` does, in the inputs' precision. Only first derivatives
    in reverse mode exist. The server must be another process, as that of `connect` is.
    """

    @jax.custom_vjp
    def function(inputs: Arrays) -> Arrays:
        dtype = jnp.result_type(*inputs.values())
        shapes = operation.output_shapes
        like = {name: jax.ShapeDtypeStruct(shape, dtype) for name, shape in shapes.items()}
        return _call(operation.forward, like, inputs)

    def backward(inputs: Arrays, cotangents: Arrays) -> tuple[Arrays]:
        like = {name: jax.ShapeDtypeStruct(x.shape, x.dtype) for name, x in inputs.items()}
        return (_call(operation.backward, like, inputs, cotangents),)

    function.defvjp(lambda inputs: (function(inputs), inputs), backward)

    def call(value: Any, material: Mapping[str, Any] | None = None) -> Any:
        inputs = {name: _floating(x) for name, x in operation.named(value, material).items()}
        operation.check_shapes(inputs)
        return operation.result(**function(inputs))

    return call


def _floating(value: Any) -> jax.Array:
    array = jnp.asarray(value)
    return array if jnp.issubdtype(array.dtype, jnp.inexact) else array.astype(float)


def _call(
    method: Callable[..., Values], like: Mapping[str, jax.ShapeDtypeStruct], *arguments: Arrays
) -> Arrays:
    def remote(*arguments: Arrays) -> dict[str, np.ndarray]:
        results = method(*map(as_values, arguments))
        return {name: results[name].astype(wanted.dtype) for name, wanted in like.items()}

    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
        return jax.pure_callback(remote, like, *arguments, vmap_method="sequential")
    # A callback would turn the client's typed exceptions into JAX's own.
    return jax.tree.map(jnp.asarray, remote(*arguments))
