"""Seeded problems and scores in plain NumPy, independent of the library."""

import numpy as np


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def gaussian(seed=0, rows=160, columns=20):
    """A, x and y. Most tests keep these sizes, and so share compiled solvers."""
    rng = np.random.default_rng(seed)
    A, x = normal(rng, rows, columns), normal(rng, columns)
    return A, x, abs(A @ x) ** 2


def corrupt(y, fraction, seed=1):
    rng = np.random.default_rng(seed)
    hit = rng.random(y.shape) < fraction
    return y * (1 + hit * rng.uniform(5, 10, y.shape)), hit


def error(x, z):
    z = np.asarray(z, complex)
    return np.linalg.norm(z - x * np.exp(1j * np.angle(np.vdot(x, z)))) / np.linalg.norm(x)
