"""Triangulates polygons with gmsh, as a process of its own.

gmsh has global state, wants the main thread, and can crash or hang. Requests come on standard
input and replies leave on standard output, as length-prefixed .npz archives.
"""

import io
import os
import sys
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

Message = dict[str, NDArray[Any]]

_LIBRARIES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"


def send(stream: IO[bytes], message: Message) -> None:
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **message)
    stream.write(archive.tell().to_bytes(8, "little") + archive.getvalue())
    stream.flush()


def receive(stream: IO[bytes]) -> Message:
    """The next message; EOFError if the other end has gone."""
    size = int.from_bytes(stream.read(8), "little")
    data = stream.read(size)
    if not size or len(data) < size:
        raise EOFError
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return dict(archive)


def triangulate(points: NDArray, sizes: NDArray, background: NDArray) -> Message:
    """Fill the last loop, less the others. The given points are the first nodes, and all of the
    boundary's. `background` is triangles that carry the element size, [triangles, xyz or size, 3].
    """
    import gmsh
    import pygmsh

    with pygmsh.geo.Geometry() as geometry:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        view, fields = gmsh.view.add("size"), gmsh.model.mesh.field
        gmsh.view.addListData(view, "ST", len(background), background.ravel())
        field = fields.add("PostView")
        fields.setNumber(field, "ViewTag", view)
        fields.setAsBackgroundMesh(field)
        loops = []
        for corners in np.split(points, np.cumsum(sizes)[:-1]):
            polygon = geometry.add_polygon(corners.tolist(), make_surface=False)
            for line in polygon.curves:
                geometry.set_transfinite_curve(line, 2, "Progression", 1.0)
            loops.append(polygon.curve_loop)
        geometry.add_plane_surface(loops[-1], holes=loops[:-1])
        mesh = geometry.generate_mesh(dim=2)
    return {"points": mesh.points[:, :2], "cells": mesh.get_cells_type("triangle").astype(np.int64)}


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever gmsh prints must not reach the replies
    missing = None
    try:
        import pygmsh  # noqa: F401 (loads while the server is still starting)
    except OSError as error:
        missing = f"gmsh cannot load ({error}); on Debian or Ubuntu: apt-get install {_LIBRARIES}"
    try:
        while True:
            request = receive(sys.stdin.buffer)
            try:
                reply = {"error": np.array(missing)} if missing else triangulate(**request)
            except Exception as error:  # gmsh raises nothing narrower
                reply = {"error": np.array(f"gmsh failed: {error}")}
            send(replies, reply)
    except (EOFError, BrokenPipeError):
        os._exit(0)


if __name__ == "__main__":
    main()
