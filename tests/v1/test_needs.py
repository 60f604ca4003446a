"""Bounds, goals, and the kinds of objective in N, mm and g, as a spec states them."""

import math
import tomllib

import pytest

from symcell.client.files.spec import spec_from_table
from symcell.client.files.spec_text import spec_toml
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput

DROP = {"kind": "drop", "mass_kg": 2, "height_m": 0.5}
FORCE = {"kind": "force_curve", "loading": "compression", "deflection_mm": [7, 14]}
STRESS = {"kind": "stress_curve", "strain": [-0.05, -0.1]}
MODULUS = {"kind": "modulus", "at_least": 2}
TOP = {"at": [0, 40, 60, 40], "axis": "x"}
PART = {"width_mm": 60, "height_mm": 40, "support": [{"at": [0, 0, 60, 0]}]}
PART |= {"load": [{"at": TOP["at"], "move_y_mm": -14}]}
NUMBERS = [
    {"kind": "poisson", "strain": [0.05, 0.1]},
    {"kind": "energy", "strain": -0.1},
    TOP | {"kind": "displacement"},
    {"kind": "energy", "deflection_mm": 7},
    DROP,
    {"kind": "isolator", "mass_kg": 4},
    *({"kind": kind} for kind in ("modulus", "shear_modulus", "mass", "solid_fraction")),
    *({"kind": kind} for kind in ("peak_stretch", "peak_stress")),
]
OTHERS = [
    FORCE | {"force_n": [10, 20]},
    FORCE | {"at_least": [5, 10], "at_most": [15, 30]},
    STRESS | {"stress": [-1, -2]},
    STRESS | {"at_most": [-1, -2]},
    {"kind": "stiffness", "stiffness": [4, 0, 0, 4, 0, 2]},
    {"kind": "isotropy"},
    TOP | {"kind": "profile", "stations_mm": [10, 20], "displacement_mm": [1, -1]},
    TOP | {"kind": "profile", "stations_mm": [10, 20], "at_most": [1, -1]},
]


def resolve(*objectives, **keys):
    table = {"group": "p4", "thickness_mm": 10, "material": {"density_g_cm3": 1.2}} | keys
    if keys.get("domain") == "block":
        table = {"space_group": "Im-3m", "material": table["material"]} | keys
    return specs.resolve(spec_from_table(table | {"objective": list(objectives)}))


def needs(number):
    low, high = (0.2, 0.4) if number["kind"] == "solid_fraction" else (2, 4)
    bounds = {"at_least": low, "at_most": high}
    alone = {"target": low}, {"at_least": low}, {"at_most": high}, {"goal": " Minimize"}
    return [number | need for need in (*alone, bounds, bounds | {"goal": "maximize"})]


@pytest.mark.parametrize("kind", specs.KINDS)
def test_every_kind_resolves_twice_alike_and_through_toml(kind):
    objectives = [one for number in NUMBERS for one in needs(number)] + OTHERS
    objectives = [one for one in objectives if one["kind"] == kind]
    assert objectives
    for objective in objectives:
        for domain in specs.KINDS[kind].keys:
            if domain != "part":
                spec = resolve(objective, MODULUS, domain=domain)
            elif "strain" in objective:
                continue
            else:
                spec = resolve(objective, domain=domain, **PART)
            assert specs.resolve(spec) == spec
            assert spec_from_table(tomllib.loads(spec_toml(spec))) == spec
            bounded = bool(objective.keys() & {"at_least", "at_most", "goal"})
            assert spec.objective[0].HasField("tolerance") != bounded


def test_a_case_may_measure_a_hundred_places():
    profile = TOP | {"kind": "profile", "stations_mm": list(range(50)), "at_most": [1] * 50}
    resolve(profile, profile, domain="part", **PART)
    with pytest.raises(InvalidInput, match=r"objective\[2\].*100 stations"):
        resolve(profile, profile, profile, domain="part", **PART)


def test_a_lattice_takes_bounds_and_a_goal_with_no_thickness():
    lightest = {"kind": "mass", "goal": "minimize"}
    spec = resolve(MODULUS, lightest, group=None, space_group="auto", thickness_mm=None)
    assert spec.solid_fraction_range == [0.05, 0.45] and specs.resolve(spec) == spec
    assert specs.solid_mass_g(spec) == pytest.approx(2**3 * 1.2)


def test_a_mass_on_a_pad_is_not_guided_unless_the_spec_says_so():
    drop = DROP | {"at_most": 60}
    tops = resolve(drop).top, resolve(drop, top="clamped").top, resolve(MODULUS).top
    assert tops == ("sliding", "clamped", "")


