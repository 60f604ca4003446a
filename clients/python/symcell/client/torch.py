"""Remote operations as PyTorch autograd functions. Needs the extra `symcell[torch]`."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from symcell.client.operation import Operation, Values, as_values

try:
    import torch
except ModuleNotFoundError as error:
    error.add_note("Install it with: pip install 'symcell[torch]'")
    raise


def as_torch(operation: Operation) -> Callable[..., Any]:
    """A remote operation as a function of tensors, with first derivatives.

    It takes and returns what `operation` does, in the inputs' precision and on the first's device.
    """

    def call(value: Any, material: Mapping[str, Any] | None = None) -> Any:
        inputs = operation.named(value, material)
        tensors = {name: _tensor(x) for name, x in inputs.items()}
        operation.check_shapes(tensors)
        # Plain numbers and NumPy arrays do not decide the precision, unless there is nothing else.
        given = [x for x in inputs.values() if torch.is_tensor(x) and x.is_floating_point()]
        dtype = functools.reduce(torch.promote_types, [x.dtype for x in given] or [torch.float64])
        outputs = _Remote.apply(operation, list(tensors), dtype, *tensors.values())
        return operation.result(**dict(zip(operation.output_shapes, outputs, strict=True)))

    return call


class _Remote(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, operation: Operation, names: list[str], dtype: torch.dtype, *inputs: torch.Tensor
    ) -> tuple[torch.Tensor, ...]:
        ctx.operation, ctx.names = operation, names
        ctx.save_for_backward(*inputs)
        outputs = operation.forward(_values(names, inputs))
        return tuple(
            torch.tensor(outputs[name], dtype=dtype, device=inputs[0].device)
            for name in operation.output_shapes
        )

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *cotangents: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        operation, names, inputs = ctx.operation, ctx.names, ctx.saved_tensors
        found = operation.backward(
            _values(names, inputs), _values(operation.output_shapes, cotangents)
        )
        gradients = (x.new_tensor(found[name]) for name, x in zip(names, inputs, strict=True))
        return None, None, None, *gradients


def _tensor(value: Any) -> torch.Tensor:
    return value if torch.is_tensor(value) else torch.tensor(value, dtype=torch.float64)


def _values(names: Iterable[str], tensors: Iterable[torch.Tensor]) -> Values:
    pairs = zip(names, tensors, strict=True)
    return as_values({name: x.detach().cpu().double().numpy() for name, x in pairs})
