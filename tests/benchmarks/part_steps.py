"""The time and the memory of a design step on a part, at about 100 and 1,000 pores.

python -m tests.benchmarks.part_steps

Each size runs in a process of its own. Times are the processor's, as medians of five steps.
"""

import multiprocessing
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from tests.benchmarks.timing import local
from tests.meshes import reference_design

from symcell.optimization.problem.loss import Loss, Penalties, Pull
from symcell.optimization.verify.mesh_study import AdaptiveModel
from symcell.v1 import specs


class Timed:
    """A stub that adds up the processor time of its calls."""

    def __init__(self, stub):
        self._stub, self.seconds = stub, 0

    def __getattr__(self, name):
        def call(request):
            started = time.process_time()
            reply = getattr(self._stub, name)(request)
            self.seconds += time.process_time() - started
            return reply

        return call


def strip(pores):
    width, height = 10 * (2 * pores) ** 0.5, 10 * (pores / 2) ** 0.5
    return reference_design(
        domain="part",
        group="p2",
        pattern="diamonds",
        width_mm=width,
        height_mm=height,
        tile_mm=10,
        solid_fraction_range=[0.3, 0.6],
        support=[{"at": [0, 0, 0, height]}],
        load=[{"at": [width, 0, width, height], "move_x_mm": width / 20, "move_y_mm": 0}],
        objective=[
            {"kind": "displacement", "at": [0, height, width, height], "axis": "y", "target": 1}
        ],
    ).spec


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(pores):
    with local() as client:
        for count in 8, pores:  # the first compiles the kernels
            before, stubs = peak_megabytes(), (Timed(client.geometry), Timed(client.simulation))
            model = AdaptiveModel(specs.resolve(strip(count)), *stubs)
            loss, rows = Loss(model.task, model), []
            at = loss.measure_afresh(model.first_weights(0))
            for _ in range(5):
                stubs[0].seconds = stubs[1].seconds = 0
                started = time.process_time()
                (slope,) = loss.gradients(at, [Pull({0: at.residuals[0]}, Penalties(0.01, 0, 0))])
                at = loss.measure(
                    model.map(at.mapped.theta - 2e-4 * np.sign(slope), at.mapped.mesh)
                )
                rows.append([time.process_time() - started, *(one.seconds for one in stubs)])
            started = time.process_time()
            model.mesh(at.mapped.theta, 0)
        times = " | ".join(f"{statistics.median(one):.2f}" for one in zip(*rows, strict=True))
        return (
            f"| {len(at.mapped.pore_sizes):,} | {at.solved[0].dofs:,} | {times} | "
            f"{time.process_time() - started:.2f} | {peak_megabytes() - before:.0f} |"
        )


def main():
    print("| pores | unknowns | step, s | geometry | solves | remesh, less gmsh | added MB |")
    print("|---" * 7 + "|")
    for pores in 100, 1000:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(process.submit(measure, pores).result(), flush=True)


if __name__ == "__main__":
    main()
