"""Named methods. Each is a pytree; `.using(start=..., step=...)` swaps a gradient flow's parts.

Step sizes are for the Wirtinger gradient divided by the mean of diag(A^H A). Where a baseline's
authors give constants for real and for complex measurements, `real_field` chooses.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from jax.typing import ArrayLike

from . import initializers, losses, steps, truncation
from .auto import Auto
from .driver import Algorithm
from .flow import GradientFlow, gradient_flow

__all__ = [
    "NAMES",
    "Algorithm",
    "GradientFlow",
    "auto",
    "gerchberg_saxton",
    "gradient_flow",
    "median_rwf",
    "median_twf",
    "named",
    "raf",
    "rkld_gtwf",
    "rkld_mtwf",
    "rkld_wf",
    "rwf",
    "taf",
    "twf",
    "wf",
    "wf_poisson",
]


def auto(attempts: int = 8) -> Algorithm:
    """The default: learns the noise and the outliers, with up to `attempts` starts."""
    if attempts < 1:
        raise ValueError(f"attempts must be at least 1, not {attempts}")
    return Auto(attempts)


def rkld_wf(step: Any = 0.4, lam: ArrayLike | None = None) -> GradientFlow:
    """The paper's Algorithm 2: z <- z - step A^H [Az (log(|Az|^2 + lam) - log(y + lam))].

    `lam` is relative to the median of y. By default it is 1e-8, raised to the camera's dark
    level if some readings are 0 or negative.
    """
    loss = losses.rkld if lam is None else losses.rkld.using(lam=lam)
    return replace(gradient_flow(loss, step=step), lift_zeros=lam is None)


def rkld_mtwf(
    step: Any = 0.4, lam: ArrayLike | None = None, factor: ArrayLike = 4.0, upper: ArrayLike = 5.0
) -> GradientFlow:
    """Algorithm 3: RKLD-WF on the residuals within `factor` times their median."""
    keep = truncation.median_residual(factor, upper)
    return rkld_wf(step, lam).using(start=initializers.rkld(robust=True), truncation=keep)


def rkld_gtwf(
    step: Any = 0.4, lam: ArrayLike | None = None, factor: ArrayLike = 5.0, *, signed: bool = True
) -> GradientFlow:
    """Algorithm 4: RKLD-WF on the rows whose log(y / q) is at most `factor` times its median."""
    keep = truncation.log_residual(factor, signed=signed)
    return rkld_wf(step, lam).using(start=initializers.rkld(robust=True), truncation=keep)


def wf() -> GradientFlow:
    """Wirtinger flow (Candes, Li and Soltanolkotabi)."""
    flow = gradient_flow(losses.intensity, start=initializers.classical(), step=steps.ramp())
    return replace(flow, quartic=True)


def wf_poisson() -> GradientFlow:
    """Wirtinger flow on the Poisson likelihood."""
    # Its authors' gradient is twice the Wirtinger gradient, so their ramp is doubled.
    ramp = steps.ramp(gain=2.0)
    return gradient_flow(losses.poisson, start=initializers.truncated(), step=ramp)


def twf() -> GradientFlow:
    """Truncated Wirtinger flow (Chen and Candes); 0.4 here is their step of 0.2."""
    return wf_poisson().using(truncation=truncation.scaled_residual(), step=0.4)


def median_twf(factor: ArrayLike = 12.5) -> GradientFlow:
    """Median-TWF (Zhang, Chi and Liang)."""
    keep = truncation.scaled_residual(factor, robust=True)
    return twf().using(start=initializers.truncated(robust=True), truncation=keep)


def rwf(step: Any = 0.8) -> GradientFlow:
    """Reshaped Wirtinger flow (Zhang, Zhou, Liang and Chi)."""
    return gradient_flow(losses.amplitude, start=initializers.reshaped(), step=step)


def median_rwf(factor: ArrayLike = 3.0) -> GradientFlow:
    """Median-RWF (Zhang, Chi and Liang)."""
    keep = truncation.median_amplitude(factor)
    return rwf().using(start=initializers.truncated(robust=True), truncation=keep)


def taf(*, real_field: bool = False) -> GradientFlow:
    """Truncated amplitude flow (Wang, Giannakis and Eldar)."""
    flow = rwf(0.6 if real_field else 0.9)
    return flow.using(start=initializers.orthogonal(), truncation=truncation.amplitude_ratio())


def raf(*, real_field: bool = False) -> GradientFlow:
    """Reweighted amplitude flow (Wang, Giannakis, Saad and Chen)."""
    step, beta = (2.0, 10.0) if real_field else (4.0, 5.0)
    return rwf(step).using(start=initializers.reweighted(), truncation=truncation.reweighting(beta))


def gerchberg_saxton() -> GradientFlow:
    """Alternating projections, z <- A^+ (sqrt(y) Az / |Az|): a preconditioned unit step."""
    return rwf(1.0).using(start=initializers.optimal(), precondition=True)


_RECIPES: dict[str, Callable[..., Algorithm]] = {
    recipe.__name__.replace("_", "-"): recipe
    for recipe in (
        *(auto, rkld_wf, rkld_mtwf, rkld_gtwf),
        *(wf, wf_poisson, twf, rwf, median_twf, median_rwf, taf, raf, gerchberg_saxton),
    )
}
NAMES = tuple(_RECIPES)


def named(name: str, *, real_field: bool = False) -> Algorithm:
    """The method called `name`, with its defaults. `real_field` says that A x is real."""
    if name not in _RECIPES:
        raise ValueError(f"unknown method {name!r}. Choose one of: {', '.join(NAMES)}")
    recipe = _RECIPES[name]
    return recipe(real_field=real_field) if recipe in (taf, raf) else recipe()
