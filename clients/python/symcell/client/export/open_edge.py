"""A filled outline with no margin, whose edge the pores break through."""

from collections.abc import Sequence

import numpy as np
import shapely
from shapely import Polygon

from symcell.client.export.blank import Blank
from symcell.client.wording import Note
from symcell.v1.errors import InvalidInput

_REACH = 0.72
"""Solid this many widths from the centre of a disc that fits is kept, so right angles survive."""
_MOST_LOST = 0.25
"""The share of the solid that may fall away as loose pieces."""


def breaking_through(pore: Polygon, blank: Blank, field: shapely.Geometry) -> shapely.Geometry:
    """A pore, kept within `field` except where it crosses the outline.

    Where it only comes near the edge it would leave a skin too thin to make.
    """
    beyond = shapely.get_parts(pore - field)
    return shapely.difference(
        pore, shapely.union_all(beyond[shapely.contains(blank.solid, beyond)])
    )


def notched(blank: Blank, notches: Sequence[Polygon], width: float, note: Note) -> Polygon:
    """The outline less the notches, and less the slivers under `width` and loose pieces left."""
    voids = shapely.union_all(notches)
    solid = blank.solid - voids
    thin = shapely.get_parts(solid - solid.buffer(-width / 2).buffer(_REACH * width))
    hair = 1e-6 * blank.tile_mm
    # The outline's own corners and necks meet no notch, and stay as they are drawn.
    slivers = thin[shapely.dwithin(voids, thin, hair)]
    solid -= shapely.union_all(shapely.buffer(slivers, hair, join_style="mitre"))
    *loose, kept = sorted(shapely.get_parts(solid), key=shapely.area)
    areas = shapely.area(np.array(loose, object))
    if areas.max(initial=0) > blank.tile_mm**2 or areas.sum() > _MOST_LOST * solid.area:
        where = blank.position(loose[-1].point_on_surface().coords[0])
        raise InvalidInput(
            "margin",
            f"with none, the pores cut the outline apart, and the piece at {where} falls off; "
            "give it a margin",
        )
    if loose:
        note(f"Pieces that the pores cut loose at the edge are left out: {areas.sum():.3g} mm².")
    return kept
