"""Does `mesh_error` cover the change to a much finer mesh? See "Mesh error" in docs/method.md.

python -m tests.benchmarks.mesh_study [NAME ...]    the gallery's designs; the plane ones by default

Each design's row is kept in out/mesh-study/, so an interrupted study goes on where it stopped.
"""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np
from scripts.gallery import GALLERY
from tests.benchmarks.timing import local

from symcell.client.files.design import load_design
from symcell.optimization.problem.loss import peak_stretch
from symcell.optimization.remote import RemoteModel
from symcell.optimization.verify.measurement import Verifier

OUT = Path("out", "mesh-study")
GROWTH = 5


def study(client, folder):
    design = load_design(folder)
    spec = design.spec
    check = Verifier(RemoteModel(spec, client.geometry, client.simulation), np.array(design.theta))
    result, study = check.outcome.result, check.studies[0]
    study.add_mesh(GROWTH, reported=False)
    (reported, finer), verified = study.meshes[-2:], result.verified
    pairs = zip(study.plan.criteria, reported.residuals, finer.residuals, strict=True)
    within = [e <= one.tolerance for e, one in zip(study.errors, spec.objective, strict=False)]
    stretch = peak_stretch(finer.solved)
    sound = stretch <= (spec.max_stretch or np.inf) and not any(s.walls_cross for s in finer.solved)
    return {
        "dofs": [*verified.mesh_dofs, finer.solved[0].dofs],
        "reached": [result.reached, bool(all(within) and sound)],
        # Each is an estimate, and the change that it should cover.
        "objective": [
            (found.mesh_error, criterion.objective.error(new - old))
            for found, (criterion, old, new) in zip(verified.objectives, pairs, strict=False)
        ],
        "peak stretch": [(verified.peak_stretch_error, stretch - verified.peak_stretch)],
        "least gap": [(verified.least_gap_error_mm, verified.least_gap_mm - finer.least_gap_mm)],
        "tolerances": [
            (e, o.tolerance) for e, o in zip(study.errors, spec.objective, strict=False)
        ],
    }


def main():
    plane = (path for path in GALLERY.glob("*/design.json") if load_design(path).spec.group)
    names = sys.argv[1:] or sorted(path.parent.name for path in plane)
    OUT.mkdir(parents=True, exist_ok=True)
    rows = {}
    with local() as client:
        for name in names:
            key = hashlib.sha256((GALLERY / name / "design.json").read_bytes()).hexdigest()[:8]
            if not (kept := OUT / f"{name}-{key}.json").exists():
                kept.write_text(json.dumps(study(client, GALLERY / name)))
            rows[name] = json.loads(
                kept.read_text(), parse_float=lambda x: float(f"{float(x):.3g}")
            )
            print(name, rows[name], flush=True)
    for kind in "objective", "peak stretch", "least gap":
        estimates, changes = np.concatenate([row[kind] for row in rows.values()]).T
        print(f"{kind}: {(changes <= estimates + 1e-9).sum()} of {len(changes)} covered")
    estimates, changes = np.concatenate([row["objective"] for row in rows.values()]).T
    print("estimate over change, quartiles:", np.percentile(estimates / changes, [25, 50, 75]))
    print("mesh error, quartiles:", np.percentile(estimates, [25, 50, 75]))
    print("verdicts that change:", [n for n, row in rows.items() if len(set(row["reached"])) > 1])


if __name__ == "__main__":
    main()
