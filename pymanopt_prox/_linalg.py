"""Small kernels on whole arrays, and on stacks of vectors and matrices."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from ._numerics import Array

# Squares of larger numbers, or of their inverses, overflow.
LARGEST = 1e150
# On small arrays, SciPy's BLAS and LAPACK take a third of NumPy's time. From
# these sizes on they start threads of their own, which fight with NumPy's and
# can make a step fifteen times as slow.
LONG_VECTOR, LARGE_MATRIX = 10_000, 64

Inner = Callable[[Array, Array], float]


def inner(a: Array, b: Array) -> float:
    """Return the real inner product of two whole arrays."""
    return float(np.vdot(a, b).real)


def inner_for(shape: tuple[int, ...], dtype: type = float) -> Inner:
    """Return the quickest form of :func:`inner` for one kind of array."""
    is_short = len(shape) == 1 and 0 < shape[0] < LONG_VECTOR
    return blas.ddot if is_short and dtype is float else inner


def add_multiple(vector: Array, factor: float, other: Array) -> Array:
    """Return vector + factor · other, for real vectors."""
    if vector.size < LONG_VECTOR:
        return blas.daxpy(other, vector.copy(), vector.size, factor)
    return vector + factor * other


def norm(array: Array) -> float:
    """Return the Euclidean norm of a whole array."""
    return float(np.vdot(array, array).real) ** 0.5


def drop(column: Any) -> Any:
    """Remove the last axis that :func:`dot` keeps for a stack."""
    return column[..., 0] if isinstance(column, np.ndarray) else column


def expand(values: Any, ndim: int = 1) -> Any:
    """Append axes so that a value for each point broadcasts over points."""
    if isinstance(values, np.ndarray) and values.ndim:
        return values.reshape(values.shape + (1,) * ndim)
    return values


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix."""
    swapped = matrices.T if matrices.ndim == 2 else matrices.swapaxes(-1, -2)
    return swapped.conj() if swapped.dtype.kind == "c" else swapped


def hermitian(matrices: Array) -> Array:
    """Return the Hermitian part of each matrix."""
    # A sum with a transposed view is slower than the copy.
    return (matrices + adjoint(matrices).copy()) * 0.5


def compose(vectors: Array, values: Array) -> Array:
    """Return V diag(values) V* for each matrix V."""
    # Products with a transposed view are slower than the copy.
    duals = np.ascontiguousarray(adjoint(vectors))
    return (vectors * values[..., None, :]) @ duals


def _is_small(matrices: Array) -> bool:
    """Tell whether this is one real matrix that SciPy factorises sooner."""
    shape = matrices.shape
    return (
        len(shape) == 2 and shape[0] < LARGE_MATRIX and matrices.dtype == float
    )


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Return what ``numpy.linalg.eigh`` does."""
    if _is_small(matrices):
        values, vectors, failure = lapack.dsyevd(matrices, lower=True)
        if not failure:
            return values, vectors
    return np.linalg.eigh(matrices)


def cholesky(matrices: Array) -> Array:
    """Return what ``numpy.linalg.cholesky`` does."""
    if _is_small(matrices):
        factor, failure = lapack.dpotrf(matrices, lower=True)
        if not failure:
            return factor
    return np.linalg.cholesky(matrices)


def invert_lower(matrices: Array) -> Array:
    """Return the inverses of lower triangular matrices."""
    if _is_small(matrices):
        inverse, failure = lapack.dtrtri(matrices, lower=True)
        if not failure:
            return inverse
    return np.linalg.inv(matrices)


@functools.lru_cache(maxsize=4)
def symmetric_basis(p: int) -> Array:
    """Return an orthonormal basis of the symmetric matrices, as columns."""
    rows, columns = np.triu_indices(p)
    basis = np.zeros((p, p, len(rows)))
    basis[rows, columns, range(len(rows))] = 1
    basis[columns, rows, range(len(rows))] = 1
    return (basis / np.sqrt(basis.sum((0, 1)))).reshape(p * p, -1)


def frobenius(a: Array, b: Array) -> Any:
    """Return the real Frobenius product of each pair of matrices."""
    if a.ndim == 2 == b.ndim:
        return np.vdot(a, b).real
    return np.einsum("...ij,...ij->...", a.conj(), b).real


def flatten(array: Array) -> Array:
    """Return the real numbers that make up an array, as a vector."""
    vector = array.ravel()
    return vector.view(float) if vector.dtype.kind == "c" else vector


def unflatten(vector: Array, like: Array) -> Array:
    """Undo :func:`flatten` for an array of the given shape and type."""
    if like.dtype.kind == "c":
        vector = np.ascontiguousarray(vector).view(complex)
    return vector.reshape(like.shape)


def largest(values: Array) -> Any:
    """Return the largest value or NaN, in less time than ``max`` takes."""
    return values.item(values.argmax())
