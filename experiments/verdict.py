"""How often the default method's verdict on itself is right, on easy and on hopeless problems."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxpr_rkld as pr

from . import plots, tables
from .study import Study

_FAULTS = {"outliers": 0.0, "dead": 0.0, "hot": 0.0, "saturated": 0.0}
# For each model: its size, then (M / N, fault, fraction), the later ones beyond the method's reach.
PROBLEMS: dict[str, tuple[int, list[tuple[float, str, float]]]] = {
    "gaussian": (
        100,
        [(ratio, "outliers", 0) for ratio in (3, 2.6, 2.4, 2.2)] + [(3, "outliers", 0.1)],
    ),
    "cdp": (
        128,
        [
            *((3, "outliers", 0), (4, "outliers", 0.1), (8, "outliers", 0.3), (8, "outliers", 0.4)),
            *((8, "dead", 0.1), (8, "hot", 0.2), (8, "saturated", 0.2)),
            *(
                (2, "outliers", 0),
                (4, "outliers", 0.25),
                (8, "outliers", 0.5),
                (8, "outliers", 0.6),
            ),
            *((8, "dead", 0.6), (8, "hot", 0.6), (8, "saturated", 0.5)),
        ],
    ),
}
OUTCOMES = (
    "recovered and trusted",
    "failed and said so",
    "recovered but doubted",
    "false assurance",
)


def trial(key: Array, setting: dict[str, Array], build: Callable[[Array], Any]) -> Array:
    """The index of the outcome. Recovery is a relative error below 1e-5."""
    keys = jax.random.split(key, 3)
    A = build(keys[0])
    x = pr.simulate.signal(keys[1], A.input_shape)
    y = pr.simulate.outliers(keys[2], pr.simulate.intensities(A, x), setting["outliers"])
    y = pr.simulate.stuck_pixels(
        keys[2], y, setting["dead"] + setting["hot"], 1e3 * (setting["hot"] > 0)
    )
    y = pr.simulate.saturate(y, setting["saturated"])
    mask = jnp.arange(y.size).reshape(y.shape) < jnp.round(setting["ratio"] * x.size)
    result = pr.solve(A, y, mask=mask)
    recovered = pr.metrics.relative_error(x, result.x) < 1e-5
    return jnp.where(result.trustworthy, jnp.where(recovered, 0, 3), jnp.where(recovered, 2, 1))


def run(study: Study) -> None:
    if not study.selected("auto"):
        return
    for model in study.pick(("gaussian", "cdp"), ("cdp",), ("cdp",)):
        size, problems = PROBLEMS[model]
        size = study.pick(size, 32, 8)
        build = (
            partial(pr.operators.octanary, patterns=8, shape=size)
            if model == "cdp"
            else partial(pr.operators.gaussian, measurements=3 * size, unknowns=size)
        )
        settings = [_FAULTS | {"ratio": ratio, fault: share} for ratio, fault, share in problems]
        grid = {"setting": {name: [float(s[name]) for s in settings] for name in settings[0]}}
        found = study.sweep(
            f"verdict {model}", partial(trial, build=build), study.pick(40, 4, 1), grid
        )
        for problem, outcomes in zip(problems, found, strict=True):
            shares = [outcomes == index for index in range(len(OUTCOMES))]
            rows = tables.curve("auto", _label(model, *problem), range(4), shares, tables.share)
            study.save("verdict", rows)


def draw(study: Study) -> None:
    rows = study.load("verdict")
    labels = [_label(model, *problem) for model in PROBLEMS for problem in PROBLEMS[model][1]]
    labels = [label for label in labels if tables.select(rows, panel=label)]
    shares = np.array([[row.value for row in tables.select(rows, panel=label)] for label in labels])
    figure, (axes,) = plots.panels(1, size=(7.5, 6.5))
    plots.heat(axes, shares, [name.replace(" ", "\n", 1) for name in OUTCOMES], labels)
    right, false = shares[:, :2].sum(axis=1).mean(), shares[:, 3].mean()
    note = (
        f"Simulated; per cent of {rows[0].trials} trials a row. "
        f"The verdict is right in {right:.1%} of all trials, and falsely assures in {false:.1%}."
    )
    plots.save(study, figure, "verdict", "The verdict of auto (ours) on itself", note)


def _label(model: str, ratio: float, fault: str, share: float) -> str:
    name = "CDP" if model == "cdp" else "Gaussian"
    return f"{name} M/N = {ratio:g}, " + (f"{share:.0%} {fault}" if share else "clean")
