"""One large problem, with its measurements split over every device."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from . import _devices, inputs
from ._numerics import is_traced
from .driver import Algorithm
from .operators import Operator
from .operators.diffraction import CodedDiffraction
from .operators.matrix import Dense, on_host
from .result import Result
from .solver import DEFAULT_TOL, configure, raise_if_invalid, solve_checked


def solve_sharded(
    A: Operator | ArrayLike,
    y: ArrayLike,
    method: str | Algorithm = "auto",
    *,
    real: bool | None = None,
    mask: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    max_steps: int = 1000,
    tol: ArrayLike = DEFAULT_TOL,
    key: Array | None = None,
) -> Result:
    """`solve`, with the rows of a matrix or the masks of coded diffraction split over devices.

    No device holds more than its share of A: a plain matrix goes straight from the host to
    its shards. Every process passes the same arguments, and gets the whole result.
    """
    if is_traced((A, y, mask, x0)):
        raise TypeError("solve_sharded needs concrete arrays. Under jit, pass solve sharded ones")
    A = A if isinstance(A, Operator) else on_host(A)
    real = inputs.is_real(A, real, x0)
    algorithm, settings, key = configure(A, method, real, max_steps, tol, key)
    data = inputs.measurements(A, y, mask, real)
    x0 = inputs.first_guess(A, x0, real)

    y, mask = split_rows(data.y), split_rows(data.mask)
    shared = _devices.place((x0, algorithm, settings, key), split=False)
    result = solve_checked(
        split_operator(A), data._replace(y=y, mask=mask, rows=mask), *shared, real
    )
    result, rows = _devices.fetch(result), A.output_shape[0]
    raise_if_invalid(result)
    result = replace(result, weights=result.weights[:rows], valid=result.valid[:rows])
    return jax.tree.map(jax.numpy.asarray, result)


def split_operator(A: Operator) -> Operator:
    if isinstance(A, Dense):
        return replace(A, entries=split_rows(A.entries), gain=_devices.place(A.gain, split=False))
    if isinstance(A, CodedDiffraction):
        return replace(A, masks=split_rows(A.masks), sharding=_devices.sharding(True))
    raise TypeError(
        "only a matrix or coded diffraction can be split by measurement. Use solve instead"
    )


def split_rows(values: Any) -> Array:
    """Split the first axis over the devices, evened out with zero rows, which count as masked."""
    host = np.asarray(values)
    rows = len(host) + -len(host) % jax.device_count()

    def share(index: Any) -> np.ndarray:
        first, end, _ = index[0].indices(rows)
        block = host[first:end]
        missing = end - first - len(block)
        return np.pad(block, [(0, missing)] + [(0, 0)] * (host.ndim - 1)) if missing else block

    return jax.make_array_from_callback((rows, *host.shape[1:]), _devices.sharding(True), share)
