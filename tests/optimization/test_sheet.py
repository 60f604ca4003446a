import numpy as np
import pytest

from symcell.client.messages import as_message
from symcell.optimization.verify.sheet import add_sheet, spec_warnings
from symcell.v1.result_pb2 import Outcome
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs import resolve

STRAINS = -0.01 * np.arange(1, 11)
SQUEEZE = [{"kind": "poisson", "strain": [-0.1]}]


def spec_of(**keys):
    return resolve(as_message(DesignSpec, {"group": "p4", **keys}))


def finished(spec, strain=STRAINS, stability=None, **responses):
    part = {"objectives": [{"stress": [responses["stress"][-1]]}]}
    outcome = Outcome(
        design={"spec": spec},
        result={"verified": part | {"thinner": part}},
        loadings=[{"strain": strain, "responses": responses, "stability": stability}],
        objective_loadings=[0],
    )
    add_sheet(outcome)
    once = outcome.SerializeToString()
    add_sheet(outcome)
    assert outcome.SerializeToString() == once
    return outcome.result


@pytest.mark.parametrize(
    ("thickness", "plane", "words"),
    [
        (2.4, None, None),
        (2.4, "stress", None),
        (1000, None, None),
        (10, None, "lies between a thin sheet and a thick block. It is modelled as a thin sheet"),
        (40, None, "is modelled as a thick block"),
        (2.4, "strain", 'is nearer to a thin sheet, but material.plane = "strain"'),
        (1000, "stress", 'is nearer to a thick block, but material.plane = "stress"'),
    ],
)
def test_a_doubtful_plane_state_is_named_before_the_run_and_after(thickness, plane, words):
    spec = spec_of(thickness_mm=thickness, material={"plane": plane})
    warnings = spec_warnings(spec)
    assert [words in one for one in warnings] == [True] * bool(words)
    assert finished(spec, -STRAINS, stress=-STRAINS).warnings == warnings


def test_without_a_thickness_nothing_is_added():
    spec = spec_of(objective=SQUEEZE)
    result = finished(spec, stress=STRAINS)
    assert not (spec_warnings(spec) or result.warnings or result.verified.objectives[0].force_n)


def test_the_force_is_the_stress_on_the_whole_section():
    verified = finished(spec_of(thickness_mm=2.5), -STRAINS, stress=-4 * STRAINS).verified
    assert verified.objectives[0].force_n == pytest.approx([0.4 * 140 * 2.5])
    assert verified.thinner.objectives[0].force_n and not verified.HasField("thicker")


def test_a_linear_sheet_buckles_at_the_strain_of_a_clamped_column():
    # P = 4 π² E I / L², with I = w t³ / 12, gives 0.0042 for t = 5 and L = 140.
    spec = spec_of(thickness_mm=5, objective=SQUEEZE)
    (before,), (after,) = spec_warnings(spec), finished(spec, stress=3 * STRAINS).warnings
    assert "strain of roughly -0.0042" in before and "strain of roughly -0.0042" in after
    assert "roughly 24 mm thick" in after
    thick = spec_of(thickness_mm=25, objective=SQUEEZE)
    assert not any("buckle" in one for one in finished(thick, stress=3 * STRAINS).warnings)
    assert not any("buckle" in one for one in spec_warnings(thick))


@pytest.mark.parametrize(("critical", "warns"), [(0.02, True), (0.005, True), (0.003, False)])
def test_a_plateau_below_eulers_stress_keeps_the_sheet_flat(critical, warns):
    spec, stress = spec_of(thickness_mm=5, objective=SQUEEZE), np.maximum(STRAINS, -critical)
    result = finished(spec, stability={"critical_strain": -critical}, stress=stress)
    assert ["roughly -0.0042" in one for one in result.warnings] == [True] * warns


def test_a_cell_is_given_the_span_from_which_it_buckles():
    result = finished(spec_of(thickness_mm=2, domain="cell", objective=SQUEEZE), stress=STRAINS)
    assert "spans more than roughly 11 mm" in result.warnings[0]  # π t / √(3 × 0.1)
    assert not result.verified.objectives[0].force_n


@pytest.mark.parametrize(
    ("gradient", "stress", "warns"),
    [([1, 0.2, 0, 1], [0, 1, 1, 0], True), ([1.1, 0, 0, 1.1], [1, 0, 0, 1], False)],
)
def test_shear_compresses_a_cell_and_stretching_it_both_ways_does_not(gradient, stress, warns):
    curve = {"kind": "stress_curve", "strain": [0.1], "stress": [1]}
    curve["deformation_gradient"] = gradient
    parts = zip(("xx", "xy", "yx", "yy"), stress, strict=True)
    responses = {f"stress_{part}": -value * STRAINS for part, value in parts}
    spec = spec_of(thickness_mm=2, domain="cell", objective=[curve])
    result = finished(spec, -STRAINS, stress=-STRAINS, **responses)
    assert ["roughly 11 mm" in one for one in result.warnings] == [True] * warns
