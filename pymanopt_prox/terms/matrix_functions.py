"""Convex functions of the eigenvalues or the singular values of a matrix.

The prox keeps the vectors, and applies the prox of the function of the values
(Lewis, 1995 and 1996). Its derivative scales each entry, in the basis of those
vectors, by a divided difference (Ding, Sun, Sun and Toh, 2018).
"""

import abc
from typing import Any, NamedTuple

import numpy as np

from .._linalg import adjoint, eigh, hermitian
from .._numerics import EPSILON, Array, ratio
from .base import indicator
from .convex import TINY_STEP, Convex, Derivative, applied

# Values that agree to this share of the largest are equal in a derivative.
_TIED = 1e-12
# A decomposition errs by this many roundings of the largest value, per row.
_ULPS = 16


class Decomposition(NamedTuple):
    """U diag(values) V*, for one matrix or a stack."""

    left: Array
    values: Array
    right: Array

    def with_values(self, values: Array) -> Array:
        return (self.left * values[..., None, :]) @ adjoint(self.right)


class _MatrixFunction(Convex):
    """A function of the values, given as one of arrays of such values."""

    def __init__(self, of_values: Convex) -> None:
        self._of_values = of_values
        self.is_set = of_values.is_set

    @abc.abstractmethod
    def _decompose(self, array: Array) -> Decomposition: ...

    @abc.abstractmethod
    def _rest(self, parts: Decomposition, new: Array, vector: Array) -> Array:
        """Apply the derivative to the skew part in the vectors' basis."""

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        parts = self._decompose(array)
        values, new = (
            parts.values,
            self._of_values.prox(parts.values, step_size),
        )
        of_values = self._of_values.derivative(values, new, step_size)
        # Where values are tied, any way of parting them gives the limit.
        ramp = np.arange(values.shape[-1]) + 0 * values
        is_tied = abs(_gaps(values)) <= _TIED * abs(values).max()
        rises = np.where(is_tied, _gaps(applied(of_values, ramp)), _gaps(new))
        factors = ratio(
            rises, np.where(is_tied, _gaps(ramp), _gaps(values)), 0.0
        )

        def apply(vector: Array) -> Array:
            inner = hermitian(adjoint(parts.left) @ vector @ parts.right)
            changes = applied(of_values, inner.diagonal(0, -2, -1).real)
            inner = factors * inner + changes[..., None] * np.eye(
                values.shape[-1]
            )
            image = parts.left @ inner @ adjoint(parts.right)
            return image + self._rest(parts, new, vector)

        return apply

    def symmetrised(self) -> Convex:
        return self


def _gaps(values: Array) -> Array:
    return values[..., :, None] - values[..., None, :]


def _sums(values: Array) -> Array:
    return values[..., :, None] + values[..., None, :]


class OfEigenvalues(_MatrixFunction):
    """A function of the Hermitian part; a set has only Hermitian matrices."""

    def _decompose(self, array: Array) -> Decomposition:
        values, vectors = eigh(hermitian(array))
        return Decomposition(vectors, values, vectors)

    def value(self, array: Array) -> float:
        values = np.linalg.eigvalsh(middle := hermitian(array))
        if not self.is_set:
            return self._of_values.value(values)
        error = _ULPS * EPSILON * values.shape[-1] * abs(values).max()
        gaps = abs(self._of_values.prox(values, TINY_STEP) - values)
        return indicator(max(gaps.max(), abs(array - middle).max()) <= error)

    def prox(self, array: Array, step_size: Any) -> Array:
        parts = self._decompose(array)
        new = self._of_values.prox(parts.values, step_size)
        is_same = np.array_equal(new, parts.values)
        result = hermitian(array if is_same else parts.with_values(new))
        return result + self._rest(parts, new, array)

    def _rest(self, parts: Decomposition, new: Array, vector: Array) -> Array:
        return (not self.is_set) * (vector - adjoint(vector)) / 2


class OfSingularValues(_MatrixFunction):
    """A function of the singular values."""

    def _decompose(self, array: Array) -> Decomposition:
        left, values, right = np.linalg.svd(array, full_matrices=False)
        return Decomposition(left, values, adjoint(right))

    def value(self, array: Array) -> float:
        return self._of_values.value(np.linalg.svd(array, compute_uv=False))

    def prox(self, array: Array, step_size: Any) -> Array:
        parts = self._decompose(array)
        result = parts.with_values(
            self._of_values.prox(parts.values, step_size)
        )
        return (
            hermitian(result)
            if np.array_equal(array, adjoint(array))
            else result
        )

    def _rest(self, parts: Decomposition, new: Array, vector: Array) -> Array:
        left, right = parts.left, parts.right
        columns, rows = vector @ right, adjoint(left) @ vector
        inner = rows @ right
        shares = ratio(new, parts.values, 0.0)
        sums = ratio(_sums(new), _sums(parts.values), 0.0)
        image = left @ (sums * (inner - adjoint(inner)) / 2)
        image = image + (columns - left @ inner) * shares[..., None, :]
        across = shares[..., None] * (rows - inner @ adjoint(right))
        return image @ adjoint(right) + left @ across
