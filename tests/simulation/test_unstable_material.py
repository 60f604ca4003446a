"""A solve that cannot go on names the material, if that is what is unstable."""

import pytest
from tests.meshes import problem, rectangle, solve

from symcell.client import ServiceError
from symcell.simulation.model.materials import unstable_stretch

SOFTENING = {"model": "yeoh", "c10_mpa": 0.2, "c20_mpa": -0.2}


def test_the_stretch_at_which_the_stress_peaks():
    def stress(stretch):
        return (stretch - stretch**-2) * (1 - 2 * (stretch**2 + 2 / stretch - 3))

    found = unstable_stretch(0.3, "yeoh", [0.2, -0.2, 0, 0.49])
    assert abs(stress(found)) > max(abs(stress(found + step)) for step in (-0.01, 0.01))
    assert unstable_stretch(0.01, "yeoh", [0.2, -0.2, 0, 0.49]) is None
    assert unstable_stretch(1, "yeoh", [0.2, -0.2, 0.5, 0.49]) is None
    assert unstable_stretch(1, "neo_hookean", [50, 0.46]) is None


def test_a_failed_solve_names_the_material_and_not_the_mesh(client):
    posed = problem(*rectangle(10, 10, 2, 2), [0.8], material=SOFTENING)
    with pytest.raises(ServiceError, match="yeoh material is unstable from a stretch") as error:
        solve(client, posed)
    assert "mesh" not in str(error.value)
