"""A remote function with a VJP, in the form that the JAX, PyTorch and OpenMDAO adapters take."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from symcell.v1 import arrays
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import suggestion

Values = dict[str, Floats]
Shapes = dict[str, tuple[int, ...]]

MATERIAL = "material:"
"""Starts the name of an input that is a material constant, as in "material:young_mpa"."""


class Operation(ABC):
    """A differentiable remote function of named arrays. It may be shared by threads."""

    argument: ClassVar[str]
    """The name of the one input that is always given."""
    result: Any
    """The named tuple of the outputs."""
    defaults: Values
    """Every input, with the value that it starts from."""
    output_shapes: Shapes

    @abstractmethod
    def forward(self, inputs: Values) -> Values:
        """Evaluate the function, and return every output by name."""

    @abstractmethod
    def backward(self, inputs: Values, cotangents: Values) -> Values:
        """A scalar's gradient for each of `inputs`, from its derivatives by some of the outputs."""

    def named(self, value: Any, material: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Name a call's arguments as inputs, unconverted so that JAX can trace them."""
        constants = {MATERIAL + key: constant for key, constant in (material or {}).items()}
        known = [name.removeprefix(MATERIAL) for name in self.defaults if name != self.argument]
        for key in material or {}:
            if key not in known:
                hint = suggestion(key, known) if known else f"{type(self).__name__} has none"
                raise InvalidInput(f"material.{key}", f"is not a material constant here; {hint}")
        return {self.argument: value} | constants

    def check_shapes(self, inputs: Mapping[str, Any]) -> None:
        """Refuse an input of the wrong shape. Takes any library's arrays."""
        for name, value in inputs.items():
            _check_shape(name, value, self.defaults[name].shape)

    def _inputs(self, value: ArrayLike, material: Mapping[str, Any] | None = None) -> Values:
        inputs = as_values(self.named(value, material))
        self.check_shapes(inputs)
        return inputs

    def _cotangents(self, given: Mapping[str, ArrayLike]) -> Values:
        cotangents = as_values(given)
        for name, value in cotangents.items():
            if name not in self.output_shapes:
                hint = suggestion(name, list(self.output_shapes))
                raise InvalidInput(name, f"is not an output; {hint}")
            _check_shape(name, value, self.output_shapes[name])
        return cotangents


def as_values(given: Mapping[str, Any]) -> Values:
    """Convert each value to a float64 array, refusing NaN and infinity."""
    return {
        name: arrays.finite(arrays.decode(arrays.encode(value, name)), name)
        for name, value in given.items()
    }


def _check_shape(name: str, value: Any, shape: tuple[int, ...]) -> None:
    if (found := tuple(np.shape(value))) != shape:
        raise InvalidInput(name, f"must have shape {list(shape)}, not {list(found)}")
