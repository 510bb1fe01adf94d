"""Conjugate gradients on arrays."""

import math
from collections.abc import Callable

import numpy as np

from ..._numerics import Array


def inner(a: Array, b: Array) -> float:
    """Return the real inner product of two arrays."""
    return float(np.vdot(a, b).real)


def norm(array: Array) -> float:
    """Return the Euclidean norm of an array."""
    return math.sqrt(np.vdot(array, array).real)


def conjugate_gradients(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    residual: Array,
    accuracy: float = 0.02,
) -> Array:
    """Solve a positive definite system to a relative accuracy."""
    goal, solution = accuracy * norm(residual), 0 * residual
    search = precondition(residual)
    square = inner(residual, search)
    for _ in range(100):
        image = product(search)
        curvature = inner(search, image)
        if not curvature > 0:
            return solution if solution.any() else search
        solution = solution + square / curvature * search
        residual = residual - square / curvature * image
        if norm(residual) <= goal:
            break
        eased = precondition(residual)
        previous, square = square, inner(residual, eased)
        search = eased + square / previous * search
    return solution
