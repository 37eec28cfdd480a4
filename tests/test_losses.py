import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import gaussian, normal

import jaxpr_rkld as pr

FORMULAS = {
    "rkld": lambda q, y: (q + 1e-8) * jnp.log((q + 1e-8) / (y + 1e-8)) - (q - y),
    "poisson": lambda q, y: (y + 1e-8) * jnp.log((y + 1e-8) / (q + 1e-8)) + (q - y),
    "intensity": lambda q, y: (q - y) ** 2 / 2,
    "amplitude": lambda q, y: (jnp.sqrt(q) - jnp.sqrt(y)) ** 2,
}


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("name", FORMULAS)
def test_value_and_gradient_match_the_formula_and_its_autodiff(name, real):
    loss, formula, (matrix, _, y) = getattr(pr.losses, name), FORMULAS[name], gaussian()
    z, A = normal(np.random.default_rng(5), 20), pr.operators.dense(matrix)
    z = z.real if real else z
    q = abs(matrix @ z) ** 2
    np.testing.assert_allclose(loss(q, y), formula(q, y), rtol=1e-9)
    automatic = jax.grad(lambda z: jnp.sum(formula(abs(matrix @ z) ** 2, y)))(z).conj() / 2
    np.testing.assert_allclose(loss.gradient(A, z, y), automatic, rtol=1e-10)
    assert pr.losses.check_gradient(loss, A, z, y) < 1e-10


@pytest.mark.parametrize("name", FORMULAS)
def test_zero_at_a_fit_and_finite_at_zero(name):
    loss, values = getattr(pr.losses, name), np.array([0, 1e-20, 1, 1e12])
    np.testing.assert_array_equal(loss(values, values), 0)
    q, y = np.array([0.0, 0, 1, 1]), np.array([0.0, 1, 0, -1])
    slopes = jax.grad(lambda q: jnp.sum(loss(q, y)))(q)
    assert np.isfinite([loss(q, y), loss.slope(q, y), slopes]).all()


def test_counts_do_not_wrap_and_lam_can_be_set():
    assert pr.losses.intensity(np.uint8(0), np.uint8(200)) == 20000
    assert pr.losses.rkld(3.0, 1.0, lam=1.0) == pytest.approx(4 * np.log(2) - 2)
    with pytest.raises(TypeError, match="lam"):
        pr.losses.rkld.using(lamda=1)


def test_check_gradient_finds_a_wrong_derivative():
    matrix, x, y = gaussian()
    wrong = pr.losses.Loss(lambda q, y: (q - y) ** 2, lambda q, y: q - y)
    with pytest.raises(ValueError, match="differs from jax.grad"):
        pr.losses.check_gradient(wrong, pr.operators.dense(matrix), 2 * x, y)
