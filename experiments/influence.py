"""The paper's influence curves and Table 1: E[dJ / d theta] for one corrupted measurement.

With q = a^2 and a standard normal, each closed form is checked against the library's own loss,
differentiated by JAX and averaged both by quadrature and by Monte Carlo.
"""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from scipy import integrate, special, stats

import jaxpr_rkld as pr

from . import methods, plots, tables
from .study import Study
from .tables import Row

THETAS = np.logspace(-1, 3, 9)
MODELS: dict[str, Callable[[Array, Array], Array]] = {
    "multiplicative": lambda q, theta: (1 + theta) * q,
    "additive": lambda q, theta: q + theta,
}
LOSSES: dict[str, Callable[[Array, Array], Array]] = {
    "rkld-wf": pr.losses.rkld.using(lam=0.0),
    "wf": lambda q, y: 2 * pr.losses.intensity(q, y),  # the paper's has no factor 1/2
    "wf-poisson": pr.losses.poisson.using(lam=0.0),
}


def additive_poisson(theta: float) -> float:
    def integrand(a: float) -> float:
        return np.log1p(theta / a**2) * stats.norm.pdf(a)

    return 2 * integrate.quad(integrand, 0, 12, epsabs=1e-12, limit=200)[0]


CLOSED_FORMS: dict[tuple[str, str], Callable[[float], float]] = {
    ("multiplicative", "wf"): lambda theta: 6 * theta,
    ("multiplicative", "wf-poisson"): np.log1p,
    ("multiplicative", "rkld-wf"): lambda theta: theta / (1 + theta),
    ("additive", "wf"): lambda theta: 2 * theta,
    ("additive", "wf-poisson"): additive_poisson,
    ("additive", "rkld-wf"): lambda t: np.sqrt(np.pi * t / 2) * special.erfcx(np.sqrt(t / 2)),
}


def slopes(name: str, model: str, a: np.ndarray) -> np.ndarray:
    """dJ / d theta by autodiff, for each theta and each a."""

    def loss(theta: Array, q: Array) -> Array:
        return LOSSES[name](q, MODELS[model](q, theta))

    over_a = jax.vmap(jax.grad(loss), (None, 0))
    return np.asarray(jax.jit(jax.vmap(over_a, (0, None)))(THETAS, a**2), float)


def run(study: Study) -> None:
    count = study.pick(200_000, 20_000, 2_000)
    # The trapezoid rule in log a, where the integrands are smooth and vanish at both ends.
    logs, spacing = np.linspace(-18, 2.5, 400, retstep=True)
    nodes = np.exp(logs)
    weights = 2 * spacing * nodes * stats.norm.pdf(nodes)
    a = np.concatenate([nodes, np.random.default_rng(0).standard_normal(count)])
    for name in study.selected(*LOSSES):
        rows = []
        for model in MODELS:
            for theta, slope in zip(THETAS, slopes(name, model, a), strict=True):
                closed, exact = CLOSED_FORMS[model, name](theta), slope[: nodes.size] @ weights
                sampled = slope[nodes.size :]
                centre, half = sampled.mean(), 1.96 * sampled.std() / count**0.5
                interval = centre - half, centre + half
                rows += [
                    Row(name, f"{model}: closed form", theta, closed, closed, closed, 0),
                    Row(name, f"{model}: autodiff", theta, exact, exact, exact, 0),
                    Row(name, f"{model}: Monte Carlo", theta, centre, *interval, count),
                ]
        study.save("influence", rows)


def draw(study: Study) -> None:
    rows = study.load("influence")
    figure, axes = plots.panels(2)
    titles = "outlier y = (1 + θ) q", "outlier y = q + θ"
    for panel, model, title in zip(axes, MODELS, titles, strict=True):
        look = {"xscale": "log", "yscale": "log", "xlabel": "θ", "ylabel": "E[∂J / ∂θ]"}
        plots.curves(panel, rows, f"{model}: closed form", methods.LOSSES, title=title, **look)
        sampled = tables.select(rows, panel=f"{model}: Monte Carlo")
        theta, value = np.array([row[2:4] for row in sampled]).T
        panel.scatter(theta, value, 110, "none", edgecolors="0.4", label="Monte Carlo")
    note = "Lines are closed forms. Rings average the loss's derivative, by autodiff, over a."
    plots.save(study, figure, "influence", "Influence of one outlier on each loss", note)
