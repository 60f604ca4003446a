import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symcell.client import InvalidInput
from symcell.client.messages import as_message
from symcell.client.simulation import make_problem
from symcell.v1.spec_pb2 import DesignSpec, Material, Objective


def test_a_dict_reads_as_a_toml_spec_does():
    values = {
        "group": "p4",
        "tiles": np.int64(3),
        "seed": 2.0,
        "max_stretch": None,
        "material": {"young_mpa": 5},
        "flow": {"hidden": np.array([4, 4])},
        "objective": {"kind": "poisson", "strain": 0.1},
    }
    assert as_message(DesignSpec, values) == DesignSpec(
        group="p4",
        tiles=3,
        seed=2,
        material=Material(young_mpa=5),
        flow={"hidden": [4, 4]},
        objective=[Objective(kind="poisson", strain=[0.1])],
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"tile": 3}, "tile: is not a key; did you mean 'tiles'"),
        ({"tiles": 2.5}, "tiles: must be a whole number"),
        ({"tiles": True}, "tiles: must be a whole number"),
        ({"seed": -1}, "seed: -1 is out of range"),
        ({"size_mm": "140"}, "size_mm: must be a number"),
        ({"material": 5}, "material: must be a table"),
        ({"objective": [{}, {"targt": 1}]}, r"objective\[1\].targt: .*'target'"),
        ("p4", "spec: must be a table"),
    ],
)
def test_a_bad_value_is_named(values, message):
    with pytest.raises(InvalidInput, match=message):
        as_message(DesignSpec, values)


KEYS = st.sampled_from([*DesignSpec.DESCRIPTOR.fields_by_name, "strain", "hidden", "poisson"])
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary()
VALUES = st.recursive(
    SCALARS, lambda v: st.lists(v, max_size=3) | st.dictionaries(KEYS, v, max_size=3)
)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.dictionaries(KEYS, VALUES, max_size=2))
def test_any_dict_becomes_a_spec_or_is_refused_by_key(values):
    try:
        assert isinstance(as_message(DesignSpec, values), DesignSpec)
    except InvalidInput as error:
        assert error.field.startswith(tuple(values))


def test_increments_end_exactly_at_the_strain():
    def strains(strain, increments):
        return make_problem(np.zeros((3, 2)), [[0, 1, 2]], strain, increments, Material()).strain

    assert strains(-0.1, 3)[-1] == -0.1 and len(strains(-0.1, 3)) == 3
    assert strains([0.01, 0.5], 10) == [0.01, 0.5]
    for strain, increments, field in [(0.1, 0, "incr"), (0.1, 1.5, "incr"), (np.nan, 1, "strain")]:
        with pytest.raises(InvalidInput, match=f"^{field}"):
            strains(strain, increments)


def test_importing_the_client_loads_nothing_heavy():
    code = "import sys, symcell.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "grpc" in loaded
    assert not {"jax", "gmsh", "numpy", "sqlalchemy", "pydantic", "symcell.serving"} & set(loaded)
