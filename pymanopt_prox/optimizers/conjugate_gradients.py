"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952)."""

import math
from collections.abc import Callable
from typing import Any

from .._linalg import inner

# No caller needs more than a rough solution, so this is only a safeguard.
_MAX_PRODUCTS = 100


def conjugate_gradients(
    product: Callable[[Any], Any],
    residual: Any,
    accuracy: float,
    precondition: Callable[[Any], Any] = lambda vector: vector,
    inner: Callable[[Any, Any], float] = inner,
) -> tuple[Any, float]:
    """Solve a positive definite system to a relative accuracy.

    Returns:
        The solution and the norm of its residual.
    """
    solution, search = 0.0 * residual, precondition(residual)
    square, error = inner(residual, search), inner(residual, residual)
    goal = accuracy * accuracy * error
    for count in range(_MAX_PRODUCTS):
        image = product(search)
        curvature = inner(search, image)
        if not curvature > 0:
            return (
                (solution, math.sqrt(error)) if count else (search, math.inf)
            )
        solution = solution + square / curvature * search
        residual = residual - square / curvature * image
        if (error := inner(residual, residual)) <= goal:
            break
        eased = precondition(residual)
        previous = square
        square = error if eased is residual else inner(residual, eased)
        search = eased + square / previous * search
    return solution, math.sqrt(error)
