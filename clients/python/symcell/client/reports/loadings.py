"""A report's section for each loading: its heading, its charts, and what happens along it."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from symcell.client import wording
from symcell.client.reports import stiffness
from symcell.client.reports.charts import Chart, Polar
from symcell.client.reports.curves import (
    Measured,
    Scales,
    displacement_chart,
    load_chart,
    ratio_chart,
)
from symcell.numerics import voigt
from symcell.v1.result_pb2 import Outcome
from symcell.v1.simulation_pb2 import Responses, SolveResponse
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs import MEASURED_AT_EDGES, WEIGHED, extents_mm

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
        if spec.outline:
            made.append(_of_case(outcome, index, needs))
        elif index in outcome.objective_loadings[len(spec.objective) :]:
            (guided := copy.deepcopy(spec)).top = "clamped"
            section = _section(guided, needs, loading)
            made.append(section._replace(heading=f"{section.heading}, with the top guided"))
        elif loading.strain and not needs:  # it is there only to be seen
            stops = [(strain, f"strain {strain:g}") for strain in loading.strain]
            made.append(Section("Pulled along y", [], stops=stops))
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


def _of_case(outcome: Outcome, index: int, needs: list[Measured]) -> Section:
    """A loading of a part, of which nothing need be asked."""
    spec, case, loading = outcome.design.spec, outcome.cases[index], outcome.loadings[index]
    scales, stress = Scales.of_case(spec, case), loading.responses.stress
    charts = [
        displacement_chart(spec, number, found, loading)
        for number, found in enumerate(outcome.result.verified.objectives)
        if found.kind in MEASURED_AT_EDGES and outcome.objective_loadings[number] == index
    ]
    captions = list(map(scales.place, loading.strain))
    if scales.per_stress:
        on_force = [one for one in needs if one[0].kind not in MEASURED_AT_EDGES]
        charts.append(load_chart(scales, on_force, loading))
        captions = [
            f"{text} · {scales.load(one)}" for text, one in zip(captions, stress, strict=True)
        ]
    weighed = (wording.loading(spec, *one) for one in needs if one[0].kind in WEIGHED)
    heading = wording.capitalized(next(weighed, wording.under_case(case)))
    stops = list(zip(scales.x(loading.strain), captions, strict=True))
    return Section(heading, charts, list(dict.fromkeys(_events(needs, scales))), stops)


def _events(needs: list[Measured], scales: Scales) -> Iterator[str]:
    results = [found for _, found in needs]
    if results:
        yield from wording.events(max(results, key=lambda one: abs(one.strain[-1])), scales.place)
    for found in results:
        yield from wording.crush_notes(found, scales.place)


def _section(spec: DesignSpec, needs: list[Measured], loading: SolveResponse) -> Section:
    components = dict.fromkeys(wanted.component for wanted, _ in needs)
    groups = ([one for one in needs if one[0].component == name] for name in components)
    charts = [load_chart(Scales.of(spec, *group[0]), group, loading) for group in groups]
    if ratios := [one for one in needs if wording.is_ratio(one[1])]:
        charts.insert(0, ratio_chart(Scales.of(spec, *ratios[0]), ratios, loading))
    scales, responses = Scales.of(spec, *needs[0]), loading.responses
    stops = []
    for at, strain in enumerate(loading.strain):
        words = [scales.place(strain)]
        if responses.poisson:  # a deformation gradient has no ratio, and no one stress to quote
            words.append(scales.load(responses.stress[at]))
            words += [f"{wording.POISSON} {responses.poisson[at]:.3g}"] * bool(ratios)
        stops.append((scales.per_strain * strain, " · ".join(words)))
    remarks = [*_events(needs, scales), *_coupling(spec, loading, scales)]
    if spec.sides == "open" and (core := wording.core_ratios(responses)):
        remarks.append(
            f"at {scales.place(loading.strain[-1])}, Poisson's ratio is "
            f"{responses.poisson[-1]:.3g} at the open sides and {core[-1]:.3g} in the central half"
        )
    heading = wording.capitalized(wording.loading(spec, *needs[0]))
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
    size = scales.load(math.copysign(shear, scales.per_stress if scales.x_unit else 1))
    return f"the part pushes it sideways with up to {size}, which is {shear / peak:.1%} of the peak"


def _largest(values: Sequence[float]) -> float:
    return max(map(abs, values), default=0)
