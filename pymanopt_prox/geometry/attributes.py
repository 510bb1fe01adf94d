"""The one place that reads the private attributes of Pymanopt's objects."""

from typing import Any

import pymanopt
from pymanopt.manifolds.manifold import Manifold


def private(manifold: Manifold, name: str) -> Any:
    """Return ``n``, ``k``, ``shape`` or the like."""
    return getattr(manifold, f"_{name}")


def converts_gradient(problem: pymanopt.Problem) -> bool:
    """Tell whether a problem's gradient comes from a Euclidean one."""
    kind = type(problem)
    if kind.riemannian_gradient is not pymanopt.Problem.riemannian_gradient:
        return False
    # Pymanopt wraps a user's function, but not the conversion that it caches.
    return not hasattr(problem._riemannian_gradient, "__wrapped__")
