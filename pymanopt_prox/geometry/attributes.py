"""The one place that reads the private attributes of Pymanopt's manifolds."""

from typing import Any

from pymanopt.manifolds.manifold import Manifold


def private(manifold: Manifold, name: str) -> Any:
    """Return ``n``, ``m``, ``p``, ``k``, ``shape`` or the like."""
    return getattr(manifold, f"_{name}")
