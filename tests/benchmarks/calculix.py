"""Solves parts and blocks again with CalculiX, from their exported INP files.

    python -m tests.benchmarks.calculix [FOLDER ...]    the gallery's morphing edge by default

Each objective's displacements or forces are set beside symcell's own 3D solve of the same plane
mesh, and beside the verified ones. A block's are set beside the verified ones alone.
It exits with 1 if CalculiX is over 2% from the latter.
"""

import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np
from tests import calculix
from tests.benchmarks.sheets import ROOT, connected
from tests.meshes import problem, solve

from symcell.client import DesignResult, shapes
from symcell.client.export.request import case_files, export_request
from symcell.client.files.meshes.write import Model
from symcell.client.reports.curves import Scales
from symcell.v1 import specs

TOLERANCE = 0.02


def by_calculix(spec, index, strains, times, printed):
    wanted = spec.objective[index]
    if wanted.kind in specs.MEASURED_AT_EDGES:
        return calculix.displacements(printed, spec, index)[np.abs(times - 1).argmin()]
    shares = np.divide(strains, specs.full_strain(spec, wanted.case))
    return 2 * np.interp(shares, times, calculix.forces(printed, spec, wanted.case))


def by_symcell(client, model, index, strains):
    spec, case = model.spec, model.spec.objective[index].case
    keys = {"material": spec.material, "setup": model.part.setup(case)}
    posed = problem(model.points, model.cells, strains, **keys)
    solid = solve(client, posed, extrusion={"thickness": spec.thickness_mm, "layers": 2}).extruded
    probes = [solid.solid.probes[number].values[-1] for number in specs.probe_numbers(spec, index)]
    stress = np.interp(np.abs(strains), np.abs(solid.strain), solid.solid.stress)
    return probes or Scales.of_case(spec, case).y(stress)


def difference(found, reference):
    """The largest difference, over the largest value."""
    return np.abs(np.subtract(found, reference)).max() / np.abs(reference).max()


def differences(client, result, refinement, folder):
    """Print each objective's values, and yield how far CalculiX is from the verified ones."""
    spec, path = result.design.spec, folder / "part.inp"
    result.export(path, refinement=refinement, server=client)
    meshed = (
        shapes.even_mesh(client, result.design, 0, refinement) if refinement else result.outcome
    )
    model = Model.of(meshed.mesh, spec=spec)
    for case, file in case_files(path, export_request(result.design, path, None)).items():
        start, solved = time.monotonic(), calculix.run(file)
        print(f"  {file.name}: {len(model.cells):,} triangles, {time.monotonic() - start:.0f} s")
        for index, found in enumerate(result.verified.objectives):
            if spec.objective[index].case != case or not found.strain:
                continue
            theirs = by_calculix(spec, index, found.strain, *solved)
            verified = found.displacement_mm or Scales.of_case(spec, case).y(found.stress)
            ours = by_symcell(client, model, index, list(found.strain))
            print(f"  objective[{index}] ({found.kind}), {'mm' if found.displacement_mm else 'N'}")
            for name, values in ("CalculiX", theirs), ("same mesh", ours), ("verified", verified):
                numbers = " ".join(f"{value:9.4g}" for value in values)
                print(f"    {name:9} {numbers}   {difference(theirs, values):.2%}", flush=True)
            yield difference(theirs, verified)


def block_differences(client, result, refinement, folder):
    """As `differences`, for a block's force at the end of each objective's loading."""
    spec, path = result.design.spec, folder / "block.inp"
    result.export(path, refinement=refinement, server=client)
    for index, found in enumerate(result.verified.objectives):
        if found.strain:
            start = time.monotonic()
            theirs = calculix.block_force(path, spec, found.strain[-1])
            print(
                f"  objective[{index}] ({found.kind}): CalculiX {theirs:.4g} N in "
                f"{time.monotonic() - start:.0f} s, verified {found.force_n[-1]:.4g} N"
            )
            yield difference(theirs, found.force_n[-1])


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--refinement", type=float, help="As in `symcell export`.")
def main(folders, refinement):
    found = []
    with connected() as client:
        for folder in folders or [ROOT / "docs" / "gallery" / "part-morphing-edge"]:
            print(folder.name, flush=True)
            result = DesignResult.load(folder, verify=True, server=client)
            spec = result.design.spec
            if not ((spec.outline and spec.thickness_mm) or (spec.cells and spec.top != "sliding")):
                raise click.UsageError(
                    f"{folder} is not a part with a thickness, or a guided block"
                )
            compare = block_differences if spec.cells else differences
            with tempfile.TemporaryDirectory() as scratch:
                found += compare(client, result, refinement, Path(scratch))
    sys.exit(bool(max(found) > TOLERANCE))


if __name__ == "__main__":
    main()
