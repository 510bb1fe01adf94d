"""The geodesics from one 3 × 3 tensor to many, entry by entry."""

import functools
from collections.abc import Callable

import numpy as np

from ..._linalg import hermitian
from ..._numerics import EPSILON, Array
from ...geometry.positive_definite.three import (
    COLUMNS,
    ROWS,
    diagonalise,
    entries_of,
)
from ...geometry.positive_definite.whitening import Frame, is_wide, spectrum
from .base import Fan
from .hessian import Hessian, Whitened, gains, solve_definite

# An orthonormal basis of the symmetric matrices, flattened.
_BASIS = np.eye(3)[ROWS, :, None] * np.eye(3)[COLUMNS, None]
_BASIS = hermitian(_BASIS).reshape(6, 9) * np.repeat([[1], [2**0.5]], 3, 0)


def tensor_fan(
    point: Array, frame: Frame, block: Array, max_spread: float
) -> Fan:
    """Do what the general ``fan`` does, in the same steps."""
    entries = entries_of(block)
    powers = np.rint(np.log2(entries[:3].sum(0) / point.trace()))
    entries *= np.exp2(-powers)
    entries -= point[ROWS, COLUMNS][:, None]
    # Whitening is linear in the six entries.
    left, right = frame.inverse[ROWS], frame.inverse[COLUMNS]
    whitening = left[:, ROWS] * right[:, COLUMNS]
    whitening[:, 3:] += (left[:, COLUMNS] * right[:, ROWS])[:, 3:]
    values, vectors = diagonalise(whitening @ entries)
    spreads = (1 + values.max(0)) / np.maximum(1 + values.min(0), EPSILON)
    logs = np.log1p(np.maximum(values, EPSILON - 1)) + np.log(2) * powers
    errors = EPSILON / 4 * spreads
    if (wide := is_wide(spreads, frame, max_spread)).any():
        careful = spectrum(point, frame, block[wide], max_spread)
        vectors[..., wide], logs[:, wide] = careful.vectors.T, careful.logs.T
        errors[wide] = careful.errors

    def whitened(coefficients: Array) -> Array:
        scaled = vectors * (coefficients * logs)[:, None]
        return (scaled @ vectors.swapaxes(1, 2)).sum(0)

    def hessian(rows: slice, c: Array, r: Array | None) -> Hessian:
        radial = None if r is None else r[rows]
        return _Hessian(frame, vectors.T[rows], logs.T[rows], c[rows], radial)

    return Fan(
        np.sqrt((logs * logs).sum(0)),
        lambda coefficients: hermitian(frame.color(whitened(coefficients))),
        errors=errors,
        hessian=hessian,
    )


class _Hessian(Whitened):
    """The Hessian of ``hessian.py``, written out as a 6 × 6 matrix."""

    @functools.cached_property
    def _matrix(self) -> Array:
        vectors, logs = self._vectors.T, self._logs.T
        halves = (logs[[0, 0, 1]] - logs[[1, 2, 2]]) / 2
        excesses = 2 * self._coefficients * (gains(halves) - 1)
        matrix = np.zeros((9, 9))
        for (a, b), excess in zip([(0, 1), (0, 2), (1, 2)], excesses):
            pairs = (vectors[a][:, None] * vectors[b]).reshape(9, -1)
            matrix += (pairs * excess).dot(pairs.T)
        if self._radial is not None:
            scaled = vectors * logs[:, None]
            whole = np.einsum("aik,ajk->ijk", scaled, vectors).reshape(9, -1)
            matrix -= (whole * self._radial).dot(whole.T)
        matrix.ravel()[::10] += self._coefficients.sum()
        return _BASIS.dot(matrix).dot(_BASIS.T)

    def _apply(self, operation: Callable[..., Array], vector: Array) -> Array:
        white = _BASIS.dot(self._frame.whiten(vector).ravel())
        white = operation(self._matrix, white).dot(_BASIS)
        return hermitian(self._frame.color(white.reshape(3, 3)))

    def __call__(self, tangent_vector: Array) -> Array:
        return self._apply(np.dot, tangent_vector)

    def solve(self, tangent_vector: Array) -> Array:
        return self._apply(solve_definite, tangent_vector)
