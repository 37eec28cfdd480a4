"""What the default method works out about a problem before it starts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics import divide
from .._selection import median
from ..operators.gram import GramInverse
from ..problem import Problem


class Geometry(NamedTuple):
    log_gain: Array  # log row energy
    inverse: GramInverse  # of A^H diag(problem.row_weights) A
    level: Array  # for each group of rows, the typical y on a row of unit energy
    freedom: Array  # real unknowns for each valid measurement


def grouped(problem: Problem, values: Array) -> Array:
    """Rows that share a noise model, along the second axis: a frame of a microscope, or all."""
    return values.reshape(len(values) if problem.A._localised else 1, -1)


def survey(problem: Problem) -> Geometry:
    energies = jnp.where(problem.valid, problem.row_energies, 1)
    inverse = problem.A._gram_inverse(problem.row_weights, problem.real)

    evened = grouped(problem, problem.readings / energies)
    typical = jax.vmap(median)(evened, evened > 0)[:, None] / problem.median_to_mean
    return Geometry(
        jnp.log(energies),
        inverse,
        jnp.where(typical > 0, typical, 1),
        divide(problem.freedom(inverse.rank), problem.count),
    )
