"""Finds the geometry of a Pymanopt manifold object."""

import math
from collections.abc import Callable

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from ..manifolds import Hyperboloid
from .arrays import ArrayGeometry
from .attributes import private
from .base import Geometry
from .flat import (
    CircleGeometry,
    EuclideanGeometry,
    PositiveGeometry,
    SymmetricGeometry,
)
from .generic import GenericGeometry
from .hyperbolic import HyperboloidGeometry, PoincareGeometry
from .low_rank import ElliptopeGeometry, FixedRankGeometry
from .orthonormal import GrassmannGeometry, GroupGeometry, StiefelGeometry
from .positive_definite import (
    PositiveDefiniteGeometry,
    UnitDeterminantGeometry,
)
from .power import ColumnGeometry, FlattenedGeometry, PowerGeometry
from .product import ProductGeometry
from .rotations import RotationGeometry
from .sphere import SphereGeometry, SubsphereGeometry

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


def _copies(factor: ArrayGeometry, count: int | None = None) -> Geometry:
    count = count or private(factor.manifold, "k")
    if count == 1:
        return factor
    return PowerGeometry(factor.manifold, factor, count)


def _sphere(manifold: Manifold) -> Geometry:
    shape = private(manifold, "shape")
    sphere = SphereGeometry(manifold, math.prod(shape))
    if len(shape) == 1:
        return sphere
    return FlattenedGeometry(manifold, sphere, 1, shape)


def _subsphere(manifold: Manifold) -> Geometry:
    return SubsphereGeometry(manifold, private(manifold, "subspace_projector"))


def _oblique(manifold: Manifold) -> Geometry:
    m, n = _sizes(manifold, "mn")
    return ColumnGeometry(manifold, SphereGeometry(manifold, m), n, (m, n))


def _symmetric(manifold: Manifold, sign: int) -> Geometry:
    *count, n, _ = private(manifold, "shape")
    return _copies(SymmetricGeometry(manifold, n, sign), math.prod(count))


def _sizes(manifold: Manifold, names: str) -> tuple[int, int]:
    return private(manifold, names[0]), private(manifold, names[1])


def _n(manifold: Manifold) -> int:
    return private(manifold, "n")


_GEOMETRIES: dict[type, Callable[[Manifold], Geometry]] = {
    manifolds.Euclidean: lambda m: EuclideanGeometry(m, private(m, "shape")),
    manifolds.ComplexEuclidean: lambda m: EuclideanGeometry(
        m, private(m, "shape"), complex
    ),
    manifolds.Symmetric: lambda m: _symmetric(m, 1),
    manifolds.SkewSymmetric: lambda m: _symmetric(m, -1),
    manifolds.Positive: lambda m: _copies(
        PositiveGeometry(m, _sizes(m, "mn"))
    ),
    manifolds.ComplexCircle: lambda m: PowerGeometry(
        m, CircleGeometry(m), _n(m)
    ),
    manifolds.Sphere: _sphere,
    manifolds.SphereSubspaceIntersection: _subsphere,
    manifolds.SphereSubspaceComplementIntersection: _subsphere,
    manifolds.Oblique: _oblique,
    Hyperboloid: lambda m: _copies(HyperboloidGeometry(m, (_n(m) + 1,))),
    manifolds.PoincareBall: lambda m: _copies(PoincareGeometry(m, (_n(m),))),
    manifolds.SymmetricPositiveDefinite: lambda m: _copies(
        PositiveDefiniteGeometry(m, _n(m), float)
    ),
    manifolds.HermitianPositiveDefinite: lambda m: _copies(
        PositiveDefiniteGeometry(m, _n(m), complex)
    ),
    manifolds.SpecialHermitianPositiveDefinite: lambda m: _copies(
        UnitDeterminantGeometry(m, _n(m), complex)
    ),
    manifolds.Stiefel: lambda m: _copies(
        StiefelGeometry(m, _sizes(m, "np"), float)
    ),
    manifolds.FixedRankEmbedded: FixedRankGeometry,
    manifolds.Elliptope: ElliptopeGeometry,
    manifolds.Grassmann: lambda m: _copies(
        GrassmannGeometry(m, _sizes(m, "np"), float)
    ),
    manifolds.ComplexGrassmann: lambda m: _copies(
        GrassmannGeometry(m, _sizes(m, "np"), complex)
    ),
    manifolds.SpecialOrthogonalGroup: lambda m: _copies(
        RotationGeometry(m) if _n(m) == 3 else GroupGeometry(m, _n(m), float)
    ),
    manifolds.UnitaryGroup: lambda m: _copies(
        GroupGeometry(m, _n(m), complex)
    ),
    manifolds.PSDFixedRank: lambda m: GenericGeometry(m, (0.0, math.inf)),
    manifolds.PSDFixedRankComplex: lambda m: GenericGeometry(
        m, (0.0, math.inf)
    ),
    manifolds.Product: lambda m: ProductGeometry(
        m, [geometry_of(factor) for factor in m.manifolds]
    ),
}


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
    if _GEOMETRIES.get(kinds[0]) is _subsphere:
        return np.allclose(*(private(m, "subspace_projector") for m in (a, b)))
    return True
