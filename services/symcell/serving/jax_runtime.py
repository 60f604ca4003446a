"""Opens a server's JAX device, and reports its compilations and its memory."""

import jax
import jax.monitoring
import scipy.linalg  # noqa: F401 (loads its BLAS, so that `start` can limit it)
from prometheus_client import Counter, Gauge
from threadpoolctl import threadpool_limits

from symcell.numerics import compiling, native
from symcell.serving import heap, programs
from symcell.serving.settings import Settings
from symcell.v1.errors import InvalidInput

COMPILATIONS = Counter("symcell_compilations", "Programs compiled by XLA.")
DEVICE_MEMORY = Gauge("symcell_device_memory_bytes", "Memory held by arrays on JAX's device.")


def start(settings: Settings) -> jax.Device:
    """Open the device that a server was told to use."""
    # Every dense product here is small, and idle BLAS threads spin against XLA's.
    threadpool_limits(1, user_api="blas")
    heap.keep_freed_memory()
    programs.keep_in(settings.program_folder, settings.program_megabytes)
    if settings.device == "cpu":
        compiling.keep_to_cpu()
    found = jax.devices()[0]
    if settings.device == "gpu" and found.platform != "gpu":
        raise InvalidInput(
            "SYMCELL_DEVICE",
            "is 'gpu', but JAX finds no GPU; install symcell[cuda] and an NVIDIA driver",
        )
    native.prepare()
    return found


def _count_compilation(event: str, duration_secs: float, **_: str | int) -> None:
    if event == "/jax/core/compile/backend_compile_duration":
        COMPILATIONS.inc()


def _memory_in_use() -> float:
    if stats := jax.devices()[0].memory_stats():
        return stats["bytes_in_use"]
    return sum(array.nbytes for array in jax.live_arrays())


jax.monitoring.register_event_duration_secs_listener(_count_compilation)
DEVICE_MEMORY.set_function(_memory_in_use)
