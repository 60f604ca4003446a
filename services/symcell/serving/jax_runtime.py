"""Sets JAX up for a server. Call `configure` before the first computation."""

import functools
import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.monitoring
import scipy.linalg  # noqa: F401 (loads its BLAS, so that `start` can limit it)
from prometheus_client import Counter, Gauge
from threadpoolctl import threadpool_limits

from symcell.serving import heap
from symcell.v1.errors import InvalidInput

P = ParamSpec("P")
R = TypeVar("R")

COMPILATIONS = Counter("symcell_compilations", "Programs compiled by XLA.")
DEVICE_MEMORY = Gauge("symcell_device_memory_bytes", "Memory held by arrays on JAX's device.")


@functools.cache
def configure() -> None:
    """Use float64, take GPU memory only as it is needed, and count compilations."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jax.config.update("jax_enable_x64", True)
    # Kernels take about 0.1 ms, and a hand-over to another thread costs as much again.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    jax.monitoring.register_event_duration_secs_listener(_count_compilation)
    DEVICE_MEMORY.set_function(_memory_in_use)


def jit(function: Callable[P, R]) -> Callable[P, R]:
    """`jax.jit` for a hot kernel, which may be called only from outside any other."""
    compiled = functools.cache(lambda: jax.jit(function, compiler_options=_fast_options()))
    return functools.wraps(function)(lambda *args, **kwargs: compiled()(*args, **kwargs))


@functools.cache
def _fast_options() -> dict[str, bool]:
    """XLA's newer CPU emitter leaves a fusion that ends in a concatenation unvectorised."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options)()
    except jax.errors.JaxRuntimeError:  # a release that has dropped the older emitter
        return {}
    return options


def start(device: str) -> jax.Device:
    """Open the device that a server was told to use: "auto", "cpu" or "gpu"."""
    # Every dense product here is small, and idle BLAS threads spin against XLA's.
    threadpool_limits(1, user_api="blas")
    heap.keep_freed_memory()
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    found = jax.devices()[0]
    if device == "gpu" and found.platform != "gpu":
        raise InvalidInput(
            "SYMCELL_DEVICE",
            "is 'gpu', but JAX finds no GPU; install symcell[cuda] and an NVIDIA driver",
        )
    return found


def _count_compilation(event: str, duration_secs: float, **_: str | int) -> None:
    if event == "/jax/core/compile/backend_compile_duration":
        COMPILATIONS.inc()


def _memory_in_use() -> float:
    if stats := jax.devices()[0].memory_stats():
        return stats["bytes_in_use"]
    return sum(array.nbytes for array in jax.live_arrays())
