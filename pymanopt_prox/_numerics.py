"""Small kernels that serve a single vector and a stack of them alike.

A formula written with these runs on scalars for one vector, which is several
times faster than on arrays of length one, and on columns for a stack.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Point: TypeAlias = Any
Tangent: TypeAlias = Any

EPSILON = float(np.finfo(np.float64).eps)
# Squares of larger numbers, or of their inverses, overflow.
LARGEST = 1e150


def dot(a: Array, b: Array) -> Any:
    """Return products along the last axis: a scalar, or a column."""
    if a.ndim == 1 == b.ndim:
        return a.dot(b)
    return np.einsum("...i,...i->...", a, b)[..., None]


def inner(a: Array, b: Array) -> float:
    """Return the real inner product of two whole arrays."""
    return float(np.vdot(a, b).real)


def norm(array: Array) -> float:
    """Return the Euclidean norm of a whole array."""
    return math.sqrt(np.vdot(array, array).real)


def drop(column: Any) -> Any:
    """Remove the last axis that :func:`dot` keeps for a stack."""
    return column[..., 0] if isinstance(column, np.ndarray) else column


def expand(values: Any, ndim: int = 1) -> Any:
    """Append axes so that a value for each point broadcasts over points."""
    if isinstance(values, np.ndarray) and values.ndim:
        return values.reshape(values.shape + (1,) * ndim)
    return values


def ratio(numerator: Any, denominator: Any, limit: float = 1.0) -> Any:
    """Divide, with ``limit`` where the denominator is zero."""
    if not isinstance(denominator, np.ndarray):
        return numerator / denominator if denominator else limit
    zero = denominator == 0
    return np.where(zero, limit, numerator / (denominator + zero))


def select(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose like ``numpy.where``, but keep scalars as they are."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, if_true, if_false)
    return if_true if condition else if_false


def soft_threshold(values: Array, threshold: Any) -> Array:
    """Move each value toward zero by ``threshold``, and no further."""
    return values - values.clip(-threshold, threshold)


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix."""
    swapped = matrices.T if matrices.ndim == 2 else matrices.swapaxes(-1, -2)
    return swapped.conj() if swapped.dtype.kind == "c" else swapped


def hermitian(matrices: Array) -> Array:
    """Return the Hermitian part of each matrix."""
    return (matrices + adjoint(matrices)) / 2


def compose(vectors: Array, values: Array) -> Array:
    """Return V diag(values) V* for each matrix V."""
    # Products with a transposed view are slower than the copy.
    duals = np.ascontiguousarray(adjoint(vectors))
    return (vectors * values[..., None, :]) @ duals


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
