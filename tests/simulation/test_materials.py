import numpy as np
import pytest
from scipy.optimize import fsolve
from tests.meshes import assert_gradient, problem, rectangle, solve

from symcell.v1 import arrays

MATERIALS = {
    "neo_hookean": {"young_mpa": 6.0, "poisson": 0.46},
    "mooney_rivlin": {"c10_mpa": 0.7, "c01_mpa": 0.2, "poisson": 0.48},
    "yeoh": {"c10_mpa": 0.8, "c20_mpa": -0.05, "c30_mpa": 0.02, "poisson": 0.49},
}
cases = pytest.mark.parametrize(
    ("model", "plane"), [(model, plane) for model in MATERIALS for plane in ("strain", "stress")]
)


def cauchy(model, stretches):
    """The principal Cauchy stresses, from the textbook formulas."""
    given, j = MATERIALS[model], np.prod(stretches)
    nu = given["poisson"]
    if model == "neo_hookean":
        mu = given["young_mpa"] / (2 * (1 + nu))
        return (mu * (stretches**2 - 1) + 2 * mu * nu / (1 - 2 * nu) * np.log(j)) / j
    b = stretches**2 / j ** (2 / 3)
    x = b.sum() - 3
    w1 = given["c10_mpa"] + 2 * given.get("c20_mpa", 0) * x + 3 * given.get("c30_mpa", 0) * x**2
    w2 = given.get("c01_mpa", 0)
    distortion = 2 * (w1 * b - w2 / b) / j
    bulk = 4 * (given["c10_mpa"] + w2) * (1 + nu) / (3 * (1 - 2 * nu))
    return distortion - distortion.mean() + bulk * (j - 1)


@cases
@pytest.mark.parametrize("strains", [[1e-4, 0.2, 0.8], [-0.1, -0.25]])
def test_a_solid_cell_gives_the_uniaxial_response(client, model, plane, strains):
    material = {"model": model, "plane": plane, **MATERIALS[model]}
    asked = problem(*rectangle(1, 1, 2, 2), strains, np.eye(2), material=material)
    found = solve(client, asked, return_fields=True, tolerance=1e-9)
    for index, strain in enumerate(strains):

        def stretches(lateral, strain=strain):
            return np.array([lateral[0], 1 + strain, lateral[0] if plane == "stress" else 1])

        exact = stretches(
            fsolve(lambda x: cauchy(model, stretches(x))[0], 1 / (1 + strain / 2), xtol=1e-11)
        )
        stress = cauchy(model, exact)
        assert found.responses.stress[index] == pytest.approx(
            stress[1] * exact[0] * exact[2], rel=1e-6
        )
        assert found.responses.poisson[index] == pytest.approx((1 - exact[0]) / strain, rel=1e-6)
        field = arrays.decode(found.fields.cauchy_stress)[index]
        np.testing.assert_allclose(field - [*stress, 0], 0, atol=1e-6 * abs(stress[1]))
        assert found.fields.HasField("thickness_stretch") == (plane == "stress")
        if plane == "stress":
            np.testing.assert_allclose(
                arrays.decode(found.fields.thickness_stretch)[index], exact[2]
            )


@cases
def test_gradients_by_shape_and_constants(client, model, plane):
    points, cells = rectangle(2, 3, 2, 3)
    material = {"model": model, "plane": plane, **MATERIALS[model]}
    inside = np.prod(points * ([2, 3] - points), axis=1)[:, None]
    points += 0.05 * inside * np.sin(3 * points)
    direction = points * [0.3, 0] + inside * np.cos(points)
    checked = assert_gradient(
        client, lambda at: problem(at, cells, [0.15], material=material), points, direction
    )
    assert {"stress", "poisson"} <= set(checked)
