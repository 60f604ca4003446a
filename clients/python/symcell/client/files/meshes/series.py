"""Displacement and stress at every increment, as a series for ParaView."""

from pathlib import Path

import meshio
import numpy as np

from symcell.client.files.atomic import replacing, write_text
from symcell.client.files.meshes.write import CELL_KINDS, as_3d
from symcell.client.meshes.simplices import Simplices
from symcell.client.simulation import Simulation

INDEX = "fields.pvd"
FRAMES = "fields-[0-9][0-9][0-9][0-9]*.vtu"
_FIELDS = ("displacement", "cauchy_stress", "von_mises", "thickness_stretch", "contact_pressure")


def write_series(folder: Path, mesh: Simplices, result: Simulation) -> Path:
    """Write a frame for the unloaded state and each increment, and return their index.

    A frame's time is the size of its strain, so that time runs forwards in compression too.
    """
    fields = {
        name: np.insert(values, 0, 1 if name == "thickness_stretch" else 0, axis=0)
        for name in _FIELDS
        if (values := getattr(result, name)) is not None
    }
    cells = [(CELL_KINDS[mesh.cells.shape[1]], mesh.cells)]
    (folder / INDEX).unlink(missing_ok=True)
    for stale in folder.glob(FRAMES):
        if stale.stem.removeprefix("fields-").isdigit():  # any other is the user's own copy
            stale.unlink()
    entries = []
    for frame, time in enumerate(np.abs([0, *result.strain])):
        data = {name: values[frame] for name, values in fields.items()}
        data["displacement"] = as_3d(data["displacement"])
        if (stress := data.get("cauchy_stress")) is not None:
            # ParaView's symmetric tensors run xx, yy, zz, xy, yz, xz.
            data["cauchy_stress"] = np.pad(stress, ((0, 0), (0, 6 - stress.shape[-1])))
        name = f"fields-{frame:04}.vtu"
        with replacing(folder / name) as partial:
            meshio.vtu.write(partial, meshio.Mesh(as_3d(mesh.points), cells, point_data=data))
        entries.append(f'    <DataSet timestep="{time:.12g}" file="{name}"/>\n')
    write_text(
        folder / INDEX,
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
        f"  <Collection>\n{''.join(entries)}  </Collection>\n</VTKFile>\n",
    )
    return folder / INDEX
