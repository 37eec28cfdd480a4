"""Medians and quantiles by counting, since sorting is slow in XLA and does not shard."""

import math
from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_FIRST, _LAST = np.iinfo(np.int32).min, np.iinfo(np.int32).max


def quantile(values: Array, valid: Array, share: ArrayLike) -> Array:
    """`numpy.quantile(values[valid], share)`, or 0 if nothing is valid.

    The wanted value's leading 32 bits are found one at a time, by counting the values below.
    The result is exact unless its neighbours agree with it to six digits, and then it is right
    to six digits.
    """
    keys = jnp.where(valid, _ordered_keys(lax.stop_gradient(values)), _LAST)
    count = jnp.sum(valid, dtype=jnp.int32)
    position = jnp.asarray(share, values.dtype) * (count - 1).astype(values.dtype)
    rank = jnp.floor(position).astype(jnp.int32)

    def count_below(cut: Array) -> Array:
        counts = _fold(jnp.add, lambda part: (part < cut).astype(jnp.int32), keys)
        return jnp.sum(counts, dtype=jnp.int32)

    def next_bit(cut: Array, bit: Array) -> tuple[Array, None]:
        return jnp.where(count_below(cut + bit) <= rank, cut + bit, cut), None

    # Adding the top bit to _FIRST wraps round to 0.
    bits = (1 << np.arange(31, -1, -1, dtype=np.int64)).astype(np.int32)
    cut, _ = lax.scan(next_bit, jnp.int32(_FIRST), jnp.asarray(bits))

    lower = jnp.max(_fold(jnp.maximum, lambda k, v: jnp.where(k == cut, v, -jnp.inf), keys, values))
    larger = jnp.where(valid, values, jnp.inf)
    upper = jnp.min(_fold(jnp.minimum, lambda k, v: jnp.where(k > cut, v, jnp.inf), keys, larger))
    lower = jnp.where(count > 0, lower, 0)
    upper = jnp.where((count_below(cut + 1) == rank + 1) & (rank + 1 < count), upper, lower)
    return jnp.where(count > 0, lower + (position - jnp.floor(position)) * (upper - lower), 0)


def median(values: Array, valid: Array) -> Array:
    return quantile(values, valid, 0.5)


def _ordered_keys(values: Array) -> Array:
    """The leading 32 bits of each float, as integers in the same order."""
    if values.dtype == jnp.float64:
        bits = (lax.bitcast_convert_type(values, jnp.int64) >> 32).astype(jnp.int32)
    else:
        bits = lax.bitcast_convert_type(values, jnp.int32)
    return bits ^ ((bits >> 31) & _LAST)


def _fold(combine: Callable, term: Callable, *arrays: Array) -> Array:
    """Most of a reduction of term(*arrays), as elementwise work on slices, which XLA vectorises.

    Large arrays are left whole: they may be sharded, and memory limits them anyway.
    """
    size = arrays[0].size
    slices = math.gcd(size, 8) if 512 < size <= 2**13 else 1
    if slices == 1:
        return term(*arrays)
    return reduce(combine, map(term, *(jnp.split(array.ravel(), slices) for array in arrays)))
