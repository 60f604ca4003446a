"""An objective's verified responses at its own points, as the columns of a report's table."""

from collections.abc import Sequence

from symcell.client import wording
from symcell.client.reports.curves import Scales
from symcell.v1.result_pb2 import ObjectiveResult
from symcell.v1.spec_pb2 import DesignSpec, Objective

Columns = dict[str, Sequence[float]]


def columns(spec: DesignSpec, wanted: Objective, found: ObjectiveResult) -> Columns:
    """Columns of one length, by their headings."""
    table = _of_part(spec, wanted, found) if spec.outline else _by_strain(wanted, found)
    return {heading: values for heading, values in table.items() if values}


def _of_part(spec: DesignSpec, wanted: Objective, found: ObjectiveResult) -> Columns:
    if found.displacement_mm:
        asked = {f"{label}, mm": values for label, values in wording.asked(wanted).items()}
        stations = {f"{wording.station_axis(wanted)}, mm": wanted.stations_mm}
        return {**stations, **asked, f"displacement along {wanted.axis}, mm": found.displacement_mm}
    scales = Scales.of_case(spec, wanted.case)
    return {
        scales.x_label: scales.x(found.strain),
        "target force, N": wanted.force_n,
        scales.y_label: scales.y(found.stress),
    }


def _by_strain(wanted: Objective, found: ObjectiveResult) -> Columns:
    stress = f"stress {wanted.component}".strip() + ", MPa"
    return {
        "deflection, mm": wanted.deflection_mm,
        "target force, N": wanted.force_n,
        "force, N": wording.forces(found),
        "strain": found.strain,
        f"target {stress}": wanted.stress,
        stress: found.stress,
        "in bulk, MPa": found.bulk_stress,
        wording.POISSON: found.poisson,
        "the other way across": found.second_poisson,
        "central half": wording.core_ratios(found),
        "in bulk": found.bulk_poisson,
        "left side moves, mm": found.left_displacement_mm,
        "right side moves, mm": found.right_displacement_mm,
    }
