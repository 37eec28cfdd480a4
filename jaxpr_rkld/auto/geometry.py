"""What the default method works out about a problem before it starts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics import divide
from .._selection import median
from ..initializers import flat
from ..operators.gram import GramInverse
from ..problem import Problem

# Dim frames hold the fine detail, so they count for more than their light: level^-0.2. Weighting
# them fully, by 1 / level, loses the coarse picture that they need as a reference.
_EMPHASIS = -0.2
_SAMPLE = 8192


class Geometry(NamedTuple):
    log_gain: Array  # log row energy
    inverse: GramInverse  # of A^H diag(problem.row_weights * emphasis) A
    level: Array  # for each group of rows, the typical y on a row of unit energy
    emphasis: Array  # each group's weight in the loss
    darkest: Array  # the lowest reading, if that is negative
    anchor: Array | None  # for a microscope, the field of an empty slide
    freedom: Array  # real unknowns for each valid measurement


def grouped(problem: Problem, values: Array) -> Array:
    """Rows that share a noise model, along the second axis: a frame of a microscope, or all."""
    return values.reshape(len(values) if problem.A._localised else 1, -1)


def sample(values: Array) -> Array:
    """Enough of each group to learn a few numbers from."""
    groups, size = values.shape
    stride = size // max(_SAMPLE // groups, 512)
    if stride <= 1:
        return values
    # Jitter keeps the sample from falling in step with an image's columns, or with a mask.
    starts = np.arange(0, size - stride + 1, stride, dtype=np.int32)
    return values[:, starts + np.random.default_rng(0).integers(0, stride, len(starts), np.int32)]


def survey(problem: Problem) -> Geometry:
    energies = jnp.where(problem.valid, problem.row_energies, 1)
    evened = sample(grouped(problem, problem.readings / energies))
    level = jax.vmap(median)(evened, evened > 0)[:, None] / problem.median_to_mean
    level = jnp.where(level > 0, level, 1)
    emphasis = jnp.ones((1, 1), level.dtype)
    if len(level) > 1:
        emphasis = jnp.maximum(level / jnp.max(level), 1e-6) ** _EMPHASIS
    weights = (emphasis * grouped(problem, problem.row_weights)).reshape(energies.shape)
    inverse = lax.stop_gradient(problem.A._gram_inverse(lax.stop_gradient(weights), problem.real))
    darkest = jnp.min(problem.readings, initial=0)
    freedom = divide(problem.freedom(inverse.rank), problem.count)
    anchor = problem.A(flat()(problem, jax.random.key(0))) if problem.A._localised else None
    return Geometry(jnp.log(energies), inverse, level, emphasis, darkest, anchor, freedom)
