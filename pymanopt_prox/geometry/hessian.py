"""The Hessian of a sum of distances on positive definite matrices."""

import numpy as np

from .._numerics import Array, adjoint, expand, hermitian
from .whitening import Frame, diagonal


class Hessian:
    """The operator sum of c Hess(dist² / 2) - r log ⊗ log.

    In the eigenbasis of a logarithm, Hess(dist² / 2) multiplies entry (i, j)
    by x / tanh(x), with x half the difference of eigenvalues i and j. The
    operator only proposes steps, so single precision will do.
    """

    def __init__(
        self,
        frame: Frame,
        vectors: Array,
        logs: Array,
        coefficients: Array,
        radial: Array | None,
    ) -> None:
        self._frame = frame
        single = np.complex64 if np.iscomplexobj(vectors) else np.float32
        self._vectors = vectors.astype(single)
        self._logs = logs.copy()
        self._total = coefficients.sum()
        self._shares = coefficients / self._total
        self._radial = None if radial is None else radial / self._total
        self._gains: Array | None = None

    def _prepare(self) -> Array:
        """Do on first use what the last pass of a run never needs."""
        self._duals = np.ascontiguousarray(adjoint(self._vectors))
        halves = (self._logs / 2).astype(np.float32)
        gains = abs(halves[:, :, None] - halves[:, None, :])
        gains += 1e-6
        gains /= np.tanh(gains)
        gains *= expand(self._shares.astype(np.float32), 2)
        return gains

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
