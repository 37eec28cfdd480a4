"""Attempts in single precision until one explains the data, then the best one is finished."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .. import initializers
from .._lanczos import top_eigenvector
from .._numerics import abs2, choose, divide, inner, noise_like, sqrt, subkey, times, with_precision
from ..driver import Algorithm, Assessment, Run, Settings, begin, drive
from ..problem import Problem
from ..verdict import field_error
from . import descent, noise
from .descent import Descent
from .geometry import Geometry, survey
from .propagation import propagate

_DESCENT_STEPS = 100  # for each attempt
# Steps this far below the noise level end an attempt, and the final descent.
_SLACK, _FINAL_SLACK = 0.01, 1e-6
_BETTER = 2e-3  # a later attempt must lower the cost by this much, so that ties keep the first

# Retries take turns through these beliefs: confidence in the start, and share of outliers.
_BELIEFS = np.array([(0.3, 0.01), (0.6, 0.1), (0.3, 0.35)], np.float32)
_FLAT_ATTEMPT = 2


class Attempt(NamedTuple):
    origin: Array
    variance_bound: Array
    run: Run
    cost: Array
    error: Array  # estimated, relative, of the field


class Search(NamedTuple):
    best: Attempt
    tried: Array
    confirmations: Array  # later attempts that ended at the best one's x


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Auto(Algorithm):
    attempts: int = field(metadata={"static": True})

    def run(
        self, problem: Problem, x0: Array | None, key: Array, settings: Settings
    ) -> tuple[Run, Assessment]:
        geometry = survey(problem)
        rough = (problem.with_precision(np.float32), *with_precision((geometry, x0), np.float32))
        best = lax.stop_gradient(self._search(*lax.stop_gradient(rough), key, settings))
        best = with_precision(best, problem.dtype)

        if settings.fixed_length or settings.record is not None:
            # Retrace the winning descent, so that every step is seen and can be differentiated.
            run = begin(
                descent.start(problem, geometry, best.origin, best.variance_bound), settings
            )
        else:
            state: Descent = best.run.state
            run = best.run._replace(
                state=state._replace(field=problem.A(state.x), power=0 * state.power)
            )
        slack = _SLACK / 3 if problem.A._localised else _FINAL_SLACK
        run = drive(partial(descent.step, geometry, slack), problem, run, settings)
        return run, descent.assess(problem, geometry, run.state)

    def _search(
        self, problem: Problem, geometry: Geometry, x0: Array | None, key: Array, settings: Settings
    ) -> Attempt:
        tol = settings.tol.astype(np.float32)
        settings = replace(settings, tol=tol, record=None, fixed_length=False)
        attempt = partial(_attempt, problem, geometry, x0, key, settings)
        if self.attempts == 1 or settings.max_steps == 0 or problem.A._localised:
            return attempt(jnp.int32(0))

        def unsettled(search: Search) -> Array:
            error = search.best.error
            # The noisier the best fit, the more often it must be found again.
            needed = jnp.where(error < 0.02, 0, jnp.where(error < 0.1, 1, 3))
            hopeful = (search.confirmations < needed) & jnp.any(problem.readings > 0)
            return (search.tried == 0) | (hopeful & (search.tried < self.attempts))

        def try_again(search: Search) -> Search:
            new, best = attempt(search.tried), search.best
            same = (
                _distance(new.run.state.field, best.run.state.field)
                < jnp.minimum(best.error, 0.3) / 2
            )
            better = (new.cost < best.cost - _BETTER) | (search.tried == 0)
            confirmations = jnp.where(
                same, search.confirmations + 1, search.confirmations * ~better
            )
            return Search(choose(better, new, best), search.tried + 1, confirmations)

        zero = jnp.int32(0)
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, zero))
        return lax.while_loop(unsettled, try_again, Search(blank, zero, zero)).best


def _attempt(
    problem: Problem,
    geometry: Geometry,
    x0: Array | None,
    key: Array,
    settings: Settings,
    index: Array,
) -> Attempt:
    """A start and a descent. Most retries pass messages in between, for longer each time."""
    bound = jnp.float32(jnp.inf)
    if problem.A._localised:
        x = initializers.flat()(problem, key) if x0 is None else x0
    else:
        confidence, outlier_share = jnp.asarray(_BELIEFS)[index % len(_BELIEFS)]
        steps = jnp.where((index == 0) | (index == _FLAT_ATTEMPT), 0, 50 + 15 * index)
        steps = jnp.minimum(steps, settings.max_steps)
        x = _spectral_start(problem, geometry, subkey(key, index))
        # Positive images are near a constant, where a spectral start may see nothing at all.
        x = jnp.where(index == _FLAT_ATTEMPT, 1, x)
        x, bound = propagate(problem, geometry, x, confidence, outlier_share, steps)
        if x0 is not None:
            x = jnp.where(index == 0, x0, x)

    run = begin(descent.start(problem, geometry, x, bound), settings)
    run = drive(partial(descent.step, geometry, _SLACK), problem, run, settings, _DESCENT_STEPS)
    cost = noise.cost(
        run.state.noise, descent.rows(problem, geometry, run.state.field), geometry.freedom
    )
    fit = descent.assess(problem, geometry, run.state)
    misfit = 0.6745 * descent.noise_level(geometry, run.state.noise)
    error, _ = field_error(problem, fit.predicted, misfit, problem.freedom(geometry.inverse.rank))
    return Attempt(x, bound, run, jnp.where(jnp.isfinite(cost), cost, jnp.inf), error)


def _spectral_start(problem: Problem, geometry: Geometry, key: Array) -> Array:
    """Weights 1 - 1 / (t + 0.15) are nearly optimal, and no outlier can raise them above 1."""
    t = problem.y * problem.row_weights / geometry.level.reshape(())
    h = jnp.where(problem.valid, problem.row_weights * (1 - 1 / (t + 0.15)), 0)
    guess = noise_like(key, problem.A.input_shape, problem.dtype)
    # A random guess overlaps x by 1 / sqrt(N), so larger problems need more steps.
    steps = max(10, 3 * problem.unknowns.bit_length() - 23)
    return top_eigenvector(
        lambda v: problem.adjoint(times(h, problem.A(v))), guess, steps, geometry.inverse
    )


def _distance(u: Array, v: Array) -> Array:
    """Roughly the relative distance between two fields, whatever their global phases."""
    overlap = divide(abs2(jnp.sum(u.conj() * v)), inner(u, u) * inner(v, v))
    return sqrt(1 - overlap)
