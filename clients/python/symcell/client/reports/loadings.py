"""A report's section for each loading: its heading, its charts, and what happens along it."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from symcell.client import wording
from symcell.client.reports import stiffness
from symcell.client.reports.charts import Chart, Polar
from symcell.client.reports.curves import Measured, Scales, load_chart, ratio_chart
from symcell.numerics import voigt
from symcell.v1.result_pb2 import Outcome
from symcell.v1.simulation_pb2 import Responses, SolveResponse
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs import extents_mm

_NEGLIGIBLE = 1e-3
"""A smaller coupling to shear is no more than what an unsymmetric mesh gives."""


class Section(NamedTuple):
    """`stops` has a place on the charts' x axis and a caption for each increment."""

    heading: str
    charts: Sequence[Chart | Polar]
    remarks: Sequence[str] = ()
    stops: Sequence[tuple[float, str]] = ()


def sections(outcome: Outcome) -> list[Section]:
    """One for each loading, in their order. A 3D lattice always gets plots of its stiffness."""
    spec, verified = outcome.design.spec, outcome.result.verified
    pairs = list(zip(spec.objective, verified.objectives, strict=True))
    pairs += [(wanted, found.guided) for wanted, found in pairs if found.HasField("guided")]
    every = [
        (wanted, wording.shown(wanted, found), at)
        for (wanted, found), at in zip(pairs, outcome.objective_loadings, strict=True)
        if wording.has_loading(found)
    ]
    made = []
    for index, loading in enumerate(outcome.loadings):
        needs = [(wanted, found) for wanted, found, at in every if at == index]
        if index in outcome.objective_loadings[len(spec.objective) :]:
            (guided := copy.deepcopy(spec)).top = "clamped"
            section = _section(guided, needs, loading)
            made.append(section._replace(heading=f"{section.heading}, with the top guided"))
        elif loading.strain:
            made.append(_section(spec, needs, loading))
        else:
            targets = [voigt.square(wanted.stiffness) for wanted, _ in needs if wanted.stiffness]
            made.append(_at_small_strain(loading.responses.stiffness, targets))
    if verified.stiffness and all(one.strain for one in outcome.loadings):
        made.append(_at_small_strain(verified.stiffness, []))
    return made


def _at_small_strain(entries: Sequence[float], targets: list) -> Section:
    return Section("At small strain", stiffness.polars(voigt.square(entries), targets, "verified"))


def _section(spec: DesignSpec, needs: list[Measured], loading: SolveResponse) -> Section:
    charts = [
        load_chart(spec, [one for one in needs if one[0].component == component], loading)
        for component in dict.fromkeys(wanted.component for wanted, _ in needs)
    ]
    if ratios := [one for one in needs if wording.is_ratio(one[1])]:
        charts.insert(0, ratio_chart(spec, ratios, loading))
    scales, responses = Scales.of(spec, *needs[0]), loading.responses
    stops = []
    for at, strain in enumerate(loading.strain):
        words = [scales.place(strain)]
        if responses.poisson:  # a deformation gradient has no ratio, and no one stress to quote
            words.append(scales.load(responses.stress[at]))
            words += [f"{wording.POISSON} {responses.poisson[at]:.3g}"] * bool(ratios)
        stops.append((scales.per_strain * strain, " · ".join(words)))
    furthest = max((found for _, found in needs), key=lambda found: abs(found.strain[-1]))
    remarks = [*wording.events(furthest, scales.place), *_coupling(spec, loading, scales)]
    if spec.sides == "open" and (core := wording.core_ratios(responses)):
        remarks.append(
            f"at {scales.place(loading.strain[-1])}, Poisson's ratio is "
            f"{responses.poisson[-1]:.3g} at the open sides and {core[-1]:.3g} in the central half"
        )
    for _, found in needs:
        remarks += wording.crush_notes(found, scales.place)
    heading = wording.capitalized(wording.loading(*needs[0]))
    return Section(heading, charts, list(dict.fromkeys(remarks)), stops)


def _coupling(spec: DesignSpec, loading: SolveResponse, scales: Scales) -> Iterator[str]:
    """How far the load along y shears the part, or what force it takes to prevent that."""
    responses = loading.responses
    drift, strain = _largest(responses.drift), _largest(loading.strain)
    if spec.domain == "cell":
        if drift > _NEGLIGIBLE * strain:
            share = f"{drift / strain:.1%} of its strain"
            yield f"the cell is free to shear, and does so by up to {drift:.2g}, which is {share}"
        return
    found = ""
    if spec.top in ("sliding", "free") and responses.drift:
        moves = wording.top_motion(spec.top, responses.drift, responses.tilt, extents_mm(spec)[1])
        found = f"it {moves}; the drift is {drift / strain:.1%} of its travel"
    elif responses.shear_stress:
        found = _guiding_force(responses, scales)
    yield "; ".join(filter(None, [wording.top_plate(spec), found]))


def _guiding_force(responses: Responses, scales: Scales) -> str:
    shear, peak = _largest(responses.shear_stress), _largest(responses.stress)
    if shear <= _NEGLIGIBLE * peak:
        return "the part does not push it sideways"
    size = scales.load(math.copysign(shear, scales.per_stress if scales.is_force else 1))
    return f"the part pushes it sideways with up to {size}, which is {shear / peak:.1%} of the peak"


def _largest(values: Sequence[float]) -> float:
    return max(map(abs, values), default=0)
