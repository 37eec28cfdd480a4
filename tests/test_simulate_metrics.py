import jax
import numpy as np
import pytest

from jaxpr_rkld import metrics, simulate

KEY, ONES = jax.random.key(0), np.ones(20000)


def test_outliers_follow_the_papers_distribution():
    theta = np.asarray(simulate.outliers(KEY, 3 * ONES, 0.2, 5, 10)) / 3 - 1
    hit = theta[theta > 0]
    assert hit.size / theta.size == pytest.approx(0.2, abs=0.01)
    np.testing.assert_allclose(np.quantile(hit, [0, 0.5, 1]), [5, 7.5, 10], atol=0.15)


@pytest.mark.parametrize(
    ("noisy", "mean", "variance"),
    [
        (lambda: simulate.uniform_noise(KEY, ONES, 0.6), 1.3, 0.03),
        (lambda: simulate.read_noise(KEY, 2 * ONES, 0.1), 2, 0.04),
        (lambda: simulate.photon_noise(KEY, ONES, 4.0), 1, 0.25),
        (lambda: simulate.photon_noise(KEY, ONES, 1e8), 1, 1e-8),
        (lambda: simulate.stuck_pixels(KEY, ONES, 0.5, 0), 0.5, 0.25),
        (lambda: simulate.saturate(np.linspace(0, 1, 20000), 0.5), 3 / 8, 5 / 192),
    ],
)
def test_noise_has_the_right_moments(noisy, mean, variance):
    y = np.asarray(noisy())
    assert (y.mean(), y.var() / variance) == pytest.approx((mean, 1), rel=0.04)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_metrics_ignore_phase_and_units(unit):
    x = (unit * np.array([3, 0j])).astype(np.complex64)
    z = (unit * np.exp(2j) * np.array([3, 4j])).astype(np.complex64)
    assert metrics.dist(x, z) / unit == pytest.approx(4, rel=1e-5)
    assert metrics.correlation(x, z) == pytest.approx(0.6, rel=1e-5)
    assert metrics.are(x, np.stack([z, -x])) == pytest.approx(2 / 3, rel=1e-5)
    assert metrics.acc(x, np.stack([z, -x])) == pytest.approx(0.8, rel=1e-5)


def test_success_alignment_and_snr():
    x = np.array([1.0, 2.0])
    assert metrics.eps(x, np.stack([-x, x + 1e-6, x + 1e-4, 0 * x])) == 0.5
    np.testing.assert_array_equal(metrics.align(x, -x), x)
    assert metrics.snr(100 * x, x + 7) == pytest.approx(20)
