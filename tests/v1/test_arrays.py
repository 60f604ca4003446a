import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as st_numpy

from symcell.v1 import arrays
from symcell.v1.array_pb2 import DATA_TYPE_FLOAT64, Array
from symcell.v1.errors import InvalidInput

quick = settings(max_examples=200, derandomize=True, deadline=None, database=None)
dtypes = st.sampled_from(["<f8", ">f8", "<f4", "<i4", ">i8", "u1", "<u4", "<i2"])


@quick
@given(st_numpy.arrays(dtypes, st_numpy.array_shapes(min_dims=0, min_side=0)))
def test_values_survive_the_wire(values):
    wire = arrays.encode(values.T).SerializeToString()
    np.testing.assert_array_equal(arrays.decode(Array.FromString(wire)), values.T)


@quick
@given(
    st.integers(0, 6),
    st.lists(st.integers(-2, 3) | st.integers(-(2**63), 2**63 - 1), max_size=10),
    st.sampled_from([0, 3, 4, 8, 16, 24, 48]),
)
def test_any_message_is_decoded_whole_or_refused_by_name(dtype, shape, size):
    try:
        decoded = arrays.decode(Array(dtype=dtype, shape=shape, data=bytes(size)), "mine")
    except InvalidInput as error:
        assert error.field == "mine"
    else:
        assert list(decoded.shape) == shape and decoded.nbytes == size


def test_the_bytes_are_little_endian_with_the_last_axis_fastest():
    message = arrays.encode(np.asfortranarray([[1, 2], [3, 4]], ">i4"))
    assert message.data == b"\1\0\0\0\2\0\0\0\3\0\0\0\4\0\0\0"


def test_an_empty_array_of_absurd_shape_is_refused():
    with pytest.raises(InvalidInput, match="too large"):
        arrays.decode(Array(dtype=DATA_TYPE_FLOAT64, shape=[0, 2**62, 2**62]))


@pytest.mark.parametrize("values", [[[1, 2], [3]], ["a"], [1j], [None]])
def test_only_real_numbers_are_encoded(values):
    with pytest.raises(InvalidInput, match=r"^mine: "):
        arrays.encode(values, "mine")
