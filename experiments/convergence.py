"""Error against iteration, on clean coded diffraction patterns."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

import jaxpr_rkld as pr
from jaxpr_rkld.algorithms import Algorithm

from . import methods, plots, synthetic, tables
from .study import Study
from .synthetic import Family


def trial(key: Array, family: Family, method: Algorithm, steps: np.ndarray) -> Array:
    problem = synthetic.draw(key, family, {})
    error = Partial(pr.metrics.relative_error, problem.x)
    result = synthetic.solve(problem, family, method, tol=0, record=error)
    return jnp.asarray(result.recorded)[steps - 1]


def run(study: Study) -> None:
    family = Family("cdp", study.pick(512, 128, 8), 5, max_steps=study.pick(1000, 1000, 40))
    steps = np.r_[1, 20 : family.max_steps + 1 : 20]
    for name in study.compared("rkld-wf", "wf", "wf-poisson", "rwf"):
        one = partial(trial, family=family, method=methods.build(name), steps=steps)
        errors = study.sweep(f"convergence {name}", one, study.pick(100, 10, 2)).T
        rows = tables.curve(name, "mean", steps, errors, tables.mean)
        study.save("convergence", rows + tables.curve(name, "median", steps, errors, tables.median))


def draw(study: Study) -> None:
    rows = study.load("convergence")
    figure, axes = plots.panels(2)
    for panel, statistic in zip(axes, ("mean", "median"), strict=True):
        ylabel = f"{statistic} relative error"
        plots.curves(panel, rows, statistic, xlabel="step", ylabel=ylabel, yscale="log")
    note = f"Simulated: clean CDP, complex x, L = 5, {rows[0].trials} trials. {plots.INTERVALS}"
    plots.save(study, figure, "convergence", "Error against iteration", note)
