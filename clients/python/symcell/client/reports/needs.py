"""Each need beside its verified value and its margin: the rows that lead a report."""

from collections.abc import Iterator
from typing import NamedTuple

from symcell.client import wording
from symcell.v1 import specs
from symcell.v1.result_pb2 import Verification
from symcell.v1.spec_pb2 import DesignSpec


class Need(NamedTuple):
    """An objective, a bound on the whole part, or a figure of it of which nothing is asked."""

    label: str
    value: str
    requirement: str = ""
    error: str = ""  # how far the mesh and imperfections may have moved the value
    margin: str = ""
    met: bool | None = None  # None if there is nothing to meet
    remark: str = ""


def needs(verified: Verification, spec: DesignSpec) -> list[Need]:
    """The objectives, and then what they do not already say of the whole part."""
    asked = list(_objectives(verified, spec))
    labels = {one.label for one in asked}
    others = _of_whole_part(verified, spec)
    return asked + [one for one in others if one.met is not None or one.label not in labels]


def _objectives(verified: Verification, spec: DesignSpec) -> Iterator[Need]:
    for wanted, stored in zip(spec.objective, verified.objectives, strict=True):
        found = wording.shown(wanted, stored)
        remarks = [wording.loading(spec, wanted, found)] if found.strain else []
        if wanted.axis:
            remarks.insert(0, f"along {wanted.axis}")
        if found.HasField("guided"):
            guided = f"{wording.amount(found.guided.value, found.unit)} with the top guided"
            remarks.append(f"{guided}; the margin counts both")
        if wanted.kind == "mass":
            remarks.append(wording.weighed_piece(spec))
        if wording.is_ratio(found):
            remarks += (f"{name} {ratio:.3g}" for name, ratio in wording.other_ratios(found))
        is_bounded = found.HasField("margin")
        yield Need(
            found.label,
            wording.value(found),
            found.requirement,
            _error(found.value_error, found.unit),
            wording.amount(found.margin, found.unit, "+.3g") * is_bounded,
            found.met if is_bounded else None,
            " · ".join(remarks),
        )


def _of_whole_part(part: Verification, spec: DesignSpec) -> Iterator[Need]:
    if part.HasField("mass_g"):
        yield Need("Mass", wording.amount(part.mass_g, "g"), remark=wording.weighed_piece(spec))
    elif spec.outline and spec.thickness_mm:
        volume = part.solid_fraction * specs.area_mm2(spec) * spec.thickness_mm / 1000
        remark = "material.density_g_cm3 would give its mass"
        yield Need("Volume of solid", wording.amount(volume, "cm³"), remark=remark)
    fractions = " to ".join(f"{one:.4g}" for one in spec.solid_fraction_range)
    fractions = fractions or f"{spec.solid_fraction:.4g}" * bool(spec.solid_fraction)
    yield Need("Solid fraction", f"{part.solid_fraction:.4f}", fractions)
    least = spec.min_feature_mm
    yield _bounded(f"Thinnest {wording.ligament(spec)}", part.min_ligament_mm, 0, "mm", least, -1)
    yield _bounded("Narrowest gap", part.min_gap_mm, 0, "mm", least, -1)
    if part.pore_mm:
        pore = _bounded("Pore size", part.pore_mm, 0, "mm", spec.min_pore_mm, -1)
        yield pore._replace(remark="the largest ball that can pass right through")
        yield Need("Surface area", wording.amount(part.surface_per_mm, "mm²/mm³"))
    most = specs.stretch_bound(spec)
    yield _bounded("Peak stretch", part.peak_stretch, part.peak_stretch_error, "", most, 1)
    if part.HasField("peak_stress_mpa"):
        stress = part.peak_stress_mpa, part.peak_stress_error_mpa
        yield _bounded("Peak von Mises stress", *stress, "MPa", spec.material.max_stress_mpa, 1)
    if flatness := wording.flatness(part, spec):
        if part.HasField("out_of_plane"):
            onset = f"at {wording.buckling_onset(part, spec)} {flatness}"
            yield Need("Out of its plane", "buckles", "stays flat", met=False, remark=onset)
        else:
            yield Need("Out of its plane", "stays flat", "stays flat", met=True)


def _bounded(label: str, value: float, error: float, unit: str, bound: float, way: int) -> Need:
    """`way` is 1 for an upper bound and −1 for a lower one. A `bound` of 0 is none."""
    need = Need(label, wording.amount(value, unit), error=_error(error, unit))
    if not bound:
        return need
    margin = way * (bound - value) - error
    return need._replace(
        requirement=f"at {'most' if way > 0 else 'least'} {wording.amount(bound, unit, 'g')}",
        margin=wording.amount(margin, unit, "+.3g"),
        met=margin >= 0,
    )


def _error(error: float, unit: str) -> str:
    return f"±{wording.amount(error, unit, '.2g')}" if error else ""
