"""Functions of the eigenvalues of positive definite matrices.

The affine-invariant distance of two matrices is at least the Euclidean
distance of their sorted log-eigenvalues, and equal to it if they share their
eigenvectors. So each prox is a Euclidean one on the log-eigenvalues.
"""

import abc
import math

import numpy as np
from pymanopt.manifolds import (
    HermitianPositiveDefinite,
    SymmetricPositiveDefinite,
)
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_number
from .._linalg import compose, hermitian
from .._numerics import EPSILON, Array, soft_threshold
from ..geometry.positive_definite.whitening import frame_of
from .base import BuiltinTerm, indicator

# The result of a prox must count as inside its set. It has this many rounding
# errors from the point, the eigensolver, the logarithms and the factor.
_POINT_ULPS, _SOLVER_ULPS, _LOG_ULPS, _FACTOR_ULPS = 32, 16, 4, 8


class _Spectral(BuiltinTerm):
    _families = (SymmetricPositiveDefinite, HermitianPositiveDefinite)

    @abc.abstractmethod
    def _shrink(self, logs: Array, step_size: float) -> Array:
        """Apply the Euclidean prox to log-eigenvalues, largest first."""

    def _prox(self, point: Array, step_size: float) -> Array:
        # Unlike eigh, the factor's singular values are never negative.
        vectors, roots, _ = np.linalg.svd(frame_of(point).factor)
        logs = 2 * np.log(roots)
        shrunk = self._shrink(logs, step_size)
        moved = (shrunk != logs).any(-1)[..., None, None]
        result = hermitian(compose(vectors, np.exp(shrunk)))
        return np.where(moved, result, point)


class EigenvalueBounds(_Spectral):
    """The set of matrices with all eigenvalues in [lower, upper].

    Args:
        manifold: ``SymmetricPositiveDefinite`` or
            ``HermitianPositiveDefinite``.
        lower: The smallest eigenvalue allowed.
        upper: The largest eigenvalue allowed.
    """

    _is_set = True

    def __init__(
        self, manifold: Manifold, lower: float = 0.0, upper: float = math.inf
    ) -> None:
        super().__init__(manifold)
        self.lower = check_number(lower, "lower")
        self.upper = check_number(upper, "upper", strict=True, finite=False)
        if self.lower > self.upper:
            raise ValueError(f"'lower' ({lower}) exceeds 'upper' ({upper})")

    def _value(self, point: Array) -> float:
        smallest, largest = _extremes(point)
        return indicator(
            smallest.min() >= self.lower and largest.max() <= self.upper
        )

    def _shrink(self, logs: Array, step_size: float) -> Array:
        floor = math.log(self.lower) if self.lower else -math.inf
        return np.clip(logs, floor, math.log(self.upper))


class ConditionNumberBound(_Spectral):
    """The set of matrices with a condition number of at most ``bound``.

    Args:
        manifold: ``SymmetricPositiveDefinite`` or
            ``HermitianPositiveDefinite``.
        bound: The largest ratio of two eigenvalues of one matrix.
    """

    _is_set = True

    def __init__(self, manifold: Manifold, bound: float) -> None:
        super().__init__(manifold)
        self.bound = check_number(bound, "bound", minimum=1, finite=False)

    def _value(self, point: Array) -> float:
        smallest, largest = _extremes(point)
        return indicator(np.all(largest / smallest <= self.bound))

    def _shrink(self, logs: Array, step_size: float) -> Array:
        spread = logs[..., :1] - logs[..., -1:]
        width = np.minimum(spread, math.log(self.bound))
        # Clip to the window [floor, floor + width] that keeps the sum. That
        # sum is piecewise linear in floor, with kinks where an end of the
        # window meets a value; find the piece, then solve on it.
        kinks = np.sort(np.concatenate([logs, logs - width], -1))
        floors, values = kinks[..., None], logs[..., None, :]
        clipped = np.clip(values, floors, floors + width[..., None])
        gains = (clipped - values).sum(-1)
        last = kinks.shape[-1] - 1
        piece = np.clip((gains < 0).sum(-1, keepdims=True), 1, last)
        (x0, x1), (y0, y1) = (
            [np.take_along_axis(a, piece + i, -1) for i in (-1, 0)]
            for a in (kinks, gains)
        )
        floor = x0 - y0 * (x1 - x0) / np.where(y1 > y0, y1 - y0, np.inf)
        clipped = np.clip(logs, floor, floor + width)
        return np.where(width < spread, clipped, logs)


class LogEigenvalueL1(_Spectral):
    """h(p) = weight · Σ abs(log λᵢ(p)), which sets eigenvalues to exactly 1.

    Args:
        manifold: ``SymmetricPositiveDefinite`` or
            ``HermitianPositiveDefinite``.
        weight: The factor.
    """

    def __init__(self, manifold: Manifold, weight: float = 1.0) -> None:
        super().__init__(manifold)
        self.weight = check_number(weight, "weight")

    def _value(self, point: Array) -> float:
        return self.weight * float(abs(np.log(_eigenvalues(point))).sum())

    def _shrink(self, logs: Array, step_size: float) -> Array:
        return soft_threshold(logs, step_size * self.weight)


def _eigenvalues(point: Array) -> Array:
    return np.linalg.svd(frame_of(point).factor, compute_uv=False) ** 2


def _extremes(point: Array) -> tuple[Array, Array]:
    """Return each smallest and largest eigenvalue, narrowed by rounding."""
    values = _eigenvalues(point)
    smallest, largest = values[..., -1], values[..., 0]
    slack = _POINT_ULPS * frame_of(point).resolution + EPSILON * (
        _SOLVER_ULPS * values.shape[-1]
        + _LOG_ULPS * abs(np.log(values)).max(-1)
        + _FACTOR_ULPS * np.sqrt(largest / smallest)
    )
    return smallest * (1 + slack), largest / (1 + slack)