def test_deflections_are_strains_of_the_height_with_the_loadings_sign():
    pull = {"kind": "energy", "deflection_mm": 35, "loading": "tension", "at_least": 1}
    spec = resolve(FORCE | {"force_n": [1, 2]}, pull, width_mm=140, height_mm=70)
    assert [specs.strains_of(spec, one) for one in spec.objective] == [[-0.1, -0.2], [0.5]]


@pytest.mark.parametrize(
    ("objective", "key"),
    [
        (DROP, ""),
        (MODULUS | {"target": 3}, ".target"),
        (MODULUS | {"tolerance": 0.1}, ".tolerance"),
        (MODULUS | {"at_most": 2}, ".at_least"),
        (MODULUS | {"at_most": [3, 4]}, ".at_most"),
        (MODULUS | {"at_most": math.nan}, ".at_most"),
        (MODULUS | {"at_least": -1}, ".at_least"),
        (MODULUS | {"goal": "lowest"}, ".goal"),
        (MODULUS | {"goal": ""}, ".goal"),
        (MODULUS | {"strain": [0.01, 0.02]}, ".strain"),
        (MODULUS | {"mass_kg": 1}, ".mass_kg"),
        (MODULUS | {"direction_degrees": 0}, ".direction_degrees"),
        ({"kind": "poisson", "goal": "minimize", "target": -1}, ".target"),
        ({"kind": "poisson", "at_most": -1, "both_sides": True}, ".both_sides"),
        ({"kind": "shear_modulus", "at_least": 1}, ".kind"),
        ({"kind": "solid_fraction", "at_most": 30}, ".at_most"),
        ({"kind": "peak_stretch", "at_most": 0.3}, ".at_most"),
        ({"kind": "drop", "mass_kg": 2, "at_most": 60}, ".height_m"),
        (DROP | {"mass_kg": 0, "at_most": 60}, ".mass_kg"),
        ({"kind": "isolator", "at_most": 5}, ".mass_kg"),
        ({"kind": "energy", "at_least": 1}, ""),
        ({"kind": "energy", "at_least": 1, "strain": 0.1, "deflection_mm": 7}, ""),
        ({"kind": "energy", "at_least": 1, "deflection_mm": 139}, ".deflection_mm"),
        ({"kind": "force_curve", "deflection_mm": 7, "force_n": 1}, ".loading"),
        (FORCE | {"force_n": [1, 2], "loading": "shear"}, ".loading"),
        (FORCE | {"force_n": [1]}, ".force_n"),
        (FORCE | {"force_n": [-1, -2]}, ".force_n"),
        (FORCE | {"force_n": [1, 2], "deflection_mm": [-7, -14]}, ".deflection_mm"),
        (FORCE | {"force_n": [1, 2], "at_most": [2, 3]}, ".force_n"),
        (FORCE | {"at_most": 3}, ".at_most"),
        (FORCE | {"goal": "minimize"}, ".goal"),
        (STRESS | {"at_least": [-1, -2], "at_most": [-2, -3]}, ".at_least"),
        (STRESS | {"at_most": [1, 2]}, ".at_most"),
    ],
)
def test_a_wrong_objective_is_refused_by_its_key(objective, key):
    with pytest.raises(InvalidInput) as caught:
        resolve(MODULUS, objective)
    assert caught.value.field == f"objective[1]{key}"


@pytest.mark.parametrize(
    ("objectives", "keys", "field"),
    [
        ([MODULUS | {"goal": "maximize"}] * 2, {}, "objective[1].goal"),
        ([{"kind": "mass", "at_most": 9}], {}, "objective"),
        ([MODULUS, {"kind": "mass", "at_most": 9}], {"material": {}}, "material.density_g_cm3"),
        ([DROP | {"at_most": 60}], {"thickness_mm": None}, "thickness_mm"),
        ([DROP | {"at_most": 60}], {"domain": "cell"}, "objective[0].kind"),
        (
            [{"kind": "isotropy"}, {"kind": "peak_stress", "at_most": 9}],
            {"domain": "cell"},
            "objective[1]",
        ),
        ([MODULUS], {"top": "loose"}, "top"),
        ([MODULUS], {"top": "free", "domain": "cell"}, "top"),
        ([MODULUS], {"time_limit_s": 0}, "time_limit_s"),
        ([MODULUS], {"minimize": "peak_stretch"}, "minimize"),
    ],
)
def test_a_wrong_combination_is_refused_by_its_key(objectives, keys, field):
    with pytest.raises(InvalidInput) as caught:
        resolve(*objectives, **keys)
    assert caught.value.field == field
