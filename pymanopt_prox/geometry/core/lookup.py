"""Finds the geometry of a Pymanopt manifold object.

Each family of geometry registers itself when its module is imported.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from ...manifolds.hyperboloid import Hyperboloid
from .own_methods import OwnMethods
from .sphere import UnitSphere

# Returns a ``Geometry``, or the subclass that a package on top works with.
Builder = Callable[[Manifold], Any]

_GEOMETRIC_METHODS = (
    "dist",
    "exp",
    "inner_product",
    "log",
    "norm",
    "projection",
    "euclidean_to_riemannian_gradient",
    "conformal_factor",
    "mobius_addition",
)
# Of these the curvature is known, until a family of their own takes over.
_GEOMETRIES: dict[type, Builder] = {
    Manifold: OwnMethods,
    manifolds.Euclidean: lambda m: OwnMethods(m, (0.0, 0.0)),
    manifolds.Sphere: lambda m: UnitSphere(m, (1.0, 1.0)),
    manifolds.SymmetricPositiveDefinite: lambda m: OwnMethods(m, (-0.5, 0.0)),
    Hyperboloid: lambda m: OwnMethods(m, (-1.0, 0.0)),
}


def register(builders: dict[type, Builder]) -> None:
    """Name the function that builds the geometry of each manifold class."""
    _GEOMETRIES.update(builders)


def family_of(manifold: Manifold) -> type | None:
    """Return the known class whose geometry a manifold has, if any."""
    if not isinstance(manifold, Manifold):
        raise TypeError(
            f"'manifold' must be a Pymanopt manifold object, got {manifold!r}"
        )
    for owner in (manifold, *type(manifold).__mro__):
        if isinstance(owner, type) and owner in _GEOMETRIES:
            return None if owner is Manifold else owner
        if not vars(owner).keys().isdisjoint(_GEOMETRIC_METHODS):
            break
    return None


def geometry_of(manifold: Manifold) -> Any:
    """Return the geometry of a manifold."""
    return _GEOMETRIES[family_of(manifold) or Manifold](manifold)


def same_manifold(a: Manifold, b: Manifold) -> bool:
    """Tell whether two objects describe the same manifold."""
    if a is b:
        return True
    kinds = [family_of(m) or type(m) for m in (a, b)]
    if kinds[0] is not kinds[1] or str(a) != str(b) or a.dim != b.dim:
        return False
    if isinstance(a, manifolds.Product):
        return all(map(same_manifold, a.manifolds, b.manifolds))
    if kinds[0] in (
        manifolds.SphereSubspaceIntersection,
        manifolds.SphereSubspaceComplementIntersection,
    ):
        # At the origin, ``projection`` is that on the subspace.
        zero = a.zero_vector(None)
        probe = np.cos(np.arange(len(zero)) ** 2)
        return np.allclose(*(m.projection(zero, probe) for m in (a, b)))
    return True
