"""The Hessian of a sum of distances on positive definite matrices."""

import abc
import math

import numpy as np

from .._numerics import Array, adjoint, expand, hermitian
from .whitening import Frame, diagonal


def gains(halves: Array) -> Array:
    """Return x / tanh(x), to within 1e-6 of x."""
    halves = abs(halves) + 1e-6
    return halves / np.tanh(halves)


class Bounded(abc.ABC):
    """A Hessian that bounds the error of its linear model of the gradient.

    Along a geodesic with velocity V, in a parallel frame, a logarithm X obeys
    X' = -Φ(ad X) V, with Φ(x) = (x / 2) / tanh(x / 2). So ‖X'‖ ≤ Φ ‖V‖ at the
    widest gap between eigenvalues. As Φ has a slope of at most 1/2,
    ‖X''‖ ≤ Φ ‖V‖². For a median, ‖(X / d)''‖ ≤ ‖X''‖ / d + 3 ‖X'‖² / d².
    """

    def __init__(self, coefficients: Array, radial: Array | None) -> None:
        self._bounded = coefficients, radial

    @abc.abstractmethod
    def __call__(self, tangent_vector: Array) -> Array: ...

    @abc.abstractmethod
    def _largest_gains(self, length: float) -> Array:
        """Bound each Φ along a step; infinite where X may jump."""

    def remainder(self, length: float) -> float:
        """Bound the error of the model after a step of this length."""
        if length > 1e-2:
            return math.inf
        (coefficients, radial), largest = (
            self._bounded,
            self._largest_gains(length),
        )
        # The first part covers the Hessian's single precision.
        bound = coefficients.dot(largest) * (1e-5 + length / 2) * length
        if radial is None:
            return bound
        if (radial * (100 * length * largest) ** 2 > coefficients).any():
            return math.inf
        inverse_squares = np.sqrt(coefficients * radial)
        return 1.1 * (
            bound + 1.5 * inverse_squares.dot(largest**2) * length**2
        )


class Hessian(Bounded):
    """The operator sum of c Hess(dist² / 2) - r log ⊗ log.

    In the eigenbasis of a logarithm, Hess(dist² / 2) multiplies entry (i, j)
    by x / tanh(x), with x half the difference of eigenvalues i and j. Single
    precision will do, since the steps that matter are short.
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
        single = np.complex64 if np.iscomplexobj(vectors) else np.float32
        self._vectors = vectors.astype(single)
        self._logs = logs.copy()
        self._total = coefficients.sum()
        self._shares = coefficients / self._total
        self._radial = None if radial is None else radial / self._total
        self._gains: Array | None = None

    def _largest_gains(self, length: float) -> Array:
        return 1 + length + np.ptp(self._logs, axis=1) / 2

    def _prepare(self) -> Array:
        """Do on first use what the last pass of a run never needs."""
        self._duals = np.ascontiguousarray(adjoint(self._vectors))
        halves = (self._logs / 2).astype(np.float32)
        factors = gains(halves[:, :, None] - halves[:, None, :])
        factors *= expand(self._shares.astype(np.float32), 2)
        return factors

    def __call__(self, tangent_vector: Array) -> Array:
        if self._gains is None:
            self._gains = self._prepare()
        vectors, duals, logs = self._vectors, self._duals, self._logs
        white = self._frame.whiten(tangent_vector)
        scale = abs(white).max()
        local = duals @ (white / scale).astype(vectors.dtype) @ vectors
        if self._radial is None:
            local *= self._gains
        else:
            along = self._radial * np.einsum("ki,ki->k", diagonal(local), logs)
            local *= self._gains
            np.einsum("kii->ki", local)[:] -= along[:, None] * logs
        white = (vectors @ local @ duals).sum(0)
        return self._total * scale * hermitian(self._frame.color(white))
