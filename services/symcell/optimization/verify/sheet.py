"""What a plane model misses of a real sheet: its thickness, its forces, and buckling sideways.

A sheet of thickness t between clamped grips L apart leaves its plane at Euler's stress,
E π² t² / (3 L²), where E is taken as the pattern's own modulus in the plane. That errs on the
safe side: solid models in tests/benchmarks/thickness.py hold 1.2 to 3 times as much.
"""

import math
from collections.abc import Iterator

import numpy as np

from symcell.numerics.arrays import Floats
from symcell.v1.result_pb2 import Outcome
from symcell.v1.simulation_pb2 import SolveResponse
from symcell.v1.spec_pb2 import DesignSpec, Objective
from symcell.v1.specs import COMPONENTS, PLANE_WORDS, extents_mm, plane_state, tile_mm

_EULER = math.pi**2 / 3
_NEGLIGIBLE = 1e-3  # a compressive stress, over the largest principal stress
_REMEDY = "Hold it between two plates, or use a thicker sheet."


def spec_warnings(spec: DesignSpec) -> list[str]:
    """What a resolved spec's user should hear about its thickness before the run."""
    warnings = list(_plane_warnings(spec))
    if spec.HasField("thickness_mm") and spec.domain != "cell":
        euler = _EULER * (spec.thickness_mm / extents_mm(spec)[1]) ** 2
        if euler < (squeeze := -min(one.strain[-1] for one in spec.objective)):
            warnings.append(
                f"A sheet {spec.thickness_mm:g} mm thick and {extents_mm(spec)[1]:g} mm high may "
                f"buckle out of its plane from a strain of roughly {-euler:.2g} (a cautious "
                f"estimate), before the {-squeeze:g} asked for. {_REMEDY}"
            )
    return warnings


def add_sheet(outcome: Outcome) -> None:
    """Fill in the forces, and add the warnings that a thickness gives. Repeating it is harmless."""
    spec, result = outcome.design.spec, outcome.result
    if not spec.HasField("thickness_mm"):
        return
    if spec.domain != "cell":
        for part in result.verified, result.verified.thinner, result.verified.thicker:
            for found in part.objectives:
                found.force_n[:] = [
                    s * extents_mm(spec)[0] * spec.thickness_mm for s in found.stress
                ]
    wanted = dict(zip(outcome.objective_loadings, spec.objective, strict=True))
    paths = [_compression(one, wanted[index]) for index, one in enumerate(outcome.loadings)]
    squeezed = [path for path in paths if path is not None]
    buckling = _cell_warnings if spec.domain == "cell" else _specimen_warnings
    for warning in (*_plane_warnings(spec), *buckling(spec, squeezed)):
        if warning not in result.warnings:
            result.warnings.append(warning)


def _plane_warnings(spec: DesignSpec) -> Iterator[str]:
    if not spec.HasField("thickness_mm"):
        return
    (nearer, between), used = plane_state(spec), spec.material.plane
    part = f"A part {spec.thickness_mm:g} mm thick, with tiles of {tile_mm(spec):g} mm,"
    effect = "lower" if used == "strain" else "higher"
    if used != nearer:
        yield (
            f'{part} is nearer to {PLANE_WORDS[nearer]}, but material.plane = "{used}" models '
            f"{PLANE_WORDS[used]}. In rubber its real stress may be about a fifth {effect}; leave "
            "material.plane out to use the nearer state."
        )
    elif between:
        yield (
            f"{part} lies between a thin sheet and a thick block. It is modelled as "
            f"{PLANE_WORDS[used]} (plane {used}), so in rubber its real stress may be up to about "
            f"15% {effect}."
        )


def _compression(loading: SolveResponse, wanted: Objective) -> tuple[Floats, Floats] | None:
    """A loading's strains from 0, and the compressive stress at each over the first modulus."""
    if not loading.strain:
        return None
    strain, responses = np.array(loading.strain), loading.responses
    principal, deformed = np.array(responses.stress)[:, None], np.abs(strain)
    if wanted.deformation_gradient:  # shear, too, compresses along some direction
        stresses = np.transpose([getattr(responses, f"stress_{part}") for part in COMPONENTS])
        principal = _principal(stresses)
        last = _principal(np.subtract(wanted.deformation_gradient, [1, 0, 0, 1]))
        deformed = deformed / abs(wanted.strain[-1]) * np.abs(last).max()
    largest, squeeze = np.abs(principal).max(1), -principal.min(1)
    if not deformed.all() or squeeze.max() <= _NEGLIGIBLE * largest.max():
        return None
    if 0 < (critical := loading.stability.critical_strain / strain[0]) < 1:
        # It buckled in its plane within the first increment, and has been nearly level since.
        strain, squeeze = np.append(critical * strain[0], strain), np.append(squeeze[0], squeeze)
        deformed[0] *= critical
    return np.append(0, strain), np.append(0, squeeze) * deformed[0] / largest[0]


def _principal(tensors: Floats) -> Floats:
    """The eigenvalues of the symmetric parts of 2 × 2 tensors that are given by rows."""
    square = tensors.reshape(-1, 2, 2)
    return np.linalg.eigvalsh((square + square.swapaxes(1, 2)) / 2).astype(float)


def _specimen_warnings(spec: DesignSpec, paths: list[tuple[Floats, Floats]]) -> Iterator[str]:
    euler = _EULER * (spec.thickness_mm / extents_mm(spec)[1]) ** 2
    for strain, load in paths:
        if load.max() > euler:
            past = int((load > euler).argmax())
            onset = np.interp(euler, load[past - 1 : past + 1], strain[past - 1 : past + 1])
            needed = extents_mm(spec)[1] * math.sqrt(load.max() / _EULER)
            yield (
                f"Between clamped grips, a sheet {spec.thickness_mm:g} mm thick may buckle out of "
                f"its plane from a strain of roughly {onset:.2g} (a cautious estimate), before "
                f"{strain[-1]:g}. Hold it between two plates, or make it roughly "
                f"{_roughly(needed)} mm thick."
            )


def _cell_warnings(spec: DesignSpec, paths: list[tuple[Floats, Floats]]) -> Iterator[str]:
    if paths:
        strain, load = max(paths, key=lambda path: path[1].max())
        span = spec.thickness_mm * math.sqrt(_EULER / load.max())
        yield (
            f"A sheet {spec.thickness_mm:g} mm thick may buckle out of its plane before a strain "
            f"of {strain[-1]:g} if it spans more than roughly {_roughly(span)} mm "
            f"between clamped grips. {_REMEDY}"
        )


def _roughly(value: float) -> str:
    """Two significant figures, with no exponent."""
    return np.format_float_positional(value, 2, fractional=False, trim="-")
