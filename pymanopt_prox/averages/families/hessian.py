"""The Hessian of a sum of distances on positive definite matrices."""

import abc
import functools
import math

import numpy as np
import scipy.linalg

from ..._linalg import adjoint, expand, hermitian
from ..._numerics import EPSILON, Array
from ...geometry.positive_definite.whitening import Frame, diagonal

# The relative error of a Hessian that is applied in single precision.
_PRECISION = 2e-6
# No bound is given for a longer step, which it would not certify anyway.
_LONGEST = 1e-2


def gains(halves: Array) -> Array:
    """Return x / tanh(x), without 0 / 0."""
    halves = abs(halves) + EPSILON
    return halves / np.tanh(halves)


class Hessian(abc.ABC):
    """The sum of c Hess(dist² / 2) - r log ⊗ log over some points."""

    def __init__(self, coefficients: Array, radial: Array | None) -> None:
        self._coefficients = coefficients
        self._radial = radial

    @abc.abstractmethod
    def __call__(self, tangent_vector: Array) -> Array: ...

    def solve(self, tangent_vector: Array) -> Array | None:
        """Apply the inverse, if that takes no iteration."""
        return None

    def remainder(self, length: float) -> float:
        """Bound the error of the gradient's linear model after a step."""
        return math.inf


def solve_definite(matrix: Array, vector: Array) -> Array:
    """Solve a small positive definite system, without NumPy's overhead."""
    _, solution, status = scipy.linalg.lapack.dposv(matrix, vector)
    if status:
        raise np.linalg.LinAlgError("the Hessian is not positive definite")
    return solution


class Whitened(Hessian):
    """A Hessian on positive definite matrices, from whitened logarithms.

    Along a geodesic with velocity V, in a parallel frame, a logarithm X obeys
    X' = -Φ(ad X) V, with Φ(x) = (x / 2) coth(x / 2). So ‖X'‖ ≤ Φ(g) ‖V‖, for
    the widest gap g between its eigenvalues. In its eigenbasis, with
    a = xᵢ - xₖ, b = xₖ - xⱼ and s = a + b, entry (i, j) of X'' is
    Σ Vᵢₖ Vₖⱼ K(a, b), where

        K = (Φ(s) - Φ(b)) Φ(a) / a - (Φ(s) - Φ(a)) Φ(b) / b.

    Claim: for |a|, |b|, |s| ≤ g, K is within min(g³ / 72, 1 + g / 3) of
    (b - a) / 12.

    Proof. By the addition theorem of coth,

        K = (b - a) / 4 - coth(s / 2) (Φ(b) - Φ(a)).

    The partial fractions Φ(x) = 1 + Σ 2x² / (x² + c), over c = (2πn)², give
    1 ≤ Φ(s) ≤ 1 + s² / 12 and Φ(b) - Φ(a) = (b² - a²) Q / 12. Here Q is the
    mean of 1 / ((1 + a² / c) (1 + b² / c)) with the weights 24 / c, and as
    Σ 24 / c² = 1 / 60, it lies between 1 - (a² + b²) / 60 and 1. So

        K - (b - a) / 12 = (b - a) (1 - Φ(s) Q) / 6.

    Let d = |b - a| ≤ 2g - |s|. If Φ(s) Q ≤ 1, the size of that is at most
    d (a² + b²) / 360 ≤ g³ / 90, and at most d / 6 ≤ g / 3. If not, it is at
    most d s² / 72 ≤ g³ / 72. It then also equals
    |coth(s / 2) (Φ(b) - Φ(a))| - d / 6, and with |Φ'| ≤ 1 / 2 and
    Φ(s) ≤ 1 + |s| / 2 that is at most 1 + min(|s|, d) / 2 - d / 6, and so at
    most 1 + g / 3. ∎

    The linear part is at most g / 6, and gives [V, [V, X]] / 12. So for a mean
    its sum over the data is at most ‖V‖² / 4 times the norm of the gradient,
    which the caller adds. For a median, with d = ‖X‖,
    ‖(X / d)''‖ ≤ ‖X''‖ / d + (2 / √3) ‖X'‖² / d².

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

    def remainder(self, length: float) -> float:
        if length > _LONGEST:
            return math.inf
        coefficients, radial = self._coefficients, self._radial
        gaps = np.ptp(self._logs, axis=1) + 2 * length
        # These bound ‖X'‖ and ‖X''‖ along the step, for ‖V‖ = 1.
        first, second = gains(gaps / 2), np.minimum(gaps**3 / 72, 1 + gaps / 3)
        second += first * length / 4 if radial is None else gaps / 6
        bound = _PRECISION * coefficients.dot(first) * length
        bound += coefficients.dot(second) * length * length / 2
        if radial is None:
            return bound
        if (radial * (length / _LONGEST * first) ** 2 > coefficients).any():
            return math.inf
        inverse_squares = np.sqrt(coefficients * radial)
        bound += inverse_squares.dot(first**2) * length**2 / math.sqrt(3)
        # On the way, d changes by at most a hundredth.
        return 1.1 * bound


class MatrixHessian(Whitened):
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
        vectors = self._vectors
        logs = self._logs
        duals, factors = self._factors
        white = self._frame.whiten(tangent_vector)
        total = self._coefficients.sum()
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
