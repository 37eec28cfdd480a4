"""Any linear JAX function as an operator."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import DTypeLike

from .._numerics import (
    abs2,
    complex_dtype,
    is_traced,
    largest_part,
    noise_like,
    real_dtype,
    subkey,
    times,
)
from .base import Operator, Shape, as_shape
from .checks import check
from .gram import GramInverse, diagonal_inverse, full_inverse

# Up to this many unknowns, the matrix is read off column by column. Beyond it, energies are
# estimated from random probes, to about 1 / sqrt(_PROBES).
_READ_COLUMNS, _PROBES = 512, 64


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Function(Operator):
    """gain * function(x). The function runs in its own precision, whatever it is handed."""

    function: Partial
    gain: Array
    signal: jax.ShapeDtypeStruct = field(metadata={"static": True})
    image: jax.ShapeDtypeStruct = field(metadata={"static": True})
    is_complex: bool = field(metadata={"static": True})

    @property
    def input_shape(self) -> Shape:
        return self.signal.shape

    @property
    def output_shape(self) -> Shape:
        return self.image.shape

    @property
    def dtype(self) -> np.dtype:
        return complex_dtype(self.gain.dtype) if self.is_complex else self.gain.dtype

    def _apply(self, linear: Callable[[Array], Array], v: Array, takes: np.dtype) -> Array:
        dtype, root = jnp.result_type(v, self.dtype), jnp.sqrt(self.gain)
        v = times(root, v)
        if jnp.iscomplexobj(v) and takes.kind != "c":
            result = linear(v.real.astype(takes)) + 1j * linear(v.imag.astype(takes))
        else:
            result = linear(v.astype(takes))
        return times(root, result if dtype.kind == "c" else result.real).astype(dtype)

    def _forward(self, x: Array) -> Array:
        return self._apply(self.function, x, self.signal.dtype)

    def _adjoint(self, u: Array) -> Array:
        transpose = jax.linear_transpose(self.function, self.signal)
        if self.signal.dtype.kind == "c" or not self.is_complex:
            return self._apply(lambda v: transpose(v.conj())[0].conj(), u, self.image.dtype)

        def adjoint(v: Array) -> Array:  # a real-input function transposes to Re(A^T v) only
            return lax.complex(transpose(v.conj())[0], transpose(1j * v.conj())[0])

        return self._apply(adjoint, u, self.image.dtype)

    def _column(self, index: Array) -> Array:
        unit = jnp.arange(self._sizes[1]).reshape(self.input_shape) == index
        return self._forward(unit.astype(self.dtype))

    def _probe(self, shape: Shape, index: Array) -> Array:
        return noise_like(subkey(jax.random.key(0), index), shape, self.dtype)

    def _sum(self, term: Callable[[Array], Array], count: int, shape: Shape) -> Array:
        zero = jnp.zeros(shape, self.gain.dtype)
        return lax.fori_loop(0, count, lambda index, total: total + abs2(term(index)), zero)

    def row_energies(self) -> Array:
        if self._sizes[1] <= _READ_COLUMNS:
            return self._sum(self._column, self._sizes[1], self.output_shape)
        total = self._sum(
            lambda index: self._forward(self._probe(self.input_shape, index)),
            _PROBES,
            self.output_shape,
        )
        return total / _PROBES

    def column_energies(self) -> Array:
        if self._sizes[1] <= _READ_COLUMNS:
            energies = lax.map(lambda n: jnp.sum(abs2(self._column(n))), jnp.arange(self._sizes[1]))
            return energies.reshape(self.input_shape)
        return self._probed_column_energies(jnp.ones(self.output_shape, self.gain.dtype))

    def _probed_column_energies(self, row_weights: Array) -> Array:
        def image(index: Array) -> Array:
            return self._adjoint(times(row_weights**0.5, self._probe(self.output_shape, index)))

        return self._sum(image, _PROBES, self.input_shape) / _PROBES

    def _magnitude(self) -> Array:
        return largest_part(self._forward(self._probe(self.input_shape, jnp.int32(0))))

    def _scaled(self, factor: Array) -> Self:
        return replace(self, gain=self.gain * factor)

    def _with_precision(self, dtype: DTypeLike) -> Self:
        return replace(self, gain=self.gain.astype(real_dtype(dtype)))

    def _gram_inverse(self, row_weights: Array, real: bool) -> GramInverse:
        if self._sizes[1] > _READ_COLUMNS:
            return diagonal_inverse(self._probed_column_energies(row_weights), exact=False)
        gram = lax.map(
            lambda n: self._adjoint(times(row_weights, self._column(n))).ravel(),
            jnp.arange(self._sizes[1]),
        ).T
        return full_inverse(gram.real if real else gram, self.input_shape)


def from_function(
    f: Callable[[Array], Array], shape: int | Shape, *, dtype: DTypeLike = float
) -> Function:
    """The operator `f(x)` for x of `shape`, with the adjoint derived from f.

    f must be linear and written in JAX; that is checked unless it is being traced. It is
    called in the precision of `dtype`, on complex arrays if it accepts them. Arrays bound with
    `jax.tree_util.Partial` become leaves, so new values for them need no new compilation.
    """
    if not callable(f):
        raise TypeError("f must be a linear function of x. For a matrix use operators.dense")
    function = f if isinstance(f, Partial) else Partial(f)
    precision = real_dtype(jax.dtypes.canonicalize_dtype(dtype))
    signal = jax.ShapeDtypeStruct(as_shape(shape), precision)
    complex_signal = jax.ShapeDtypeStruct(signal.shape, complex_dtype(precision))

    def image_of(argument: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct | None:
        try:
            return jax.eval_shape(function, argument)
        except (TypeError, ValueError):
            return None

    real_image, complex_image = image_of(signal), image_of(complex_signal)
    image = complex_image or real_image or jax.eval_shape(function, signal)  # shows f's error
    if not isinstance(image, jax.ShapeDtypeStruct) or image.ndim == 0:
        raise TypeError("f must return one array of fields. Stack or concatenate its outputs")
    operator = Function(
        function,
        jnp.ones((), precision),
        signal if complex_image is None else complex_signal,
        jax.ShapeDtypeStruct(image.shape, image.dtype),
        is_complex=real_image is None or real_image.dtype.kind == "c",
    )
    if not is_traced(operator._forward(jnp.zeros(signal.shape, precision))):
        check(operator)
    return operator
