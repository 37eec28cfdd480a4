"""Where each robust method recovers the signal, over oversampling and outlier fraction."""

import numpy as np

from . import methods, plots, synthetic, tables
from .study import Study
from .synthetic import Family
from .truncated import METHODS

PATTERNS = (2, 3, 4, 5, 6, 8, 10)
FRACTIONS = (0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)


def run(study: Study) -> None:
    family = Family("cdp", study.pick(128, 32, 8), max(PATTERNS))
    patterns, fractions = (axis.ravel() for axis in np.meshgrid(PATTERNS, FRACTIONS))
    seeds = study.pick(10, 2, 1)
    for name in study.compared(*study.pick(METHODS, METHODS[:2], METHODS)):
        found = synthetic.measure(
            study, "success_map", family, name, seeds, oversampling=patterns, fraction=fractions
        )
        success = found["success"].reshape(len(FRACTIONS), len(PATTERNS), seeds)
        for fraction, trials in zip(FRACTIONS, success, strict=True):
            rows = tables.curve(name, f"fraction {fraction}", PATTERNS, trials, tables.share)
            study.save("success_map", rows)


def draw(study: Study) -> None:
    rows = study.load("success_map")
    names, value = plots.present(rows), {row[:3]: row.value for row in rows}
    columns = min(len(names), 3)
    figure, axes = plots.panels(columns, -(-len(names) // columns), size=(3.6, 3.2))
    upwards = FRACTIONS[::-1]
    for panel, name in zip(axes, names, strict=False):
        shares = np.array([[value[name, f"fraction {f}", x] for x in PATTERNS] for f in upwards])
        ticks = [str(x) for x in PATTERNS], [f"{fraction:.0%}" for fraction in upwards]
        look = {"xlabel": "patterns L", "ylabel": "outliers"}
        plots.heat(panel, shares, *ticks, title=methods.style(name).label, **look)
    for unused in axes[len(names) :]:
        unused.remove()
    note = (
        "Simulated: CDP, complex x, outliers of θ = 5 to 10. "
        f"Per cent recovered of {rows[0].trials} trials."
    )
    plots.save(study, figure, "success_map", "Where each method succeeds", note)
