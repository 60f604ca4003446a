"""Builds polygons with pygmsh and triangulates them with gmsh, as a process of its own.

gmsh has global state, wants the main thread, and can crash or hang. Requests come on standard
input and replies leave on standard output, as length-prefixed .npz archives.
"""

import io
import os
import sys
from collections.abc import Callable
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from symcell.geometry.triangulation.step import tessellate

Message = dict[str, NDArray[Any]]

_LIBRARIES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
_NOT_INSTALLED = (
    "gmsh or pygmsh is not installed: pip install pygmsh. gmsh has no wheel for Linux on arm64: "
    "there, install python3-pygmsh from Debian or Ubuntu, and make symcell's environment with "
    "/usr/bin/python3 -m venv --system-site-packages"
)
_USER_SETTINGS = ("GMSH_", "PETSC_", "OMP_")
"""Prefixes of the environment variables that gmsh and the libraries inside it read."""
_SMOOTHING_PASSES, _FAIR_SHAPE = 2, 0.24  # shape is 2 area / Σ side², and 0.29 if equilateral
_TRIANGLE = 2  # gmsh's number for the three-node triangle


def send(stream: IO[bytes], message: Message) -> None:
    archive = io.BytesIO()
    np.savez(archive, **message)  # type: ignore[arg-type]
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
    """Triangulate the last loop, with the others as holes. `points` become the first nodes, and
    the only ones on the boundary. `background` is the size field, [triangles, xyz or size, 3].
    """
    import gmsh
    import pygmsh

    with pygmsh.geo.Geometry() as geometry:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.Smoothing", 0)  # it takes 40% of the time; see `smooth`
        mesh = gmsh.model.mesh
        view, field = gmsh.view.add("size"), mesh.field.add("PostView")
        gmsh.view.addListData(view, "ST", len(background), background.ravel())
        mesh.field.setNumber(field, "ViewTag", view)
        mesh.field.setAsBackgroundMesh(field)
        *pores, border = (
            geometry.add_polygon(corners, make_surface=False)
            for corners in np.split(points, np.cumsum(sizes)[:-1])
        )
        geometry.add_plane_surface(border.curve_loop, holes=pores)
        geometry.synchronize()
        for _, line in gmsh.model.getEntities(1):
            mesh.setTransfiniteCurve(line, 2)  # no nodes but its ends
        # pygmsh's `generate_mesh` would also copy every vertex and edge into a meshio block.
        mesh.generate(2)
        node_tags, xyz, _ = mesh.getNodes()
        cell_tags, nodes = mesh.getElementsByType(_TRIANGLE)
    found = np.reshape(xyz, (-1, 3))[np.argsort(node_tags), :2]
    cells = np.array(nodes, np.int64).reshape(-1, 3)[np.argsort(cell_tags)] - 1
    return {"points": smooth(found, cells, len(points)), "cells": cells}


def smooth(points: NDArray, cells: NDArray, fixed: int) -> NDArray:
    """Laplacian smoothing of all but the first `fixed` nodes, wherever that spoils no cell."""
    at, corners = points[:, 0] + 1j * points[:, 1], cells.ravel()

    def shapes(at: NDArray) -> NDArray:
        sides = at[cells] - at[np.roll(cells, 1, 1)]
        return (sides[:, 0].conj() * sides[:, 1]).imag / (np.abs(sides) ** 2).sum(1)

    signs, counts = np.sign(shapes(at)), np.bincount(corners, minlength=len(at)).clip(1)
    for _ in range(_SMOOTHING_PASSES):
        pull, least = np.zeros_like(at), np.minimum(signs * shapes(at), _FAIR_SHAPE)
        np.add.at(pull, corners, (at[cells].mean(1, keepdims=True) - at[cells]).ravel())
        pull[:fixed] = 0
        # Round-off can spoil a cell that stays where it is, so only those that move are counted.
        while pull[cells[spoilt := signs * shapes(at + pull / counts) < least]].any():
            pull[cells[spoilt]] = 0
        at += pull / counts
    return np.column_stack([at.real, at.imag])


def _load_gmsh() -> str | None:
    """Import gmsh and pygmsh without the user's settings. If that fails, return the remedy."""
    for name in [name for name in os.environ if name.startswith(_USER_SETTINGS)]:
        del os.environ[name]
    # pygmsh has gmsh read the options that the user saved, from this folder. No file can be in it.
    os.environ["GMSH_HOME"] = os.devnull
    try:
        import pygmsh  # noqa: F401
    except ImportError:
        return _NOT_INSTALLED
    except OSError as error:
        return f"gmsh cannot load ({error}); on Debian or Ubuntu: apt-get install {_LIBRARIES}"
    return None


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever gmsh prints must not reach the replies
    missing = _load_gmsh()  # while the server is still starting
    try:
        while True:
            request = receive(sys.stdin.buffer)
            work: Callable[..., Message] = tessellate if "step" in request else triangulate
            try:
                reply = {"error": np.array(missing)} if missing else work(**request)
            except Exception as error:  # gmsh raises nothing narrower
                reply = {"error": np.array(f"gmsh failed: {error}")}
            send(replies, reply)
    except (EOFError, BrokenPipeError):
        os._exit(0)


if __name__ == "__main__":
    main()
