import numpy as np
import pytest
from tests.examples.support import run_example

from symcell.client import InvalidInput

pytestmark = pytest.mark.usefixtures("server")


def model(operation, mode):
    import openmdao.api as om

    from symcell.client.openmdao import RemoteComponent

    problem = om.Problem(reports=False)
    problem.model.add_subsystem("remote", RemoteComponent(operation=operation), promotes=["*"])
    problem.setup(mode=mode)
    return problem


def test_the_example_passes_the_check_of_totals():
    from openmdao.utils.assert_utils import assert_check_totals

    totals = run_example("openmdao_totals.py")["totals"]
    assert len(totals) == 4
    assert all(np.abs(total["J_rev"]).min() > 1e-3 for total in totals.values())
    assert_check_totals(totals, atol=0, rtol=1e-4)  # the map's VJP is computed in float32


@pytest.mark.parametrize("mode", ["fwd", "rev"])
def test_the_solve_has_totals_in_both_modes_as_its_inputs_change(solve, mode):
    from openmdao.utils.assert_utils import assert_check_totals

    problem = model(solve, mode)
    for poisson in (0.3, 0.45):
        problem["material:poisson"] = poisson
        problem.run_model()
        totals = problem.check_totals(
            ["stress", "poisson"], ["material:poisson"], form="central", step=1e-5, out_stream=None
        )
        assert_check_totals(totals, atol=0, rtol=1e-5)


def test_the_map_asks_for_reverse_mode(shape):
    problem = model(shape, "fwd")
    problem.run_model()
    with pytest.raises(InvalidInput, match="mode='rev'"):
        problem.compute_totals(["points"], ["theta"])


def test_an_inverted_element_is_an_analysis_error(shape, solve):
    import openmdao.api as om

    problem, points = model(solve, "rev"), shape.points.copy()
    points[0] = points[shape.mesh.pore_sizes[0] // 2]
    problem["points"] = points
    with pytest.raises(om.AnalysisError, match="invert"):
        problem.run_model()
