"""Every start crossed with every loss: how much of the paper's gain is the start's?"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxpr_rkld as pr

from . import methods, plots, synthetic, tables
from .study import Study
from .synthetic import Family, Setting

STARTS = (
    *("random", "classical", "truncated", "reshaped"),
    *("orthogonal", "reweighted", "rkld", "optimal"),
)
PATTERNS = (3, 4)


def trial(
    key: Array, family: Family, starts: tuple[str, ...], names: list[str], setting: Setting
) -> dict[str, Array]:
    problem = synthetic.draw(key, family, setting)

    def guess(start: str) -> Array:
        method = pr.algorithms.rwf().using(start=getattr(pr.initializers, start)())
        return synthetic.solve(problem, family, method, max_steps=0).x

    def recovers(name: str, x0: Array) -> Array:
        result = synthetic.solve(problem, family, methods.build(name), x0=x0)
        return synthetic.recovered(problem.x, result.x)

    guesses = jnp.stack([guess(start) for start in starts])
    found = {name: jax.lax.map(partial(recovers, name), guesses) for name in names}
    return found | {"start": jax.vmap(partial(pr.metrics.correlation, problem.x))(guesses)}


def run(study: Study) -> None:
    if not (names := study.selected(*methods.LOSSES, *methods.added())):
        return
    family = Family("cdp", study.pick(256, 64, 8), max(PATTERNS))
    starts = study.pick(STARTS, ("classical", "rkld", "optimal"), ("rkld",))
    one = partial(trial, family=family, starts=starts, names=names)
    grid = {"setting": {"oversampling": PATTERNS}}
    for name, values in study.sweep("starts", one, study.pick(30, 8, 2), grid).items():
        estimate = tables.mean if name == "start" else tables.share
        for index, start in enumerate(starts):
            study.save("starts", tables.curve(name, start, PATTERNS, values[..., index], estimate))


def draw(study: Study) -> None:
    rows = study.load("starts")
    names = plots.present(rows)
    starts = [start for start in STARTS if tables.select(rows, panel=start)]
    value = {row[:3]: row.value for row in rows}
    figure, axes = plots.panels(len(PATTERNS), size=(5.2, 4.2))
    for panel, patterns in zip(axes, PATTERNS, strict=True):
        shares = np.array([[value[name, start, patterns] for name in names] for start in starts])
        losses = [methods.LOSSES.get(name, name) for name in names]
        labels = [f"{start} ({value['start', start, patterns]:.2f})" for start in starts]
        look = {"xlabel": "loss", "ylabel": "start (its correlation with x)"}
        plots.heat(panel, shares, losses, labels, title=f"L = {patterns}", **look)
    note = (
        f"Simulated: clean CDP, complex x. Per cent recovered of {rows[0].trials} trials. "
        "Each loss has its own method's step rule."
    )
    plots.save(study, figure, "starts", "Every start with every loss", note)
