"""The orthogonality claim: as some y go to zero, how small does each loss make its predictions?

A twentieth of the measurements are dimmed, so no signal fits them all. Each loss is minimised
by backtracking from the same start.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxpr_rkld as pr
from jaxpr_rkld.algorithms import Algorithm, GradientFlow

from . import methods, plots, synthetic, tables
from .study import Study
from .synthetic import Family

DIMMING = 10.0 ** np.arange(-8, 1)
EVERY = 20


def trial(key: Array, family: Family, method: Algorithm, dimming: Array) -> dict[str, Array]:
    problem = synthetic.draw(key, family, {})
    dimmed = np.arange(problem.y.size).reshape(problem.y.shape) % EVERY == 0
    damaged = problem._replace(y=jnp.where(dimmed, dimming * problem.y, problem.y))
    z = synthetic.solve(damaged, family, method, tol=1e-7).x
    predicted = pr.simulate.intensities(problem.A, z)
    return {
        "prediction": jnp.sum(predicted[dimmed]) / jnp.sum(problem.y[dimmed]),
        "error": pr.metrics.relative_error(problem.x, z),
    }


def run(study: Study) -> None:
    family = Family("cdp", study.pick(128, 64, 8), 8)
    for name in study.selected(*methods.LOSSES, *methods.added()):
        method = methods.build(name)
        if isinstance(method, GradientFlow):
            method = method.using(start=pr.initializers.classical(), step=pr.steps.backtracking())
        one, seeds = partial(trial, family=family, method=method), study.pick(20, 4, 2)
        found = study.sweep(f"orthogonality {name}", one, seeds, {"dimming": DIMMING})
        for quantity, values in found.items():
            study.save("orthogonality", tables.curve(name, quantity, DIMMING, values, tables.mean))


def draw(study: Study) -> None:
    rows = study.load("orthogonality")
    figure, (left, right) = plots.panels(2)
    look = {"xlabel": "factor on the dimmed y", "xscale": "log", "xlim": (2, DIMMING[0] / 2)}
    ylabel = "their predictions / undimmed values"
    plots.curves(left, rows, "prediction", methods.LOSSES, ylabel=ylabel, yscale="log", **look)
    plots.curves(right, rows, "error", methods.LOSSES, ylabel=plots.ERROR, **look)
    note = (
        f"Simulated: CDP, complex x, L = 8, 5% of y dimmed, {rows[0].trials} trials a point. "
        f"{plots.INTERVALS}"
    )
    plots.save(study, figure, "orthogonality", "As some measurements go to zero", note)
