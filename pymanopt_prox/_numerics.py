"""Small kernels that serve a single vector and a stack of them alike.

A formula written with these runs on scalars for one vector, which is several
times faster than on arrays of length one, and on columns for a stack.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Point: TypeAlias = Any
Tangent: TypeAlias = Any

EPSILON = float(np.finfo(np.float64).eps)
# Stands in for zero in a divisor.
TINY = 1e-300
# The default tolerance on a certificate of ordinary size.
TOLERANCE = 1e-7


def dot(a: Array, b: Array) -> Any:
    """Return products along the last axis: a scalar, or a column."""
    if a.ndim == 1 == b.ndim:
        return a.dot(b)
    return np.einsum("...i,...i->...", a, b)[..., None]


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
