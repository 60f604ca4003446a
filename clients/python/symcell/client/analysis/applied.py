"""Applies a spec's supports, loads and springs to a given solid, whatever its pattern."""

import numpy as np
import shapely

from symcell.client.analysis.material_choice import ChosenMaterial
from symcell.client.analysis.part_study import NO_BOUND_MM
from symcell.client.files.drawings import Drawing
from symcell.client.files.outlines import diagonal, polylines
from symcell.client.meshes.boundary import free_edges
from symcell.client.meshes.simplices import Simplices
from symcell.client.messages import as_message
from symcell.client.wording import Note
from symcell.v1 import specs
from symcell.v1.errors import InvalidInput
from symcell.v1.parts import Part
from symcell.v1.spec_pb2 import DesignSpec, Objective

_OUTLINE_KEYS = "outline", "size_mm", "width_mm", "height_mm"
_SETUP_KEYS = "name", "support", "load", "spring", "open", "objective", "contact", "max_stretch"
_SAMPLES = 200


def solid_of(shape: Drawing | Simplices, source: str) -> shapely.Geometry:
    """The area that a drawing or a plane mesh covers."""
    if isinstance(shape, Drawing):
        return shapely.MultiPolygon(shape.solid)
    if shape.dimension != 2:
        raise InvalidInput(source, "is a solid mesh, and a set-up needs a plane mesh or a drawing")
    edges = shapely.linestrings(free_edges(shape.points, shape.cells).curves)
    if not (solid := shapely.build_area(shapely.union_all(edges))).area:
        raise InvalidInput(source, "has no area in the x-y plane")
    return solid


def applied_spec(
    setup: DesignSpec, solid: shapely.Geometry, choice: ChosenMaterial, source: str, note: Note
) -> DesignSpec:
    """The resolved spec of `solid` under a set-up, without the keys of a pattern.

    The outline is the set-up's own if `solid` is that with pores in it, and otherwise `solid`'s.
    """
    if setup.space_group or setup.domain not in ("", specs.PART):
        key = "space_group" if setup.space_group else "domain"
        raise InvalidInput(key, f'cannot be that of a set-up, which is for domain = "{specs.PART}"')
    given = {field.name: value for field, value in setup.ListFields()}
    keys = {key: given[key] for key in _SETUP_KEYS if key in given}
    keys |= {"domain": specs.PART, "group": specs.AUTO, "min_feature_mm": 0}
    keys |= {"material": choice.material, "thickness_mm": choice.sheet.thickness_mm}
    keys["held_flat"] = choice.sheet.held_flat or None
    keys["objective"] = list(map(_with_a_need, setup.objective))

    def resolved(**more: object) -> DesignSpec:
        return specs.resolve(as_message(DesignSpec, keys | more))

    if outline := {key: given[key] for key in _OUTLINE_KEYS if key in given}:
        if _fills(solid, Part(spec := resolved(**outline))):
            return spec
        note(f"{source} is not the spec's outline with pores in it, so its own edges are used.")
    piece, *others = shapely.get_parts(solid)
    if others:
        raise InvalidInput(source, f"has {1 + len(others)} separate pieces, and a part must be one")
    edge, *holes = shapely.get_rings(piece)
    part = Part(resolved(outline=polylines([edge], diagonal(piece)), open=None))
    # A hole that no place names is only a pore, and a part may have thousands.
    named = shapely.union_all([part.area(place) for _, place in specs.placed(part.spec)])
    shapely.prepare(named)
    holes = [hole for hole in holes if named.dwithin(hole, part.slack)]
    return resolved(outline=polylines([edge, *holes], part.diagonal), open=None)


def _with_a_need(objective: Objective) -> Objective:
    objective = as_message(Objective, objective)
    wanted = objective.HasField("target") or objective.displacement_mm
    if objective.kind in specs.MEASURED_AT_EDGES and specs.has_target(objective) and not wanted:
        objective.at_least[:] = [NO_BOUND_MM] * (len(objective.stations_mm) or 1)
    return objective


def _fills(solid: shapely.Geometry, part: Part) -> bool:
    """Whether a solid lies within an outline, and reaches all its edges that are not open."""
    within = part.polygon.buffer(part.slack)
    lines = shapely.multilinestrings(part.all_edges)
    points = shapely.line_interpolate_point(lines, np.linspace(0, 1, _SAMPLES), normalized=True)
    for place in part.spec.open:
        points = points[~shapely.dwithin(part.area(place), points, part.slack)]
    boundary = solid.boundary
    shapely.prepare([within, boundary])
    return within.covers(solid) and all(shapely.dwithin(boundary, points, part.slack))
