"""`jax.jit`, with the options that compile fastest on a CPU."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

from ._numerics import is_traced

# A solver is hundreds of small kernels, which XLA's older code generator compiles twice as fast.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


@cache
def _options_apply() -> bool:
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda x: x, compiler_options=_CPU_OPTIONS).lower(np.float32(0)).compile()
    except (jax.errors.JaxRuntimeError, ValueError):  # another release of XLA may lack them
        return False
    return True


def _inside_a_trace() -> bool:
    # Under jit, even an operation on constants is staged out.
    return is_traced(jax.lax.neg(np.float32(0)))


def compiled(*static: str) -> Callable[[Callable], Callable]:
    """A decorator like `jax.jit(static_argnames=static)`. Only an outermost jit takes options."""

    def decorate(function: Callable) -> Callable:
        nested = jax.jit(function, static_argnames=static)
        outermost = jax.jit(function, static_argnames=static, compiler_options=_CPU_OPTIONS)

        @wraps(function)
        def call(*args: Any) -> Any:
            plain = is_traced(args) or _inside_a_trace() or not _options_apply()
            return (nested if plain else outermost)(*args)

        return call

    return decorate
