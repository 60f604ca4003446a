"""Contact against closed forms, its cost where nothing touches, and specimens crushed to half.

python -m tests.benchmarks.crushing [NAME ...]    holes-8x8 and the gallery's compression designs
"""

import sys
from functools import partial

import numpy as np
from scripts.gallery import GALLERY
from tests.benchmarks.timing import local, seconds
from tests.meshes import arrays_of, mesh_of, rectangle, reference_mesh
from tests.simulation import contact_cases as cases

from symcell.client.files.design import load_design
from symcell.v1 import arrays


def closed_forms(client):
    for step in 0.2, 0.1, 0.05:
        width, peak = cases.errors_from_hertz(client, step, 1e-4)
        print(f"Hertz, elements of {step}: half-width {width:+.1%}, peak pressure {peak:+.1%}")
    whole, slit = (
        client.simulate(*mesh, [-0.1]).stress[0]
        for mesh in (rectangle(10, 10, 10, 10), cases.slit_block())
    )
    print(f"a closed slit carries {slit / whole:.1%} of the whole block's load")


def overhead(client):
    for name, strain in ("holes-7x7", 0.1), ("holes-8x8", -0.1):
        solves = [
            partial(client.simulate, *reference_mesh(name), strain, contact=c) for c in (1, 0)
        ]
        on, off = np.transpose([[seconds(solve) for solve in solves] for _ in range(61)])
        low, middle, high = np.percentile(on / off - 1, [25, 50, 75])
        print(f"{name} to {strain}: {middle:+.1%} with contact; quartiles {low:+.1%}, {high:+.1%}")


def crush(client, name):
    options = {"fields": True}
    if name.startswith("holes"):
        points, cells = reference_mesh(name)
    else:
        design = load_design(GALLERY / name)
        mesh = mesh_of(client, design, cells=2 * (design.spec.domain == "cell"))
        points, cells = arrays_of(mesh)
        options["lattice"] = arrays.decode(mesh.lattice) if mesh.cells else None
    slight, found = (client.simulate(points, cells, s, **options) for s in (-0.1, -0.5))
    platens = options.get("lattice") is None
    overlap = any(cases.overlaps(points + moved, cells, platens) for moved in found.displacement)
    print(
        f"{name}, {found.dofs} unknowns: {slight.response.work.seconds:.2f} s to 10%, "
        f"{found.response.work.seconds:.3g} s to 50%; first contact at "
        f"{found.first_contact_strain or np.nan:.3f}; {'OVERLAP' if overlap else 'no overlap'}",
        flush=True,
    )


def compressed():
    for path in sorted(GALLERY.glob("*/design.json")):
        spec = load_design(path.parent).spec
        if spec.group and any(min(one.strain, default=0) < 0 for one in spec.objective):
            yield path.parent.name


def main():
    with local() as client:
        if not sys.argv[1:]:
            closed_forms(client)
            overhead(client)
        for name in sys.argv[1:] or ["holes-8x8", *compressed()]:
            crush(client, name)


if __name__ == "__main__":
    main()
