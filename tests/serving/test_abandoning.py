"""Long loops look often for a caller that has gone, and stop at the first look that finds so."""

import sys
import threading
from collections import Counter

import numpy as np
import pytest
from tests.meshes import problem, rectangle

from symcell.geometry.designs import geometry_of
from symcell.geometry.plane import features
from symcell.geometry.service import GeometryService
from symcell.numerics import cancellation, sharing
from symcell.serving.settings import Settings
from symcell.simulation.service import SimulationService
from symcell.v1 import arrays
from symcell.v1 import geometry_pb2 as gpb
from symcell.v1 import simulation_pb2 as spb

SPEC = {"group": "p1", "tiles": 4, "size_mm": 80, "flow": {"time_steps": 2}}
PORES = 16


@pytest.fixture(scope="module")
def geometry():
    service = GeometryService(Settings.local())
    yield service
    service.triangulator.close()


@pytest.fixture(scope="module")
def design(geometry):
    return geometry.InitializeDesign(gpb.InitializeDesignRequest(spec=SPEC), None).design


def looks(method, request):
    """How often each function looks, in a call that is left to finish."""
    lookers = []

    def wanted():
        lookers.append(sys._getframe(2).f_code.co_name)
        return True

    with cancellation.only_while(wanted):
        method(request, None)
    return Counter(lookers)


def test_geometry_looks_at_every_pore_and_every_block_of_points(geometry, design):
    other = gpb.InitializeDesignRequest(spec=SPEC | {"solid_fraction": 0.6})
    found = looks(geometry.InitializeDesign, other)
    assert min(found[name] for name in ("cover", "_separated", "_spline")) >= PORES
    found = looks(geometry.TraceOutline, gpb.TraceOutlineRequest(design=design))
    assert found["reference_points"] >= 2 * PORES and found["_pairs"]
    found = looks(geometry.EstimateMesh, gpb.EstimateMeshRequest(design=design))
    assert found["graded"] >= PORES and found["_width"]
    points = arrays.encode(np.zeros((20 * 512, 2)))
    found = looks(geometry.FlowPoints, gpb.FlowPointsRequest(design=design, points=points))
    assert found["work"] == 20


def test_small_blocks_of_pairs_change_no_measure_or_gradient(geometry, design, monkeypatch):
    shape = geometry_of(design, geometry._shared).shape()
    pores, _ = shape.trace(1e-2)

    def measured(*_):
        value, gradient, *_ = features.penalty(pores, shape.reference.domain, 0.3)
        assert value > 0
        results.append([value, *features.narrowest(pores, shape.reference.domain, 1), *gradient])

    results = []
    whole = looks(measured, None)["_pairs"]
    monkeypatch.setattr(features, "_BLOCK_PAIRS", 5000)
    assert looks(measured, None)["_pairs"] > 10 * whole
    np.testing.assert_allclose(*results, rtol=1e-12, atol=1e-12)


def test_a_solve_looks_at_every_iteration_and_share_of_a_factorisation_and_stops_at_once():
    service = SimulationService(Settings.local())
    request = spb.SolveRequest(problem=problem(*rectangle(1, 1, 24, 24), [0.01]))
    work, found = service.Solve(request, None).work, looks(service.Solve, request)
    assert found["minimise"] > work.iterations and found["eliminate"] >= 2 * work.factorisations
    assert found["back_substitute"] == work.back_substitutions > 0
    for allowed in 0, found.total() // 2, found.total() - 1:
        answers = iter([True] * allowed + [False] * 2)  # one refusal for each thread, and no more
        with cancellation.only_while(answers.__next__), pytest.raises(cancellation.Abandoned):
            service.Solve(request, None)


def test_both_of_the_sharing_threads_stop_at_their_next_job(monkeypatch):
    monkeypatch.setattr(sharing, "cores", lambda: 2)
    gone, done = threading.Event(), []
    both = threading.Barrier(2, gone.set)
    caller, helper_looked = threading.get_ident(), threading.Event()

    def job(number):
        done.append(number)
        both.wait(600)
        if threading.get_ident() == caller:  # so that the helper has to notice by itself
            helper_looked.wait(600)

    def wanted():
        if gone.is_set():
            helper_looked.set()
        return not gone.is_set()

    with cancellation.only_while(wanted), pytest.raises(cancellation.Abandoned):
        sharing.share(job, [(number,) for number in range(100)])
    assert sorted(done) == [0, 1]
