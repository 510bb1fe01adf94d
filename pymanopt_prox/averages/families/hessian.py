"""The Hessian of a sum of distances on positive definite matrices."""

import abc
import functools
import math

import numpy as np
import scipy.linalg

from ..._numerics import Array, adjoint, expand, hermitian
from ...geometry.positive_definite.whitening import Frame, diagonal

# The relative error of a Hessian that is applied in single precision.
_PRECISION = 2e-6


def gains(halves: Array) -> Array:
    """Return x / tanh(x), without 0 / 0."""
    halves = abs(halves) + 1e-10
    return halves / np.tanh(halves)


class Bounded(abc.ABC):
    """A Hessian that bounds the error of its linear model of the gradient.

    Along a geodesic with velocity V, in a parallel frame, a logarithm X obeys
    X' = -Φ(ad X) V, with Φ(x) = (x / 2) / tanh(x / 2). So ‖X'‖ ≤ Φ ‖V‖ at the
    widest gap between eigenvalues. For a median, with d = ‖X‖,
    ‖(X / d)''‖ ≤ ‖X''‖ / d + (2 / √3) ‖X'‖² / d².
    """

    def __init__(self, coefficients: Array, radial: Array | None) -> None:
        self._coefficients = coefficients
        self._radial = radial

    @abc.abstractmethod
    def __call__(self, tangent_vector: Array) -> Array: ...

    def solve(self, tangent_vector: Array) -> Array | None:
        """Apply the inverse, if that takes no iteration."""
        return None

    @abc.abstractmethod
    def _limits(self, length: float) -> tuple[Array, Array]:
        """Bound each ‖X'‖ and ‖X''‖ along a step, for ‖V‖ = 1."""

    def remainder(self, length: float) -> float:
        """Bound the error of the model after a step of this length."""
        if length > 1e-2:
            return math.inf
        coefficients, radial = self._coefficients, self._radial
        first, second = self._limits(length)
        bound = _PRECISION * coefficients.dot(first) * length
        bound += coefficients.dot(second) * length * length / 2
        if radial is None:
            return bound
        if (radial * (100 * length * first) ** 2 > coefficients).any():
            return math.inf
        inverse_squares = np.sqrt(coefficients * radial)
        bound += inverse_squares.dot(first**2) * length**2 / math.sqrt(3)
        # On the way, d changes by at most a hundredth.
        return 1.1 * bound


def solve_definite(matrix: Array, vector: Array) -> Array:
    """Solve a small positive definite system, without NumPy's overhead."""
    _, solution, status = scipy.linalg.lapack.dposv(matrix, vector)
    if status:
        raise np.linalg.LinAlgError("the Hessian is not positive definite")
    return solution


class Whitened(Bounded):
    """A Hessian on positive definite matrices, from whitened logarithms.

    In the eigenbasis of X, with a = xᵢ - xₖ and b = xₖ - xⱼ, entry (i, j) of
    X'' is Σ Vᵢₖ Vₖⱼ K(a, b), where

        K = (Φ(a + b) - Φ(b)) Φ(a) / a - (Φ(a + b) - Φ(a)) Φ(b) / b.

    On a fine grid, K is within g³ / (90 + 3 g²) of (b - a) / 12, for the
    widest gap g. That linear part is at most g / 6, and gives
    [V, [V, X]] / 12. So for a mean its sum over the data is at most ‖V‖² / 4
    times the norm of the gradient, which the caller adds.

    Args:
        frame: The factors of the point.
        vectors: The eigenvectors of each logarithm, as columns.
        logs: Its eigenvalues.
        coefficients: c.
        radial: r, if any.
    """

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
        self._vectors = vectors
        self._logs = logs

    def _limits(self, length: float) -> tuple[Array, Array]:
        gaps = np.ptp(self._logs, axis=1) + 2 * length
        first, rest = gains(gaps / 2), gaps**3 / (90 + 3 * gaps**2)
        if self._radial is None:
            return first, rest + first * length / 4
        return first, rest + gaps / 6


class Hessian(Whitened):
    """The operator sum of c Hess(dist² / 2) - r log ⊗ log.

    In the eigenbasis of a logarithm, Hess(dist² / 2) multiplies entry (i, j)
    by x / tanh(x), with x half the difference of eigenvalues i and j. Single
    precision will do, since the steps that matter are short.
    """

    @functools.cached_property
    def _factors(self) -> tuple[Array, Array]:
        """Find on first use what the last pass of a run never needs."""
        halves = (self._logs / 2).astype(np.float32)
        factors = gains(halves[:, :, None] - halves[:, None, :])
        shares = self._coefficients / self._coefficients.sum()
        factors *= expand(shares.astype(np.float32), 2)
        return np.ascontiguousarray(adjoint(self._vectors)), factors

    def __call__(self, tangent_vector: Array) -> Array:
        vectors, logs, (duals, factors) = (
            self._vectors,
            self._logs,
            self._factors,
        )
        white, total = (
            self._frame.whiten(tangent_vector),
            self._coefficients.sum(),
        )
        scale = abs(white).max()
        local = duals @ (white / scale).astype(vectors.dtype) @ vectors
        if self._radial is None:
            local *= factors
        else:
            along = np.einsum("ki,ki->k", diagonal(local), logs)
            along *= self._radial / total
            local *= factors
            np.einsum("kii->ki", local)[:] -= along[:, None] * logs
        white = (vectors @ local @ duals).sum(0, tangent_vector.dtype)
        return total * scale * hermitian(self._frame.color(white))
