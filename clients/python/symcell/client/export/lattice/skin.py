"""A part's skin, as the core that it leaves, and the holes that drain it. Lengths are in mm."""

from collections.abc import Sequence

import numpy as np
from manifold3d import Manifold
from trimesh import Trimesh, proximity

from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

MOST_TRIANGLES = 50_000
_SIMPLIFIED = 0.1  # of the skin's thickness: how far the surface that is offset may stray
_BALL_SEGMENTS, _HOLE_SEGMENTS = 12, 24
_RAYS = 7  # along each side of the grid from which a place for a hole is chosen


def core_of(part: Manifold, skin: float) -> Manifold:
    """What lies further than `skin` from the part's surface."""
    simple = part.as_original().simplify(_SIMPLIFIED * skin)
    if (count := simple.num_tri()) > MOST_TRIANGLES:
        problem = f"needs {count:,} triangles to follow this part; the limit is {MOST_TRIANGLES:,}"
        raise InvalidInput("skin", f"{problem}. Make it thicker")
    core = simple.minkowski_difference(Manifold.sphere(skin, _BALL_SEGMENTS))
    if core.is_empty():
        raise InvalidInput("skin", f"of {skin:g} mm leaves no room inside the part")
    return core


def drain_places(core: Manifold, axis: int) -> list[Floats]:
    """A low and a high point along an axis of each piece of the core, towards its middle."""
    found = []
    for piece in core.decompose():
        low, high = np.reshape(piece.bounding_box(), (2, 3))
        shares = (np.indices((_RAYS, _RAYS)).reshape(2, -1).T + 0.5003) / _RAYS
        shares = shares[np.argsort(np.linalg.norm(shares - 0.5, axis=1), kind="stable")]
        starts, ends = (low + np.insert(shares, axis, end, 1) * (high - low) for end in (-1, 2))
        hits = np.array([hit.position for ray in map(piece.ray_cast, starts, ends) for hit in ray])
        for way in (1, -1) if len(hits) else ():
            depths = way * hits[:, axis] - (way * hits[:, axis]).min()
            found.append(hits[(depths <= 0.02 * (high - low)[axis]).argmax()])
    return found


def drills(
    part: Manifold, places: Sequence[Sequence[float] | Floats], diameter: float, depth: float
) -> list[tuple[Floats, Manifold]]:
    """A cylinder square to the surface where that is nearest to each place, and its entry point."""
    mesh = part.to_mesh64()
    surface = Trimesh(mesh.vert_properties[:, :3], mesh.tri_verts, process=False)
    found = []
    for place in places:
        (entry,), _, (face,) = proximity.closest_point_naive(surface, [place])
        frame = np.linalg.svd(surface.face_normals[face][None])[2][::-1]
        frame *= np.sign(frame[2] @ surface.face_normals[face])
        frame[0] *= np.linalg.det(frame)
        drill = Manifold.cylinder(depth + diameter / 2, diameter / 2, -1, _HOLE_SEGMENTS)
        found.append((entry, drill.transform(np.column_stack([*frame, entry - depth * frame[2]]))))
    return found
