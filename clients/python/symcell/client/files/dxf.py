"""Outlines as DXF."""

from pathlib import Path

import numpy as np
from ezdxf import units, zoom
from ezdxf.filemanagement import new

from symcell.v1.arrays import Floats


def write_dxf(path: Path, loops: list[Floats]) -> None:
    """Closed polylines in mm: the pores on one layer, and then the boundary on another."""
    drawing = new("R2000", units=units.MM)  # the oldest version with light polylines
    drawing.layers.add("PORES", color=1)
    drawing.layers.add("BOUNDARY", color=5)
    space = drawing.modelspace()
    for layer, group in (("PORES", loops[1:]), ("BOUNDARY", loops[:1])):
        for loop in group:
            line = space.add_lwpolyline([], close=True, dxfattribs={"layer": layer})
            # All at once, with no widths or bulge: ezdxf copies the list for each point it adds.
            line.lwpoints.set(np.pad(loop, ((0, 0), (0, 3))))
    zoom.window(space, loops[0].min(axis=0).tolist(), loops[0].max(axis=0).tolist())
    drawing.saveas(path)
