"""A loading's response as charts, with the needs marked. The page and the plots share them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from symcell.client import wording
from symcell.client.reports.charts import Chart, Series
from symcell.v1 import specs
from symcell.v1.result_pb2 import ObjectiveResult
from symcell.v1.simulation_pb2 import SolveResponse
from symcell.v1.spec_pb2 import DesignSpec, Objective

_GRAVITY = 9.80665  # in m/s²

Measured = tuple[Objective, ObjectiveResult]


class Scales(NamedTuple):
    """From strain and stress to what is drawn, in which compression runs up and to the right."""

    per_strain: float
    per_stress: float
    x_label: str
    y_label: str
    x_unit: str = ""  # a strain has none
    y_unit: str = "MPa"

    @classmethod
    def of(cls, spec: DesignSpec, wanted: Objective, found: ObjectiveResult) -> Self:
        """N and mm for a specimen with a thickness, and otherwise stress and strain."""
        if spec.outline:
            return cls.of_case(spec, wanted.case)
        pressed = found.strain[0] < 0 and not wanted.deformation_gradient
        sign = -1 if pressed else 1
        if spec.domain != "cell" and (section := specs.section_mm2(spec)):
            along = f"deflection in {'compression' if pressed else 'tension'}, mm"
            return cls(sign * specs.gauge_mm(spec), sign * section, along, "force, N", "mm", "N")
        along, stress = "compressive " * pressed + "strain", f"stress {wanted.component}".strip()
        if pressed and len(set(wanted.component)) < 2:  # a shear stress keeps its sign
            return cls(sign, sign, along, f"compressive {stress}, MPa")
        return cls(sign, 1, along, f"{stress}, MPa")

    @classmethod
    def of_case(cls, spec: DesignSpec, case: str) -> Self:
        """The deflection of a part's longest move, and the force on it. A case with no move has
        only its share of the full load, and a `per_stress` of 0."""
        full = specs.full_strain(spec, case)
        if not specs.travel_mm(specs.longest_move(spec, case)):
            return cls(100 / full, 0, "share of the full load, %", "", "% of the load")
        gauge, unit = math.copysign(specs.gauge_mm(spec, case), full), "N"
        if not (depth := spec.thickness_mm):
            depth, unit = 1, "N per mm of thickness"
        section = math.prod(specs.extents_mm(spec)) * depth / gauge
        return cls(gauge, section, "deflection, mm", f"force, {unit}", "mm", unit)

    def x(self, strains: Sequence[float]) -> list[float]:
        return [self.per_strain * strain for strain in strains]

    def y(self, stresses: Sequence[float]) -> list[float]:
        return [self.per_stress * stress for stress in stresses]

    def place(self, strain: float) -> str:
        """A point of the loading, in words."""
        if not self.x_unit:
            return f"strain {strain:.3g}"
        return wording.amount(self.per_strain * strain, self.x_unit, ".3g")

    def load(self, stress: float) -> str:
        """A force or a stress, with its unit."""
        return wording.amount(self.per_stress * stress if self.x_unit else stress, self.y_unit)


def load_chart(scales: Scales, needs: Sequence[Measured], whole: SolveResponse | None) -> Chart:
    """Force or stress, for any objectives that share a loading and a component of the stress.

    Without the `whole` loading, only the first objective's own points are known.
    """
    if whole is None:
        strain, stress, style = needs[0][1].strain, needs[0][1].stress, "points"
    else:
        name = f"stress_{needs[0][0].component if needs else ''}".rstrip("_")
        strain, stress, style = whole.strain, getattr(whole.responses, name), "line"
    series = [Series("verified", style, scales.x([0, *strain]), scales.y([0, *stress]))]
    for wanted, found in needs:
        if found.crush.strain:
            crushed = scales.x([0, *found.crush.strain]), scales.y([0, *found.crush.stress])
            series.append(Series("crushed further", "third", *crushed))
        series += _load_marks(wanted, found, scales)
        if found.bulk_stress:
            bulk = scales.x(found.strain), scales.y(found.bulk_stress)
            series.append(Series("in bulk", "bulk", *bulk))
    return Chart(scales.x_label, scales.y_label, series)


def ratio_chart(scales: Scales, needs: Sequence[Measured], whole: SolveResponse | None) -> Chart:
    """Poisson's ratio, for objectives on it that share a loading."""
    first = needs[0][1]
    ratios, x = first if whole is None else whole.responses, scales.x((whole or first).strain)
    series = [
        Series("verified", "line", x, ratios.poisson),
        Series("the other way across", "third", x, ratios.second_poisson),
        Series("central half", "third", x, wording.core_ratios(ratios)),
    ]
    for wanted, found in needs:
        x = scales.x(found.strain)
        series += _asked(x, wanted, 1)
        series.append(Series("in bulk", "bulk", x, found.bulk_poisson))
    return Chart(scales.x_label, wording.POISSON, [one for one in series if one.y])


