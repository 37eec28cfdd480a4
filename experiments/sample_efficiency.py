"""Success against the number of clean measurements."""

import numpy as np

from . import plots, synthetic, tables
from .study import Study
from .synthetic import Family

PAPER = ("rkld-wf", "wf", "wf-poisson", "rwf")


def run(study: Study) -> None:
    seeds = study.pick(100, 8, 2)
    cdp = Family("cdp", study.pick(256, 64, 8), 8)
    gaussian = Family("gaussian", study.pick(100, 32, 4), 6)
    factors = np.linspace(2, 6, study.pick(21, 7, 3))  # the paper's spacing is half this
    # On the cheaper model, also the baselines that the paper leaves out.
    for family, ratios, later in [
        (cdp, np.arange(2, 9), ("twf", "taf", "raf", "gerchberg-saxton")),
        (gaussian, factors, ()),
    ]:
        for name in study.compared(*PAPER, *study.pick(later, (), ())):
            label = f"sample_efficiency {family.model}"
            found = synthetic.measure(study, label, family, name, seeds, oversampling=ratios)
            rows = tables.curve(name, family.model, ratios, found["success"], tables.share)
            study.save("sample_efficiency", rows)


def draw(study: Study) -> None:
    rows = study.load("sample_efficiency")
    figure, (left, right) = plots.panels(2, size=(5.2, 4))
    plots.curves(left, rows, "cdp", title="CDP", xlabel="patterns L", ylabel=plots.SUCCESS)
    plots.curves(right, rows, "gaussian", title="Gaussian", xlabel="M / N", ylabel=plots.SUCCESS)
    note = f"Simulated: clean data, complex x, {rows[0].trials} trials a point. {plots.INTERVALS}"
    plots.save(study, figure, "sample_efficiency", "Success against oversampling", note)
