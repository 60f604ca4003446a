"""What symcell asks of XLA, which reads its settings once in each process."""

import json
import os
import subprocess
import sys

_SCRIPT = """
import json, jax, numpy
from jaxlib import xla_client
from symcell.numerics import compiling

rows = numpy.random.default_rng(0).normal(size=(16_385, 3))
turn = numpy.linalg.qr(rows[:3])[0]
squares = jax.vmap(lambda row: ((jax.numpy.asarray(turn) @ row) ** 2).sum())
errors = [abs(jit(squares)(rows) - (rows**2).sum(1)).max() for jit in (jax.jit, compiling.jit)]
print(json.dumps([float(max(errors)), xla_client.generate_pjrt_gpu_plugin_options()]))
"""


def started(**variables):
    kept = {name: text for name, text in os.environ.items() if not name.startswith("XLA_")}
    return json.loads(
        subprocess.check_output([sys.executable, "-c", _SCRIPT], env=kept | variables)
    )


def test_long_sums_of_products_are_right_and_most_of_a_gpu_may_be_used():
    error, gpu = started()  # jaxlib 0.10.2 gets the last row wrong, unless it is told otherwise
    assert error < 1e-12
    assert gpu["memory_fraction"] == 0.95 and not gpu["preallocate"]


def test_a_user_s_own_settings_are_kept():
    flags = "--xla_cpu_enable_fast_math=false"
    error, gpu = started(XLA_FLAGS=flags, XLA_PYTHON_CLIENT_MEM_FRACTION="0.5")
    assert error < 1e-12 and gpu["memory_fraction"] == 0.5
