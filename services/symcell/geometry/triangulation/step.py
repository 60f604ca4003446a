"""Triangulates the solids of a STEP file with gmsh's OpenCASCADE kernel, in the worker process."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_TRIANGLE = 2  # gmsh's number for the three-node triangle


def tessellate(step: NDArray, tolerance: NDArray) -> dict[str, NDArray[Any]]:
    """`step` is the file's bytes. The triangles stray by about `tolerance`, in mm, and each face
    has nodes of its own."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    try:
        options = {
            "General.Terminal": 0,
            "Geometry.OCCImportLabels": 0,  # with labels, it would also open files that this names
            "Mesh.StlLinearDeflection": float(tolerance),
            "Mesh.StlLinearDeflectionRelative": 0,
            "Mesh.StlAngularDeflection": 0.5,
        }
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "part.step")).write_bytes(step.tobytes())
            try:
                gmsh.model.occ.importShapes(str(path))
            except Exception:  # gmsh raises nothing narrower, and names the temporary file
                return {"error": np.array("it is damaged, or is not a STEP file")}
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.importStl()
        tags, xyz, _ = gmsh.model.mesh.getNodes()
        order = np.argsort(tags)
        cells = np.searchsorted(tags[order], gmsh.model.mesh.getElementsByType(_TRIANGLE)[1])
        return {"points": np.reshape(xyz, (-1, 3))[order], "cells": cells.reshape(-1, 3)}
    finally:
        gmsh.finalize()
