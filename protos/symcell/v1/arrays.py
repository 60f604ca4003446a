"""NumPy arrays to and from `Array` messages."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symcell.numerics.arrays import Floats, Integers
from symcell.v1 import array_pb2
from symcell.v1.errors import InvalidInput

Shape = Sequence[int | str]
"""An expected shape: a number must match, and a name stands for any length."""

_MAX_AXES = 8
_LARGEST = 1e60  # leaves room for products of a few such numbers
_DTYPES: dict[int, np.dtype[Any]] = {
    array_pb2.DATA_TYPE_FLOAT64: np.dtype("<f8"),
    array_pb2.DATA_TYPE_FLOAT32: np.dtype("<f4"),
    array_pb2.DATA_TYPE_INT32: np.dtype("<i4"),
    array_pb2.DATA_TYPE_INT64: np.dtype("<i8"),
}


def encode(values: ArrayLike, field: str = "array") -> array_pb2.Array:
    """Pack real numbers. float32 and int32 stay as they are; other types widen to 64 bits."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InvalidInput(field, "rows differ in length") from None
    if array.dtype.kind == "f":
        code = array_pb2.DATA_TYPE_FLOAT32 if array.itemsize == 4 else array_pb2.DATA_TYPE_FLOAT64
    elif array.dtype.kind in "iu":
        narrow = np.can_cast(array.dtype, np.int32)
        code = array_pb2.DATA_TYPE_INT32 if narrow else array_pb2.DATA_TYPE_INT64
    else:
        raise InvalidInput(field, f"must hold real numbers, not {array.dtype}")
    data = array.astype(_DTYPES[code], copy=False).tobytes()
    return array_pb2.Array(dtype=code, shape=array.shape, data=data)


def decode(
    message: array_pb2.Array, field: str = "array", shape: Shape | None = None
) -> NDArray[Any]:
    """Unpack a message as a read-only array, after checking it against itself and `shape`."""
    dtype = _DTYPES.get(message.dtype)
    if dtype is None:
        raise InvalidInput(field, "is missing, or its dtype is not set to a known type")
    found, data = list(message.shape), message.data
    if len(found) > _MAX_AXES or any(n < 0 for n in found):
        raise InvalidInput(field, f"shape must be at most {_MAX_AXES} lengths, none negative")
    if shape is not None and (
        len(found) != len(shape)
        or any(isinstance(want, int) and want != n for want, n in zip(shape, found, strict=True))
    ):
        raise InvalidInput(field, f"must have shape [{', '.join(map(str, shape))}], not {found}")
    needed = math.prod(found) * dtype.itemsize
    if needed != len(data):
        raise InvalidInput(field, f"shape {found} needs {needed} bytes, but data has {len(data)}")
    try:
        return np.frombuffer(data, dtype).reshape(found)
    except ValueError:
        raise InvalidInput(field, f"shape {found} is too large") from None


def finite(values: ArrayLike, field: str) -> Floats:
    """`values` as float64, refusing NaN, infinity, and numbers that would soon overflow."""
    array = np.asarray(values)
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InvalidInput(field, f"holds NaN or infinity at {where}")
    array = array.astype(np.float64, copy=False)
    if np.abs(array).max(initial=0) > _LARGEST:
        raise InvalidInput(field, f"holds a number beyond {_LARGEST:g}")
    return array


def decode_floats(message: array_pb2.Array, field: str, shape: Shape) -> Floats:
    """Unpack finite numbers as float64."""
    return finite(decode(message, field, shape), field)


def decode_integers(message: array_pb2.Array, field: str, shape: Shape) -> Integers:
    """Unpack integers as int64."""
    array = decode(message, field, shape)
    if array.dtype.kind != "i":
        raise InvalidInput(field, f"must hold integers, not {array.dtype}")
    return array.astype(np.int64, copy=False)
