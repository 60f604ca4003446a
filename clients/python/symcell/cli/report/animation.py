"""A loading's fields, packed small enough to play inside one page."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symcell.client.export.mesh import Model
from symcell.client.files.tiling import places
from symcell.v1.arrays import decode, decode_floats
from symcell.v1.simulation_pb2 import Fields, SolveResponse

_MAX_FRAMES = 20
_COARSE_CELLS = 6000  # below this, straight sides would show, so mid-edge nodes are drawn too
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]


def _packed(values: NDArray[Any], dtype: str) -> str:
    return base64.b64encode(np.rint(values).astype(dtype).tobytes()).decode()


def _touching(fields: Fields, kept: NDArray[Any], fractions: NDArray[Any]) -> list[list[int]]:
    """For each frame, the x and y of each node that contact presses on."""
    pressed = np.zeros(fractions.shape[:2], bool)
    if fields.HasField("contact_pressure"):
        pressed[1:] = decode(fields.contact_pressure)[kept] > 0
    frames = zip(fractions, pressed, strict=True)
    return [np.rint(65535 * frame[nodes]).astype(int).ravel().tolist() for frame, nodes in frames]


def pack(model: Model, loadings: list[SolveResponse], repeats: int) -> dict[str, Any]:
    """Triangles, and each loading's frames from the unloaded one on.

    Positions are 16-bit fractions of a square that holds every frame, with y running down.
    Von Mises stress is an 8-bit fraction of `scale`, in MPa. A periodic cell is drawn
    repeats × repeats times: each frame has a shift for each, in the units of the positions.
    """
    points, cells, ties = model.points, model.cells, model.ties
    coarse = cells.shape[1] == 6 and len(cells) * repeats**2 < _COARSE_CELLS
    nodes, triangles = np.unique(
        cells[:, _QUARTERS] if coarse else cells[:, :3], return_inverse=True
    )
    packed = []
    for loading in loadings:
        count, fields = len(loading.strain), loading.fields
        kept = np.linspace(count - 1, 0, min(count, _MAX_FRAMES)).round().astype(int)[::-1]
        moved = decode_floats(fields.displacement, "displacement", (count, len(points), 2))
        stress = decode_floats(fields.von_mises, "von_mises", (count, len(points)))
        positions = points + np.insert(moved[kept], 0, 0, axis=0)
        shifts = np.zeros((len(positions), 1, 2))
        if ties:
            lattices = np.array([ties.deformed_lattice(frame) for frame in positions])
            shifts = places(ties.lattice, repeats) @ lattices
            # Keep the block's middle still, and the first copy inside it.
            positions -= (positions.mean(axis=1) + shifts.mean(axis=1))[:, None]
        stress = np.insert(stress[kept][:, nodes], 0, 0, axis=0)
        low = (positions.min(axis=1) + shifts.min(axis=1)).min(axis=0)
        high = (positions.max(axis=1) + shifts.max(axis=1)).max(axis=0)
        zoom = np.array([1, -1]) / (1.02 * (high - low).max())
        fractions = 0.5 + (positions - (low + high) / 2) * zoom
        poisson = loading.responses.poisson
        # A few nodes at the clamped corners would otherwise take up most of the colours.
        scale = float(np.quantile(stress, 0.995, axis=1).max()) or 1.0
        packed.append(
            {
                "strain": [0, *(loading.strain[i] for i in kept)],
                "stress": [0, *(loading.responses.stress[i] for i in kept)],
                "poisson": [None, *(poisson[i] if poisson else None for i in kept)],
                "scale": scale,
                "shifts": np.rint(65535 * shifts * zoom).astype(int).tolist(),
                "touching": _touching(fields, kept, fractions),
                "positions": _packed(65535 * fractions[:, nodes], "<u2"),
                "vonMises": _packed(255 * (stress / scale).clip(0, 1), "u1"),
            }
        )
    wide = len(nodes) > 65535
    return {
        "triangles": _packed(triangles, "<u4" if wide else "<u2"),
        "wide": wide,
        "loadings": packed,
    }
