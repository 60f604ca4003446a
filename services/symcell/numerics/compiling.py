"""Compiles JAX kernels. Importing this module sets JAX to float64."""

import functools
import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import jax
import jaxlib

P = ParamSpec("P")
R = TypeVar("R")

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
if "XLA_PYTHON_CLIENT_MEM_FRACTION" not in os.environ:  # JAX refuses the two names together
    # Even without preallocation, XLA would stop at 75% of a GPU. CUDA's libraries need the rest.
    os.environ.setdefault("XLA_CLIENT_MEM_FRACTION", "0.95")
if jaxlib.__version__ in ("0.10.2", "0.11.0"):
    # These hand sums on the CPU to YNNPACK, which gets some wrong and crashes on others:
    # https://github.com/jax-ml/jax/issues/39103 and 39257.
    os.environ["XLA_FLAGS"] = " ".join(
        ["--xla_cpu_experimental_ynn_fusion_type=-reduce", *os.environ.get("XLA_FLAGS", "").split()]
    )
jax.config.update("jax_enable_x64", True)
# Kernels take about 0.1 ms, and a hand-over to another thread costs as much again.
jax.config.update("jax_cpu_enable_async_dispatch", False)


def keep_to_cpu() -> None:
    """Never open a GPU. A device that a service in this process has opened already stays in use."""
    jax.config.update("jax_platforms", "cpu")


def jit(function: Callable[P, R]) -> Callable[P, R]:
    """`jax.jit` for a hot kernel, which may be called only from outside any other."""
    compiled = functools.cache(lambda: jax.jit(function, compiler_options=_fast_options()))
    return functools.wraps(function)(lambda *args, **kwargs: compiled()(*args, **kwargs))


def traced_once(function: Callable[P, R]) -> Callable[P, R]:
    """For a part of several kernels. Python then runs it once, which shortens a process's start."""
    return cast(Callable[P, R], jax.jit(function, inline=True))


@functools.cache
def _fast_options() -> dict[str, bool]:
    """XLA's newer CPU emitter leaves a fusion that ends in a concatenation unvectorised."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options)()
    except jax.errors.JaxRuntimeError:  # a release that has dropped the older emitter
        return {}
    return options
