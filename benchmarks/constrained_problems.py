"""Problems with constraints or composite terms, and their known answers."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from problems import smooth
from pymanopt.manifolds import Euclidean, Sphere, Stiefel
from sparse_problems import random_frame

from pymanopt_prox import FrechetProblem, ProximalProblem, terms


class Instance(NamedTuple):
    problem: ProximalProblem
    start: np.ndarray
    data: Any = None


def leading(manifold, matrix):
    """-tr(XᵀAX), whose minimisers span the leading eigenvectors."""
    return smooth(
        manifold,
        lambda x: -np.vdot(x, matrix @ x),
        lambda x: -2 * (matrix @ x),
    )


def covariance(rng, n):
    """Return a sample covariance with one strong direction."""
    spike = rng.normal(size=n)
    samples = rng.normal(size=(2 * n, n))
    samples += np.outer(rng.normal(size=2 * n), 2 * spike / n**0.5)
    return samples.T @ samples / (2 * n)


def nonnegative_eigenvector(rng, n=200):
    """The leading eigenvector, with x ≥ 0 as a constraint on a function."""
    manifold, matrix = Sphere(n), covariance(rng, n)
    term = terms.Constraint(
        manifold, lambda x: x, lower=0, adjoint=lambda x, weights: weights
    )
    start = abs(random_frame(rng, n, 1)[:, 0])
    return Instance(
        ProximalProblem(leading(manifold, matrix), term), start, matrix
    )


def confined_eigenvectors(rng, n=100, r=3, rows=5):
    """Leading eigenvectors with C X = 0; ``data`` ends with the minimum."""
    manifold, matrix = Stiefel(n, r), covariance(rng, n)
    normals = rng.normal(size=(rows, n))
    basis = scipy.linalg.null_space(normals)
    lowest = -np.linalg.eigvalsh(basis.T @ matrix @ basis)[-r:].sum()
    term = terms.Constraint(manifold, normals, lower=0, upper=0)
    problem = ProximalProblem(leading(manifold, matrix), term)
    return Instance(
        problem, random_frame(rng, n, r), (matrix, normals, lowest)
    )


def subspace_among_outliers(rng, n=30, r=None, inliers=1500, outliers=1000):
    """Σ ‖aᵢᵀX‖ over unit rows; ``data`` is the planted normal space."""
    normals = random_frame(rng, n, r or 1)
    rows = rng.normal(size=(inliers + outliers, n))
    rows[:inliers] -= rows[:inliers] @ normals @ normals.T
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    start = np.linalg.eigh(rows.T @ rows)[1][:, : r or 1]
    if r:
        manifold, norm = (
            Stiefel(n, r),
            terms.GroupNorm(Euclidean(len(rows), r)),
        )
    else:
        manifold, norm = Sphere(n), terms.L1Norm(Euclidean(len(rows)))
        start = start[:, 0]
    term = terms.Composed(manifold, norm, rows)
    return Instance(ProximalProblem(manifold, term), start, normals)


def dictionary(rng, n=30, count=1643):
    """‖YᵀX‖₁ for sparse codes; ``data`` is the planted dictionary."""
    manifold, atoms = Stiefel(n, n), random_frame(rng, n, n)
    codes = rng.normal(size=(n, count)) * (rng.random((n, count)) < 0.3)
    norm = terms.L1Norm(Euclidean(count, n))
    term = terms.Composed(manifold, norm, (atoms @ codes).T)
    return Instance(
        ProximalProblem(manifold, term), random_frame(rng, n, n), atoms
    )


def least_deviations(matrix, target):
    """‖A w - y‖₁."""
    rows, columns = matrix.shape
    manifold = Euclidean(columns)
    term = terms.Composed(
        manifold,
        terms.L1Norm(Euclidean(rows)),
        lambda w: matrix @ w - target,
        adjoint=lambda w, weights: matrix.T @ weights,
    )
    return Instance(ProximalProblem(manifold, term), np.zeros(columns))


def denoising(manifold, image, shape, weight):
    """dist²(p, image) / 2 plus total variation."""
    term = terms.TotalVariation(manifold, shape, weight)
    return ProximalProblem(FrechetProblem(manifold, [image]), term)
