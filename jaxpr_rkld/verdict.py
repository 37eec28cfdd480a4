"""Whether to believe a solution, judged from its residuals alone."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ._numerics import divide, sqrt
from .problem import Problem
from .result import Status


class Verdict(NamedTuple):
    weights: Array
    misfit: Array
    error_estimate: Array
    trustworthy: Array


def judge(problem: Problem, predicted: Array, weights: Array, status: Array) -> Verdict:
    residual = jnp.abs(sqrt(problem.y) - sqrt(predicted))
    misfit = problem.median(residual)
    return Verdict(weights, misfit, misfit, (misfit < 0.1) & (status == 0))
