"""What a lattice in 3D adds to its verification: its stiffness, and a test of longer modes."""

from contextlib import suppress

import numpy as np

from symcell.optimization.objectives.base import Experiment
from symcell.optimization.problem.model import LoadCase
from symcell.optimization.remote import call
from symcell.optimization.verify.mesh_study import MeshStudy
from symcell.v1.geometry_pb2 import CreateMeshRequest
from symcell.v1.simulation_pb2 import LongerMode, SolveRequest

UNTESTED = (
    "In 3D, buckling is tested in modes of one and two primitive cells and in very long waves, but "
    "not in the lengths between."
)
_SMALL_STRAIN, _EARLIER = 0.002, 0.9


def stiffness(study: MeshStudy) -> list[float]:
    """On the last mesh."""
    last = study.meshes[-1]
    with suppress(StopIteration):
        return list(next(one.responses.stiffness for one in last.replies if not one.strain))
    (problem,) = study.model.problems(last.mesh, [LoadCase(Experiment())])
    return list(
        call(study.model.simulation.Solve, SolveRequest(problem=problem)).responses.stiffness
    )


def may_buckle(case: LoadCase) -> bool:
    return (
        bool(case.experiment.deformation_gradient) or min(case.strains, default=0) < -_SMALL_STRAIN
    )


def longer_modes(study: MeshStudy) -> list[LongerMode]:
    """Where 2 × 2 × 2 of the first mesh buckle sooner than one does. The wave is not known."""
    model, first, found = study.model, study.meshes[0], []
    for case, alone in zip(first.plan.cases, first.replies, strict=True):
        if not may_buckle(case):
            continue
        request = CreateMeshRequest(design=model.design(study.theta), cells=2)
        own = abs(alone.stability.critical_strain) or np.inf
        reach = np.sign(case.strains[-1]) * min(_EARLIER * own, abs(case.strains[-1]))
        if case.experiment.deformation_gradient:
            reach = case.strains[-1]
        (problem,) = model.problems(
            call(model.geometry.CreateMesh, request).mesh, [case.through((reach,))]
        )
        block = call(
            model.simulation.Solve, SolveRequest(problem=problem, tolerance=1e-4)
        ).stability
        if block.HasField("critical_strain") and abs(block.critical_strain) < _EARLIER * own:
            found.append(LongerMode(strain=block.critical_strain))
    return found
