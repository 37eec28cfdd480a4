"""Medians and quantiles by counting, since sorting is slow in XLA and does not shard."""

import math
from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_FIRST, _LAST = np.iinfo(np.int32).min, np.iinfo(np.int32).max


def quantile(values: Array, valid: Array, share: ArrayLike, *, every_step: bool = False) -> Array:
    """`numpy.quantile(values[valid], share)`, or 0 if nothing is valid.

    The wanted value's leading 32 bits are found in turn, by counting the values below. The
    result is exact unless its neighbours agree with it to six digits, and then it is right to
    six digits. `every_step` spends more compilation on a faster run.
    """
    # XLA vectorises work on slices, and not a reduction. Large arrays are left whole: they may
    # be sharded, and memory limits them anyway.
    sliced = every_step and 256 <= values.size <= 2**13
    slices, bits = (math.gcd(values.size, 32), 2) if sliced else (1, 1)
    if sliced:
        values, valid = values.ravel(), valid.ravel()

    def fold(combine: Callable, terms: Array, most: int) -> Array:
        parts = math.gcd(slices, most)
        return terms if parts == 1 else reduce(combine, jnp.split(terms, parts))

    keys = jnp.where(valid, _ordered_keys(lax.stop_gradient(values)), _LAST)
    count = jnp.sum(valid, dtype=jnp.int32)
    position = jnp.asarray(share, values.dtype) * (count - 1).astype(values.dtype)
    rank = jnp.floor(position).astype(jnp.int32)

    def next_bits(index: Array, cut: Array) -> Array:
        stride = jnp.int32(1) << (32 - bits - bits * index).astype(jnp.int32)
        cuts = cut + stride * np.arange(1, 2**bits, dtype=np.int32)  # wraps from _FIRST upwards
        cuts = cuts.reshape(-1, *[1] * keys.ndim)
        parts = jnp.split(keys, slices) if sliced else [keys]
        below = reduce(jnp.add, [(part < cuts).astype(jnp.int32) for part in parts])
        below = jnp.sum(below, axis=tuple(range(1, below.ndim)), dtype=jnp.int32)
        return cut + stride * jnp.sum(below <= rank, dtype=jnp.int32)

    cut = lax.fori_loop(0, 32 // bits, next_bits, jnp.int32(_FIRST))

    lower = jnp.max(fold(jnp.maximum, jnp.where(keys == cut, values, -jnp.inf), 8))
    upper = jnp.min(fold(jnp.minimum, jnp.where(valid & (keys > cut), values, jnp.inf), 8))
    up_to_cut = jnp.sum(fold(jnp.add, (keys <= cut).astype(jnp.int32), 8), dtype=jnp.int32)
    lower = jnp.where(count > 0, lower, 0)
    upper = jnp.where((up_to_cut == rank + 1) & (rank + 1 < count), upper, lower)
    return lower + (position - jnp.floor(position)) * (upper - lower)


def median(values: Array, valid: Array) -> Array:
    return quantile(values, valid, 0.5)


def _ordered_keys(values: Array) -> Array:
    """The leading 32 bits of each float, as integers in the same order."""
    if values.dtype == jnp.float64:
        bits = (lax.bitcast_convert_type(values, jnp.int64) >> 32).astype(jnp.int32)
    else:
        bits = lax.bitcast_convert_type(values, jnp.int32)
    return bits ^ ((bits >> 31) & _LAST)
