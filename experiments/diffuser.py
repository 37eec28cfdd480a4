"""Imaging and calibration through a measured diffuser, with the optical study's methods.

Imaging recovers each input field from its frame and the published transmission matrix.
Calibration recovers each detector's row from 80 patterns, and is scored on the others.
"""

from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxpr_rkld as pr
from jaxpr_rkld.io import read_array

from . import line_search, methods, plots, tables
from .study import Study

CREDIT = "Measured data: J. Saucourt (thesis 2019LIMO0050), github.com/jysru/pim_methods."
PATTERNS = 80
OUTLIERS = {"fraction": [0, 0.1, 0.1], "low": [0.0, 1, 5], "high": [0.0, 2, 10]}
TASKS = {
    "imaging": ("mean correlation with the input", tables.mean),
    "calibration": ("median held-out correlation", tables.median),
}


def read(folder: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The input fields, their frames and the transmission matrix."""
    kept = slice(1, -1)  # the author drops the first frame, and the last is NaN
    phases, frames = (read_array(folder / "matMeas.mat", name)[kept] for name in "AB")
    return np.exp(1j * phases), frames, read_array(folder / "X_16f_64d_20N.mat", "XkNorm")


def solve(key: Array, name: str, matrix: Array, y: Array, outliers: dict[str, Array]) -> Array:
    return pr.solve(matrix, pr.simulate.outliers(key, y, **outliers), line_search.build(name)).x


def imaging(key: Array, name: str, matrix: Array, outliers: dict, case: dict) -> Array:
    z = solve(jax.random.fold_in(key, case["index"]), name, matrix, case["frame"], outliers)
    return pr.metrics.correlation(case["field"], z)


def calibration(key: Array, name: str, fields: Array, outliers: dict, case: dict) -> Array:
    used, held_out = case["order"][:PATTERNS], case["order"][PATTERNS:]
    key, readings = jax.random.fold_in(key, case["index"]), case["readings"]
    row = solve(key, name, fields[used], readings[used], outliers)
    return jnp.corrcoef(jnp.abs(fields[held_out] @ row) ** 2, readings[held_out])[0, 1]


def run(study: Study) -> None:
    fields, frames, matrix = read(study.measured("diffuser"))
    orders = np.argsort(np.random.default_rng(0).random(frames.T.shape))
    for name in study.compared(*line_search.METHODS):
        for trial, cases, shared in [
            (imaging, {"field": fields, "frame": frames}, {"matrix": matrix}),
            (calibration, {"readings": frames.T, "order": orders}, {"fields": fields}),
        ]:
            task, count = trial.__name__, min(study.pick(1000, 32, 4), *map(len, cases.values()))
            case = {key: rows[:count] for key, rows in cases.items()} | {"index": np.arange(count)}
            grid = {"outliers": OUTLIERS, "case": case}
            scores = study.sweep(
                f"diffuser {task} {name}", partial(trial, name=name), 1, grid, **shared
            )
            study.save(
                "diffuser", tables.curve(name, task, OUTLIERS["high"], scores, TASKS[task][1])
            )


def draw(study: Study) -> None:
    rows = study.load("diffuser")
    names = plots.present(rows)
    figure, axes = plots.panels(2)
    for panel, (task, (ylabel, _)) in zip(axes, TASKS.items(), strict=True):
        for place, name in enumerate(names):
            points, style = tables.select(rows, method=name, panel=task), methods.style(name)
            value, low, high = np.array([row[3:6] for row in points]).T
            x = np.arange(len(points)) + 0.6 * ((place + 0.5) / len(names) - 0.5)
            panel.vlines(x, low, high, style.colour)
            panel.plot(x, value, style.marker, color=style.colour, label=style.label)
        panel.set_xticks(
            range(3), ["as measured", "10% outliers\nθ = 1 to 2", "10% outliers\nθ = 5 to 10"]
        )
        panel.set(title=task, ylabel=ylabel)
        panel.grid(axis="y", alpha=0.25)
    note = f"{CREDIT} The outliers are simulated. Bars are 95% intervals."
    plots.save(study, figure, "diffuser", "A measured diffuser", note)
