"""Lassos, compressed modes, sparse PCA and the graphical lasso."""

import numpy as np
from problems import smooth
from pymanopt.manifolds import (
    Euclidean,
    Sphere,
    Stiefel,
    SymmetricPositiveDefinite,
)

from pymanopt_prox import ProximalProblem, terms


def lasso(matrix, target, weight):
    """‖A w - y‖² / (2 rows) + weight ‖w‖₁."""
    rows, columns = matrix.shape
    manifold = Euclidean(columns)

    def cost(w):
        residual = matrix @ w - target
        return residual @ residual / (2 * rows)

    def gradient(w):
        return matrix.T @ (matrix @ w - target) / rows

    term = terms.L1Norm(manifold, weight)
    return ProximalProblem(smooth(manifold, cost, gradient), term)


def kinetic_energy(n):
    """Return x ↦ H x for a free particle on a ring of length 50."""
    factor = (n / 50) ** 2 / 2

    def apply(x):
        ring = np.concatenate([x[-1:], x, x[:1]])
        return factor * (2 * x - ring[2:] - ring[:-2])

    return apply


def quadratic(manifold, apply, weight):
    """tr(XᵀHX) + weight ‖X‖₁, where ``apply`` multiplies by H."""
    g = smooth(
        manifold, lambda x: np.vdot(x, apply(x)), lambda x: 2 * apply(x)
    )
    return ProximalProblem(g, terms.L1Norm(manifold, weight))


def compressed_modes(n, r=None, weight=0.1):
    """The problem of Ozoliņš, Lai, Caflisch and Osher (2013)."""
    manifold = Stiefel(n, r) if r else Sphere(n)
    return quadratic(manifold, kinetic_energy(n), weight)


def random_frame(rng, n, r):
    return np.linalg.qr(rng.normal(size=(n, r)))[0]


def pca_data(rng, n, r=5):
    """Return 50 samples with centred unit columns, and their PCA loadings."""
    data = rng.normal(size=(50, n))
    data -= data.mean(0)
    data /= np.linalg.norm(data, axis=0)
    loadings = np.linalg.svd(data, full_matrices=False)[2][:r].T
    return data, np.ascontiguousarray(loadings)


def sparse_pca(data, r=5, weight=0.8):
    """-‖A X‖² + weight ‖X‖₁."""
    manifold = Stiefel(data.shape[1], r)
    g = smooth(
        manifold,
        lambda x: -np.square(data @ x).sum(),
        lambda x: data.T @ (-2 * (data @ x)),
    )
    return ProximalProblem(g, terms.L1Norm(manifold, weight))


# Its minima for the correlations of two of scikit-learn's data sets.
WINE, BREAST_CANCER = 8.6454338903, 1.2909464969


def graphical_lasso(covariance, weight=0.1):
    """tr(S P) - log det P + weight Σ abs(P) off the diagonal."""
    n = len(covariance)
    manifold = SymmetricPositiveDefinite(n)
    g = smooth(
        manifold,
        lambda p: np.vdot(covariance, p) - np.linalg.slogdet(p)[1],
        lambda p: covariance - np.linalg.inv(p),
    )
    return ProximalProblem(g, terms.L1Norm(manifold, weight * (1 - np.eye(n))))