def displacement_chart(
    spec: DesignSpec, index: int, found: ObjectiveResult, whole: SolveResponse | None
) -> Chart:
    """A profile along its stations at the full load, or a mean displacement as the load grows."""
    wanted = spec.objective[index]
    label, moved = f"displacement along {wanted.axis}, mm", found.displacement_mm
    if stations := list(wanted.stations_mm):
        series = [Series("verified", "stations", stations, moved), *_asked(stations, wanted, 1)]
        series = [
            Series(*one[:2], *zip(*sorted(zip(one.x, one.y, strict=True)), strict=True))
            for one in series
        ]
        return Chart(f"{wording.station_axis(wanted)}, mm", label, series, by_place=True)
    scales = Scales.of_case(spec, wanted.case)
    end = scales.x([specs.full_strain(spec, wanted.case)])
    series = [Series("verified", "points", end, moved), *_asked(end, wanted, 1)]
    if whole is not None:
        path = whole.responses.probes[specs.probe_numbers(spec, index)[0]].values
        series.insert(
            0, Series(f"objective[{index}]", "line", scales.x([0, *whole.strain]), [0, *path])
        )
    return Chart(scales.x_label, label, series)


def _load_marks(wanted: Objective, found: ObjectiveResult, scales: Scales) -> Iterator[Series]:
    """What an objective asks of the curve, or the point of it at which its value is taken."""
    x, y = scales.x(found.strain), scales.y(found.stress)
    if wanted.kind == "stress_curve":
        yield from _asked(x, wanted, scales.per_stress)
    elif wanted.kind == "force_curve":
        yield from _asked(x, wanted, 1)
    elif wanted.kind == "modulus":
        marks = _asked(x, wanted, scales.per_stress * found.strain[0])
        yield from (one._replace(label=f"modulus {one.label}") for one in marks)
    elif wanted.kind in specs.WEIGHED:
        weight, span = wanted.mass_kg * _GRAVITY, [0, x[-1]]
        if wanted.kind == "isolator":
            yield Series(f"weight of {wanted.mass_kg:g} kg", "limit", span, [weight] * 2)
        else:
            for (limit,) in wording.asked(wanted).values():
                yield Series(f"{limit:g} g", "limit", span, [limit * weight] * 2)
        yield Series("comes to rest", "marks", x, y)
    elif not wording.is_ratio(found):
        yield Series(f"{found.label.lower()} {wording.value(found, 3)}", "marks", x, y)


def _asked(x: list[float], wanted: Objective, by: float) -> list[Series]:
    """A target or bounds, times `by`. One number holds at every point."""
    bounds = [("at least", "least"), ("at most", "most")]
    looks = {"target": ("target", "target")}
    looks |= zip(("at least", "at most"), bounds[:: int(math.copysign(1, by))], strict=True)
    return [
        Series(*looks[name], x, (by * np.broadcast_to(values, len(x))).tolist())
        for name, values in wording.asked(wanted).items()
    ]
