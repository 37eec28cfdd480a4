"""Medians and quantiles by counting, since sorting is slow in XLA and does not shard."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_LAST = jnp.iinfo(jnp.int32).max


def _ordered_keys(values: Array) -> Array:
    """The leading 32 bits of each float, as integers in the same order."""
    if values.dtype == jnp.float64:
        bits = (lax.bitcast_convert_type(values, jnp.int64) >> 32).astype(jnp.int32)
    else:
        bits = lax.bitcast_convert_type(values, jnp.int32)
    return bits ^ ((bits >> 31) & _LAST)


def quantile(values: Array, valid: Array, share: ArrayLike) -> Array:
    """`numpy.quantile(values[valid], share)`, or 0 if nothing is valid.

    Bisection finds a cut with just the right number of values below it. The result is exact
    unless the values beside the cut agree to six digits, and then it is right to six digits.
    """
    keys = jnp.where(valid, _ordered_keys(lax.stop_gradient(values)), _LAST)
    count = jnp.sum(valid, dtype=jnp.int32)
    position = jnp.asarray(share, values.dtype) * (count - 1).astype(values.dtype)
    wanted = jnp.floor(position).astype(jnp.int32) + 1

    def unsettled(bracket: tuple[Array, Array, Array]) -> Array:
        low, high, below_high = bracket
        return (low < high) & (below_high != wanted)

    def halve(bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, below_high = bracket
        cut = (low & high) + ((low ^ high) >> 1)  # the mean, without overflow
        below = jnp.sum(keys <= cut, dtype=jnp.int32)
        enough = below >= wanted
        return (
            jnp.where(enough, low, cut + 1),
            jnp.where(enough, cut, high),
            jnp.where(enough, below, below_high),
        )

    _, cut, below = lax.while_loop(
        unsettled, halve, (jnp.int32(-_LAST), jnp.int32(_LAST - 1), count)
    )
    lower = jnp.max(jnp.where(keys <= cut, values, -jnp.inf))
    upper = jnp.min(jnp.where(valid & (keys > cut), values, jnp.inf))
    lower = jnp.where(count > 0, lower, 0)
    upper = jnp.where((below == wanted) & (below < count), upper, lower)
    return lower + (position - jnp.floor(position)) * (upper - lower)


def median(values: Array, valid: Array) -> Array:
    return quantile(values, valid, 0.5)
