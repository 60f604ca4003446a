import math

import pytest

from symcell.client.messages import as_message
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec


def resolve(**keys):
    return specs.resolve(as_message(DesignSpec, {"group": "p4", **keys}))


def curve(**keys):
    return {"kind": "stress_curve", "strain": [0.05, 0.1], "stress": [0.4, 0.8], **keys}


def test_only_the_group_is_needed_and_resolving_twice_changes_nothing():
    spec = resolve()
    assert (spec.tiles, spec.solid_fraction, spec.size_mm, spec.min_feature_mm) == (7, 0.5, 140, 1)
    assert (spec.material.young_mpa, spec.material.poisson) == (50, 0.46)
    assert (spec.objective[0].target, spec.objective[0].tolerance) == (-0.5, 0.01)
    assert specs.resolve(spec) == spec


@pytest.mark.parametrize(
    ("given", "short"), [("P2GG", "pgg"), ("c2mm", "cmm"), (" p4mm", "p4m"), ("P31m", "p31m")]
)
def test_groups_go_by_either_name_in_any_case(given, short):
    assert resolve(group=given).group == short


def test_contact_and_smoothing_are_always_filled_in():
    def filled(**keys):
        spec = resolve(**keys)
        assert spec.HasField("contact") and spec.flow.HasField("smoothing")
        return spec.contact, spec.flow.smoothing

    assert filled() == filled(max_steps=0) == (True, 0.8)
    assert filled(optimizer={"plain_adam": True}) == (True, 0)
    assert filled(contact=False, flow={"smoothing": 0}) == (False, 0)


def test_keys_that_a_stored_design_lacks_stay_unset():
    spec = resolve()
    assert not spec.HasField("thickness_mm") and not spec.HasField("cut_tolerance_mm")
    assert not spec.optimizer.HasField("plain_adam") and spec.material.plane == "strain"
    spec = resolve(cut_tolerance_mm=2, optimizer={"plain_adam": True})
    assert spec.cut_tolerance_mm == 2 and spec.optimizer.plain_adam


@pytest.mark.parametrize(
    ("keys", "plane"),
    [
        ({"thickness_mm": 2.4}, "stress"),
        ({"thickness_mm": 20}, "stress"),
        ({"thickness_mm": 40}, "strain"),
        ({"thickness_mm": 20, "tiles": 14}, "strain"),
        ({"thickness_mm": 2.4, "material": {"plane": "strain"}}, "strain"),
        ({"thickness_mm": 500, "material": {"plane": "stress"}}, "stress"),
    ],
)
def test_the_thickness_chooses_a_plane_state_unless_one_is_named(keys, plane):
    spec = resolve(**keys)
    assert spec.material.plane == plane and specs.resolve(spec) == spec


def test_a_curve_may_start_at_the_origin():
    wanted = resolve(objective=[curve(strain=[0, 0.1], stress=[0, 2])]).objective[0]
    assert (wanted.strain, wanted.stress, wanted.stress_scale) == ([0.1], [2], 2)


@pytest.mark.parametrize(
    ("keys", "field"),
    [
        ({"group": "p5"}, "group"),
        ({"group": ""}, "group"),
        ({"solid_fraction": 1.2}, "solid_fraction"),
        ({"solid_fraction": math.nan}, "solid_fraction"),
        ({"tiles": 0}, "tiles"),
        ({"min_feature_mm": 15}, "min_feature_mm"),
        ({"thickness_mm": 0}, "thickness_mm"),
        ({"thickness_mm": math.inf}, "thickness_mm"),
        ({"cut_tolerance_mm": 0}, "cut_tolerance_mm"),
        ({"cut_tolerance_mm": 2.01}, "cut_tolerance_mm"),
        ({"cut_tolerance_mm": math.nan}, "cut_tolerance_mm"),
        ({"domain": "bulk"}, "domain"),
        ({"material": {"poisson": 0.5}}, "material.poisson"),
        ({"material": {"model": "yeoh"}}, "material.c10_mpa"),
        ({"material": {"c10_mpa": 1}}, "material.c10_mpa"),
        ({"material": {"plane": "flat"}}, "material.plane"),
        ({"mesh": {"verify_refinement": 1.5}}, "mesh.verify_refinement"),
        ({"flow": {"hidden": [10, 0]}}, "flow.hidden"),
        ({"objective": [{"kind": "poison"}]}, "objective[0].kind"),
        ({"objective": [{"kind": "stiffness"}]}, "objective[0].kind"),
        ({"objective": [curve(strain=[0.1, 0.05])]}, "objective[0].strain"),
        ({"objective": [curve(strain=[-0.05, 0.1])]}, "objective[0].strain"),
        ({"objective": [curve(strain=[-0.05, -0.1])]}, "objective[0].stress"),
        ({"objective": [curve(stress=[1])]}, "objective[0].stress"),
        ({"objective": [curve(), curve(target=1)]}, "objective[1].target"),
        ({"objective": [curve(direction_degrees=0)]}, "objective[0].direction_degrees"),
        (
            {"domain": "cell", "objective": [curve(deformation_gradient=[1, 0, 0, -1])]},
            "objective[0].deformation_gradient",
        ),
        (
            {
                "domain": "cell",
                "objective": [{"kind": "stiffness", "stiffness": [1, 2, 0, 1, 0, 1]}],
            },
            "objective[0].stiffness",
        ),
        ({"pore": [{"x": [0, 1], "y": [0, 1]}]}, "pore[0].x"),
    ],
)
def test_a_bad_value_is_refused_by_name(keys, field):
    with pytest.raises(InvalidInput) as caught:
        resolve(**keys)
    assert caught.value.field == field
