"""Robust phase retrieval in JAX: recover x from y = |Ax|^2 when some of y is wrong."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import (
        algorithms,
        initializers,
        io,
        losses,
        metrics,
        operators,
        simulate,
        steps,
        sweep,
        truncation,
    )
    from .batch import calibrate, solve_batch
    from .result import Result, Status
    from .sharding import solve_sharded
    from .solver import solve

__version__ = "0.1.0"

__all__ = [
    "Result",
    "Status",
    "algorithms",
    "calibrate",
    "initializers",
    "io",
    "losses",
    "metrics",
    "operators",
    "simulate",
    "solve",
    "solve_batch",
    "solve_sharded",
    "steps",
    "sweep",
    "truncation",
]

_HOMES = {
    "Result": "result",
    "Status": "result",
    "calibrate": "batch",
    "solve": "solver",
    "solve_batch": "batch",
    "solve_sharded": "sharding",
}


def __getattr__(name: str) -> Any:
    # Names load on first use, so that `jaxpr-rkld --help` does not wait for JAX.
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
