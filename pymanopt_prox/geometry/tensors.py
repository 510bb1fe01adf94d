"""The geodesics from one 3 × 3 tensor to many, entry by entry."""

import functools

import numpy as np

from .._numerics import EPSILON, Array, hermitian
from .base import Fan, Operator
from .hessian import Bounded, gains
from .three import COLUMNS, ROWS, diagonalise, entries_of
from .whitening import Frame, is_wide, spectrum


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

    def hessian(rows: slice, c: Array, r: Array | None) -> Operator:
        radial = None if r is None else r[rows]
        return _Hessian(
            frame, vectors[..., rows], logs[:, rows], c[rows], radial
        )

    return Fan(
        np.sqrt((logs * logs).sum(0)),
        lambda coefficients: hermitian(frame.color(whitened(coefficients))),
        errors=errors,
        hessian=hessian,
    )


class _Hessian(Bounded):
    """The Hessian of ``hessian.py``, written out as a 9 × 9 matrix."""

    def __init__(
        self,
        frame: Frame,
        vectors: Array,
        logs: Array,
        coefficients: Array,
        radial: Array | None,
    ) -> None:
        super().__init__(coefficients, radial)
        self._frame = frame
        self._parts = vectors, logs, coefficients, radial

    def _largest_gains(self, length: float) -> Array:
        return 1 + length + np.ptp(self._parts[1], axis=0) / 2

    @functools.cached_property
    def _matrix(self) -> Array:
        vectors, logs, coefficients, radial = self._parts
        matrix = coefficients.sum() * np.eye(9)
        for a, b in (0, 1), (0, 2), (1, 2):
            # On symmetric matrices, a product acts like its symmetric part.
            pairs = (vectors[a][:, None] * vectors[b]).reshape(9, -1)
            excess = 2 * coefficients * (gains((logs[a] - logs[b]) / 2) - 1)
            matrix += (pairs * excess) @ pairs.T
        if radial is not None:
            scaled = vectors * logs[:, None]
            whole = np.einsum("aik,ajk->ijk", scaled, vectors).reshape(9, -1)
            matrix -= (whole * radial) @ whole.T
        return matrix

    def __call__(self, tangent_vector: Array) -> Array:
        white = self._matrix @ self._frame.whiten(tangent_vector).ravel()
        return hermitian(self._frame.color(white.reshape(3, 3)))
