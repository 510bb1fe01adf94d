"""Finds the geometry of a Pymanopt manifold object.

Each family of geometry registers itself when its module is imported.
"""

import math
from collections.abc import Callable

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from ..manifolds.hyperboloid import Hyperboloid
from .attributes import private
from .base import Geometry
from .generic import GenericGeometry

Builder = Callable[[Manifold], Geometry]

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


_GEOMETRIES: dict[type, Builder] = {}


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
            return owner
        if not vars(owner).keys().isdisjoint(_GEOMETRIC_METHODS):
            break
    return None


def geometry_of(manifold: Manifold) -> Geometry:
    """Return the geometry of a manifold."""
    family = family_of(manifold)
    return (
        _GEOMETRIES[family](manifold) if family else GenericGeometry(manifold)
    )


def geodesic_geometry(manifold: Manifold) -> Geometry:
    """Return the geometry of a manifold that must have exp and log."""
    geometry = geometry_of(manifold)
    geometry.require_geodesics()
    return geometry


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
        return np.allclose(*(private(m, "subspace_projector") for m in (a, b)))
    return True


def _own_methods(lower: float, upper: float) -> Builder:
    return lambda manifold: GenericGeometry(manifold, (lower, upper))


# Of these the curvature is known, until a family of their own takes over.
register(
    {
        manifolds.Euclidean: _own_methods(0.0, 0.0),
        manifolds.SymmetricPositiveDefinite: _own_methods(-0.5, 0.0),
        manifolds.PSDFixedRank: _own_methods(0.0, math.inf),
        manifolds.PSDFixedRankComplex: _own_methods(0.0, math.inf),
        Hyperboloid: _own_methods(-1.0, 0.0),
    }
)
