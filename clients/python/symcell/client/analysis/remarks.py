"""Sentences on what happened along a loading, and on where its figures cannot be trusted."""

import math
from collections.abc import Iterator

from symcell.client import wording
from symcell.client.simulation import Simulation
from symcell.client.wording import Place


def by_strain(strain: float) -> str:
    return f"strain {strain:.4g}"


def events(result: Simulation, height_mm: float, place: Place = by_strain) -> Iterator[str]:
    """Buckling in the plane, snaps, contact, and how a top plate that is not guided moves."""
    if result.critical_strain is not None:
        yield f"Buckles at {place(result.critical_strain)}."
    for strain in result.snap_strains:
        yield f"Snaps through at {place(strain)}."
    if result.first_contact_strain is not None:
        yield f"Walls first touch at {place(result.first_contact_strain)}."
        if result.absorption:
            yield f"It {wording.absorption(result.absorption)}."
        yield f"{wording.NO_FRICTION.capitalize()}."
    if result.problem.top in ("sliding", "free"):
        moves = wording.top_motion(result.problem.top, result.drift, result.tilt, height_mm)
        yield f"The top plate is {result.problem.top}, and {moves}."


def warnings(result: Simulation, place: Place = by_strain) -> Iterator[str]:
    """Where walls cross, and where the material is taken beyond its tests."""
    if any(result.walls_cross):
        yield (
            "walls pass through each other from "
            f"{place(result.strain[result.walls_cross.index(True)])} on. Without contact, the "
            "response is not physical there."
        )
    if (strain := untested_from(result)) is not None:
        yield (
            f"from {place(strain)} on, the solid is stretched beyond the "
            f"{result.problem.material.tested_stretch:g} to which its material was tested, and up "
            f"to {result.peak_stretch.max():.3g}. The material's constants are extrapolated there."
        )


def untested_from(result: Simulation) -> float | None:
    """The first strain at which the solid is stretched further than its material was tested."""
    tested = result.problem.material.tested_stretch or math.inf
    beyond = result.strain[result.peak_stretch > tested]
    return float(beyond[0]) if beyond.size else None
