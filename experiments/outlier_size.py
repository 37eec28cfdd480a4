"""Error against the size of outliers, for the untruncated methods from one start."""

import numpy as np

import jaxpr_rkld as pr
from jaxpr_rkld.algorithms import GradientFlow

from . import methods, plots, synthetic, tables
from .study import Study
from .synthetic import Family


def run(study: Study) -> None:
    family = Family("cdp", study.pick(128, 64, 8), 8, one_problem=True)
    # The paper's range starts at 4, below its theta_min of 5.
    setting = {"fraction": 0.1, "low": 5, "high": np.arange(6, 21, 2)}
    for name in study.compared("rkld-wf", "wf", "wf-poisson", "rwf"):
        method = methods.build(name)
        if isinstance(method, GradientFlow):
            method = method.using(start=pr.initializers.rkld())
        found = synthetic.measure(
            study, "outlier_size", family, name, study.pick(50, 6, 2), method=method, **setting
        )
        sizes = np.asarray(setting["high"])
        study.save("outlier_size", tables.curve(name, "error", sizes, found["error"], tables.mean))


def draw(study: Study) -> None:
    rows = study.load("outlier_size")
    figure, (left, right) = plots.panels(2)
    look = {"xlabel": "largest outlier factor θmax", "ylabel": plots.ERROR}
    untruncated = [row for row in rows if row.method != "auto"]
    plots.curves(left, untruncated, "error", title="untruncated, all from the RKLD start", **look)
    left.set_ylim(bottom=0)
    plots.curves(right, rows, "error", title="with auto, on a log scale", yscale="log", **look)
    note = (
        f"Simulated: one CDP problem, complex x, L = 8, 10% outliers from θ = 5, "
        f"{rows[0].trials} draws a point. {plots.INTERVALS}"
    )
    plots.save(study, figure, "outlier_size", "Error against outlier size", note)
