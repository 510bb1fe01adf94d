"""Bounds on eigenvalues, and other terms on positive definite matrices.

The affine-invariant distance of two matrices is at least the Euclidean
distance of their sorted log-eigenvalues, and equal to it if they share their
eigenvectors. So each prox is a Euclidean one on the log-eigenvalues.
"""

import abc
import math
from collections.abc import Callable

import numpy as np
from pymanopt.manifolds import (
    ComplexEuclidean,
    Euclidean,
    HermitianPositiveDefinite,
    Symmetric,
    SymmetricPositiveDefinite,
)
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_number
from .._linalg import compose, hermitian
from .._numerics import EPSILON, Array, soft_threshold
from ..geometry import family_of
from ..geometry.positive_definite.whitening import frame_of
from .base import BuiltinTerm, CompoundTerm, indicator
from .box import Bounds
from .convex import Convex
from .coordinates import has_square_points, shape_of
from .matrix_functions import OfEigenvalues
from .simplex import BoundedSums
from .summands import Summand, coordinate_summand

# The result of a prox must count as inside its set. It has this many rounding
# errors from the point, the eigensolver, the logarithms and the factor.
_POINT_ULPS, _SOLVER_ULPS, _LOG_ULPS, _FACTOR_ULPS = 32, 16, 4, 8
_CONES = SymmetricPositiveDefinite, HermitianPositiveDefinite
_FLAT = Symmetric, Euclidean, ComplexEuclidean


class _Spectral(BuiltinTerm):
    _families = _CONES

    @abc.abstractmethod
    def _shrink(self, logs: Array, step_size: float) -> Array:
        """Apply the Euclidean prox to log-eigenvalues, largest first."""

    def _prox(self, point: Array, step_size: float) -> Array:
        return _on_logs(point, lambda logs: self._shrink(logs, step_size))


def _on_logs(point: Array, shrink: Callable[[Array], Array]) -> Array:
    """Apply a map to the log-eigenvalues, largest first."""
    # Unlike eigh, the factor's singular values are never negative.
    vectors, roots, _ = np.linalg.svd(frame_of(point).factor)
    logs = 2 * np.log(roots)
    shrunk = shrink(logs)
    moved = (shrunk != logs).any(-1)[..., None, None]
    result = hermitian(compose(vectors, np.exp(shrunk)))
    return np.where(moved, result, point)


class EigenvalueBounds(CompoundTerm):
    """The set of Hermitian matrices with all eigenvalues in [lower, upper].

    On a flat manifold the default is the semidefinite cone. With ``trace=1``
    it holds the density matrices, and with ``upper=1, trace=k`` the Fantope.
    Inside :class:`Composed` it is a matrix inequality.

    Args:
        manifold: ``Symmetric``, or ``Euclidean`` or ``ComplexEuclidean`` with
            square matrices. Or ``SymmetricPositiveDefinite`` or
            ``HermitianPositiveDefinite``, which never reach a singular one.
        lower: The smallest eigenvalue allowed. On a flat manifold it may be
            negative, or ``-inf``.
        upper: The largest eigenvalue allowed.
        trace: On a flat manifold, the trace that each matrix must have.
    """

    trace: float | None = None

    @classmethod
    def _supports(cls, manifold: Manifold) -> bool:
        return family_of(manifold) in _CONES + _FLAT and has_square_points(
            manifold
        )

    @classmethod
    def _domain(cls, manifold: Manifold) -> str:
        return "square matrices of " + ", ".join(
            f.__name__ for f in _CONES + _FLAT
        )

    def __init__(
        self,
        manifold: Manifold,
        lower: float = 0.0,
        upper: float = math.inf,
        *,
        trace: float | None = None,
    ) -> None:
        super().__init__(manifold)
        is_flat = family_of(manifold) in _FLAT
        least = -math.inf if is_flat else 0.0
        self.lower = check_number(
            lower, "lower", minimum=least, finite=not is_flat
        )
        self.upper = check_number(
            upper, "upper", minimum=least, strict=True, finite=False
        )
        if self.lower > self.upper or self.lower == math.inf:
            raise ValueError(f"'lower' ({lower}) exceeds 'upper' ({upper})")
        if trace is not None:
            self.trace = self._check_trace(trace)

    def _check_trace(self, trace: float) -> float:
        if family_of(self.manifold) in _CONES:
            raise TypeError(
                "'trace' works on Symmetric, Euclidean and ComplexEuclidean. "
                "Use one of these, or add a Constraint on the trace"
            )
        trace = check_number(trace, "trace", minimum=-math.inf)
        n = (shape_of(self._geometry) or ())[-1]
        least, most = n * self.lower, n * self.upper
        slack = _LOG_ULPS * EPSILON * abs(trace)
        if not least - slack <= trace <= most + slack:
            raise ValueError(
                f"The set is infeasible: 'trace' is {trace:g}, but {n} "
                "eigenvalues within the bounds add up to between "
                f"{least:g} and {most:g}"
            )
        return trace

    def _summands(self) -> list[Summand]:
        geometry = self._geometry
        if family_of(self.manifold) in _CONES:
            return [Summand(geometry, self._on_cone, self._clip, is_set=True)]
        values: Convex = Bounds(self.lower, self.upper)
        if self.trace is not None:
            values = BoundedSums(self.trace, self.lower, self.upper)
        return [coordinate_summand(geometry, OfEigenvalues(values))]

    def _on_cone(self, point: Array) -> float:
        smallest, largest = _extremes(point)
        return indicator(
            smallest.min() >= self.lower and largest.max() <= self.upper
        )

    def _clip(self, point: Array, step_size: float) -> Array:
        floor = math.log(self.lower) if self.lower else -math.inf
        return _on_logs(
            point, lambda logs: logs.clip(floor, math.log(self.upper))
        )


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
