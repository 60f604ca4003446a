"""The map and the solve in an OpenMDAO model, with OpenMDAO's own check of total derivatives."""

import numpy as np
import openmdao.api as om

from symcell.client import RemoteMap, connect
from symcell.client.openmdao import RemoteComponent

spec = {"group": "p1", "tiles": 2, "mesh": {"element_size": 0.8}}

with connect() as client:
    shape = RemoteMap(client, spec)
    solve = shape.solver(strain=[0.05], tolerance=1e-11)

    # Differences cost a solve for each design variable, so vary three mixtures of the weights.
    basis = np.random.default_rng(0).normal(size=(shape.theta.size, 3))
    mix = om.ExecComp(
        "theta = start + dot(basis, amounts)",
        theta=shape.theta,
        amounts=np.zeros(3),
        start={"val": shape.theta, "constant": True},
        basis={"val": basis, "constant": True},
        do_coloring=False,
    )

    problem = om.Problem(reports=False)
    model = problem.model
    model.add_subsystem("mix", mix, promotes=["*"])
    model.add_subsystem("map", RemoteComponent(operation=shape), promotes=["*"])
    model.add_subsystem("solve", RemoteComponent(operation=solve), promotes=["*"])
    model.add_design_var("amounts")
    model.add_design_var("material:poisson")
    model.add_objective("poisson", index=-1)
    model.add_constraint("stress", lower=0.5)
    problem.setup(mode="rev")
    problem.run_model()
    totals = problem.check_totals(form="central", step=1e-5, compact_print=True)
