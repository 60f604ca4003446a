"""A loading's fields, packed small enough to play inside one page."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symcell.client.files import picture
from symcell.client.files.meshes.write import Model, named_sides
from symcell.client.files.tiling import places
from symcell.client.meshes.block import Block, LatticeSurface
from symcell.client.meshes.ties import find_ties
from symcell.client.reports.marks import Mark
from symcell.numerics.elements import QUARTERS
from symcell.v1.arrays import Floats, decode, decode_floats
from symcell.v1.simulation_pb2 import Fields, SolveResponse

_MAX_FRAMES, _MAX_FRAMES_3D = 20, 10
_VISIBLE = 0.1  # in 3D, a much smaller strain is drawn as large as this
_COARSE_CELLS = 6000  # below this, straight sides would show, so mid-edge nodes are drawn too


def _packed(values: NDArray[Any], dtype: str) -> str:
    return base64.b64encode(np.rint(values).astype(dtype).tobytes()).decode()


def _touching(fields: Fields, kept: NDArray[Any], fractions: NDArray[Any]) -> list[list[int]]:
    """For each frame, the x and y of each node that contact presses on."""
    pressed = np.zeros(fractions.shape[:2], bool)
    if fields.HasField("contact_pressure"):
        pressed[1:] = decode(fields.contact_pressure)[kept] > 0
    frames = zip(fractions, pressed, strict=True)
    return [np.rint(65535 * frame[nodes]).astype(int).ravel().tolist() for frame, nodes in frames]


def _kept(loading: SolveResponse, most: int) -> NDArray[Any]:
    count = len(loading.strain)
    return np.linspace(count - 1, 0, min(count, most)).round().astype(int)[::-1]


def _frames(kept: NDArray[Any], stress: Floats) -> dict[str, Any]:
    """The loaded frames' increments, and every frame's colours. `stress` is [frames, nodes]."""
    # A few nodes at the clamped corners would otherwise take up most of the colours.
    scale = float(np.quantile(stress, 0.995, axis=1).max()) or 1.0
    return {
        "increments": kept.tolist(),
        "scale": scale,
        "vonMises": _packed(255 * (np.insert(stress, 0, 0, axis=0) / scale).clip(0, 1), "u1"),
    }


def _mesh(triangles: NDArray[Any], loadings: list[dict[str, Any]]) -> dict[str, Any]:
    wide = bool(triangles.max() > 65535)
    packed = _packed(triangles, "<u4" if wide else "<u2")
    return {"triangles": packed, "wide": wide, "loadings": loadings}


def _in_ball(frames: Floats) -> str:
    """Positions, [frames, nodes, 3], as fractions of a cube in which they can turn."""
    frames = frames - (frames.min(1, keepdims=True) + frames.max(1, keepdims=True)) / 2
    return _packed(65535 * (0.5 + frames / (2.02 * np.linalg.norm(frames, axis=2).max())), "<u2")


def pack_solid(model: Model, loadings: list[SolveResponse], cell: Floats) -> dict[str, Any]:
    """Pack a 3D design as `pack` does, with y running up: a block's surface, or that of one
    conventional cell of an infinite lattice."""
    named = named_sides(model)
    sides = [named.pop("pores"), *(() if model.ties else named.values())]
    nodes, faces = np.unique(model.sides[np.concatenate(sides), :3], return_inverse=True)
    points, faces = model.points[nodes], faces.reshape(-1, 3)
    walls = model.ties and LatticeSurface(
        points, faces, cell, find_ties(points, model.ties.lattice)
    )

    def drawn(values: Floats | None = None) -> Block:
        own = points[:, :0] if values is None else values
        return walls.block(1, own) if walls else Block(points, faces, len(sides[0]), own)

    packed = []
    for loading in loadings:
        kept, fields = _kept(loading, _MAX_FRAMES_3D), loading.fields
        moved = decode(fields.displacement)[kept].astype(float)
        means: np.ndarray = np.zeros((len(kept), 3, 3))
        if ties := model.ties:
            means = np.linalg.solve(ties.lattice, list(map(ties.deformed_lattice, moved)))
        periodic = (moved - model.points @ means)[:, nodes]
        values = np.dstack([periodic, decode(fields.von_mises)[kept][:, nodes]])
        block = drawn(np.hstack(list(values)))
        values = np.array(np.split(block.values, len(kept), axis=1))
        largest = np.abs(means).max() or np.abs(loading.strain).max()
        factor = float(f"{_VISIBLE / largest:.1g}") if largest < _VISIBLE / 4 else 1
        moved = np.insert(values[..., :3] + block.points @ means, 0, 0, axis=0)
        own = {"positions": _in_ball(block.points + factor * moved), "factor": factor}
        packed.append(_frames(kept, values[..., 3]) | own)
    block = drawn()
    solid = {"walls": block.walls, "nodes": len(block.points), "turn": picture.TURN}
    solid |= {"tilt": picture.TILT, "positions": _in_ball(block.points[None])}
    return _mesh(block.triangles, packed) | {"solid": solid}


def pack(
    model: Model, loadings: list[SolveResponse], repeats: int, marks: Sequence[list[Mark]] = ()
) -> dict[str, Any]:
    """Triangles, and each loading's frames from the unloaded one on.

    Positions are 16-bit fractions of a square, with y running down. Its top `height` holds every
    frame, and the loading's `marks`.
    Von Mises stress is an 8-bit fraction of `scale`, in MPa. A periodic cell is drawn
    repeats × repeats times: each frame has a shift for each, in the units of the positions.
    """
    points, cells, ties = model.points, model.cells, model.ties
    coarse = cells.shape[1] == 6 and len(cells) * repeats**2 < _COARSE_CELLS
    nodes, triangles = np.unique(
        cells[:, QUARTERS] if coarse else cells[:, :3], return_inverse=True
    )
    packed = []
    for loading, own_marks in zip(loadings, marks or [[]] * len(loadings), strict=True):
        count, fields = len(loading.strain), loading.fields
        kept = _kept(loading, _MAX_FRAMES)
        moved = decode_floats(fields.displacement, "displacement", (count, len(points), 2))
        stress = decode_floats(fields.von_mises, "von_mises", (count, len(points)))
        positions = points + np.insert(moved[kept], 0, 0, axis=0)
        shifts = np.zeros((len(positions), 1, 2))
        if ties:
            lattices = np.array([ties.deformed_lattice(frame) for frame in positions])
            shifts = places(ties.lattice, repeats) @ lattices
            # Keep the block's middle still, and the first copy inside it.
            positions -= (positions.mean(axis=1) + shifts.mean(axis=1))[:, None]
        low = (positions.min(axis=1) + shifts.min(axis=1)).min(axis=0)
        high = (positions.max(axis=1) + shifts.max(axis=1)).max(axis=0)
        lines = [mark.lines[np.append(0, kept + 1)] for mark in own_marks]
        lines = [np.stack([line.real, line.imag], axis=-1) for line in lines]
        corners = np.vstack([low, high, *(line.reshape(-1, 2) for line in lines)])
        low, high = corners.min(axis=0), corners.max(axis=0)
        zoom = np.array([1, -1]) / (1.02 * (high - low).max())
        height = 0.02 + (low - high)[1] * zoom[1]
        origin = [0.5, height / 2] - (low + high) / 2 * zoom
        fractions = origin + positions * zoom
        own = {
            "height": height,
            "marks": [
                {"style": mark.style, "label": mark.label, "points": line.shape[2]}
                | {"positions": _packed(65535 * (origin + line * zoom), "<u2")}
                for mark, line in zip(own_marks, lines, strict=True)
            ],
            "shifts": np.rint(65535 * shifts * zoom).astype(int).tolist(),
            "touching": _touching(fields, kept, fractions),
            "positions": _packed(65535 * fractions[:, nodes], "<u2"),
        }
        packed.append(_frames(kept, stress[kept][:, nodes]) | own)
    return _mesh(triangles, packed)
