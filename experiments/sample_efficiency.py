"""Success against the number of clean measurements."""

import numpy as np

from . import plots, synthetic, tables
from .study import Study
from .synthetic import Family

PAPER = ("rkld-wf", "wf", "wf-poisson", "rwf")


def run(study: Study) -> None:
    cdp = Family("cdp", study.pick(256, 64, 8), 8)
    gaussian = Family("gaussian", study.pick(100, 32, 4), 6)
    # Dense steps are dear: the paper has twice these factors, and twice the trials at each.
    factors = np.linspace(2, 6, study.pick(21, 7, 3))
    # On the cheaper model, also the baselines that the paper leaves out.
    for family, ratios, seeds, later in [
        (cdp, np.arange(2, 9), study.pick(100, 8, 2), ("twf", "taf", "raf", "gerchberg-saxton")),
        (gaussian, factors, study.pick(50, 6, 2), ()),
    ]:
        for name in study.compared(*PAPER, *study.pick(later, (), ())):
            label = f"sample_efficiency {family.model}"
            found = synthetic.measure(study, label, family, name, seeds, oversampling=ratios)
            rows = tables.curve(name, family.model, ratios, found["success"], tables.share)
            study.save("sample_efficiency", rows)


def draw(study: Study) -> None:
    rows = study.load("sample_efficiency")
    figure, (left, right) = plots.panels(2, size=(5.2, 4))
    for panel, model, title, xlabel in [
        (left, "cdp", "CDP", "patterns L"),
        (right, "gaussian", "Gaussian", "M / N"),
    ]:
        trials = max((row.trials for row in tables.select(rows, panel=model)), default=0)
        title += f", {trials} trials a point"
        plots.curves(panel, rows, model, title=title, xlabel=xlabel, ylabel=plots.SUCCESS)
    note = f"Simulated: clean data, complex x. {plots.INTERVALS}"
    plots.save(study, figure, "sample_efficiency", "Success against oversampling", note)
