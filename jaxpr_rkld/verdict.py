"""Whether to believe a solution, judged from its residuals alone."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ._numerics import divide, sqrt
from ._selection import median
from .driver import Assessment
from .problem import Problem
from .result import Status

# An x unrelated to the data leaves a noise level of about 0.4, however many measurements there are.
_LARGEST_NOISE = 0.3
_LARGEST_ERROR = 0.25
_NEGLIGIBLE = 1e-5  # a residual this small is a fit, even if it exceeds a median of rounding errors


class Verdict(NamedTuple):
    weights: Array
    misfit: Array
    error_estimate: Array
    trustworthy: Array


def judge(problem: Problem, fit: Assessment, status: Array) -> Verdict:
    amplitude = sqrt(fit.predicted)
    residual = jnp.abs(sqrt(problem.y) - amplitude)
    even = sqrt(problem.row_weights)
    typical = sqrt(problem.mean(fit.predicted * problem.row_weights))
    relative = jnp.where(residual == 0, 0, jnp.minimum(residual * even / (typical + 1e-30), 1e6))
    weights = jnp.where(problem.valid & (relative < _NEGLIGIBLE), 1, jnp.nan_to_num(fit.weights))
    misfit = median(relative, problem.valid)

    # Least squares with n equations and p unknowns absorbs a share p / n of the noise's variance,
    # and passes p / (n - p) of it on to x. A complex field doubles that: phases are unmeasured.
    agreeing = jnp.sum(problem.valid & (relative <= jnp.maximum(6 * misfit, _NEGLIGIBLE)))
    agreeing, unknowns = agreeing.astype(misfit.dtype), problem.freedom(fit.rank)
    spare = jnp.maximum(agreeing - unknowns, 0)
    noise = misfit / 0.6745 * sqrt(divide(agreeing, spare))
    error = noise * sqrt((1 if problem.real_field else 2) * divide(unknowns, spare))
    error = jnp.where(spare > 0.1 * unknowns, jnp.minimum(error, 1), 1)
    error = jnp.where(noise < _LARGEST_NOISE, error, jnp.maximum(error, jnp.minimum(2 * noise, 1)))

    sound = (status != Status.DIVERGED.value) & (status != Status.INVALID_INPUT.value)
    return Verdict(weights, misfit, error, sound & (error < _LARGEST_ERROR))
