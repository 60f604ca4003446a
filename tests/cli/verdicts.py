"""A result with every field filled in, and one as release 0.1.0 stored it."""

from symcell.v1.result_pb2 import Result
from symcell.v1.spec_pb2 import DesignSpec

SHEET = DesignSpec(thickness_mm=2.4, cut_tolerance_mm=0.1, material={"plane": "stress"})
WARNING = "It may <b>buckle</b>."

_RESPONSE = {"kind": "poisson", "strain": [0.1], "stress": [0.4], "poisson": [-0.496]}
_PART = {"dofs": 9000, "solid_fraction": 0.5, "peak_stretch": 1.3, "min_feature_mm": 1.1}


def released_result():
    found = _RESPONSE | {"error": 0.004, "met": True}
    return Result(group="p1", reached=True, verified=_PART | {"objectives": [found]})


def full_result():
    def part(error, mesh_error, **more):
        found = {"error": error, "mesh_error": mesh_error, "met": error + mesh_error <= 0.01}
        return _PART | {
            "objectives": [_RESPONSE | found | more],
            "mesh_dofs": [1000, 4000, 9000],
            "peak_stretch_error": 0.03,
            "least_gap_mm": 0.35,
            "least_gap_error_mm": 0.02,
        }

    verified = part(
        0.004,
        0.002,
        core_poisson=[-0.6],
        force_n=[38.4],
        cut_sensitivity={"stress": [-0.032], "poisson": [-0.02], "error": 0.02},
        imperfection_spread={"stress": [0.06], "poisson": [-0.007], "error": 0.007},
    )
    verified |= {"thinner": part(0.02, 0.003), "thicker": part(0.005, 0.001)}
    return Result(
        group="p1", verified=verified | {"longer_mode": {"strain": 0.08}}, warnings=[WARNING]
    )
