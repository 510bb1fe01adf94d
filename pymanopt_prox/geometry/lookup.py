"""Finds the geometry of a Pymanopt manifold object."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from ..manifolds.hyperboloid import Hyperboloid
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

_Builder = Callable[[Manifold], Geometry]

# A subclass that overrides one of these has a geometry of its own.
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
    """Return as many copies of a geometry as its manifold's ``k`` says."""
    count = count or private(factor.manifold, "k")
    if count == 1:
        return factor
    return PowerGeometry(factor.manifold, factor, count)


def _symmetric(manifold: Manifold, sign: int) -> Geometry:
    *count, n, _ = private(manifold, "shape")
    return _copies(SymmetricGeometry(manifold, n, sign), math.prod(count))


def _sphere(manifold: Manifold) -> Geometry:
    shape = private(manifold, "shape")
    sphere = SphereGeometry(manifold, math.prod(shape))
    if len(shape) == 1:
        return sphere
    return FlattenedGeometry(manifold, sphere, 1, shape)


def _subsphere(manifold: Manifold) -> Geometry:
    return SubsphereGeometry(manifold, private(manifold, "subspace_projector"))


def _oblique(manifold: Manifold) -> Geometry:
    m, n = private(manifold, "m", "n")
    return ColumnGeometry(manifold, SphereGeometry(manifold, m), n, (m, n))


def _rotations(manifold: Manifold) -> Geometry:
    if (n := private(manifold, "n")) == 3:
        return _copies(RotationGeometry(manifold))
    return _copies(GroupGeometry(manifold, n, float))


def _matrices(kind: Any, dtype: type, *sizes: str) -> _Builder:
    return lambda m: _copies(kind(m, private(m, *sizes), dtype))


_GEOMETRIES: dict[type, _Builder] = {
    Manifold: GenericGeometry,
    manifolds.Euclidean: lambda m: EuclideanGeometry(m, private(m, "shape")),
    manifolds.ComplexEuclidean: lambda m: EuclideanGeometry(
        m, private(m, "shape"), complex
    ),
    manifolds.Symmetric: lambda m: _symmetric(m, 1),
    manifolds.SkewSymmetric: lambda m: _symmetric(m, -1),
    manifolds.Positive: lambda m: _copies(
        PositiveGeometry(m, private(m, "m", "n"))
    ),
    manifolds.ComplexCircle: lambda m: PowerGeometry(
        m, CircleGeometry(m), private(m, "n")
    ),
    manifolds.Sphere: _sphere,
    manifolds.SphereSubspaceIntersection: _subsphere,
    manifolds.SphereSubspaceComplementIntersection: _subsphere,
    manifolds.Oblique: _oblique,
    Hyperboloid: lambda m: _copies(
        HyperboloidGeometry(m, (private(m, "n") + 1,))
    ),
    manifolds.PoincareBall: lambda m: _copies(
        PoincareGeometry(m, (private(m, "n"),))
    ),
    manifolds.SymmetricPositiveDefinite: _matrices(
        PositiveDefiniteGeometry, float, "n"
    ),
    manifolds.HermitianPositiveDefinite: _matrices(
        PositiveDefiniteGeometry, complex, "n"
    ),
    manifolds.SpecialHermitianPositiveDefinite: _matrices(
        UnitDeterminantGeometry, complex, "n"
    ),
    manifolds.Stiefel: _matrices(StiefelGeometry, float, "n", "p"),
    manifolds.Grassmann: _matrices(GrassmannGeometry, float, "n", "p"),
    manifolds.ComplexGrassmann: _matrices(
        GrassmannGeometry, complex, "n", "p"
    ),
    manifolds.SpecialOrthogonalGroup: _rotations,
    manifolds.UnitaryGroup: _matrices(GroupGeometry, complex, "n"),
    manifolds.PSDFixedRank: lambda m: GenericGeometry(m, (0.0, math.inf)),
    manifolds.PSDFixedRankComplex: lambda m: GenericGeometry(
        m, (0.0, math.inf)
    ),
    manifolds.FixedRankEmbedded: FixedRankGeometry,
    manifolds.Elliptope: ElliptopeGeometry,
    manifolds.Product: lambda m: ProductGeometry(
        m, list(map(geometry_of, m.manifolds))
    ),
}


def _ancestry(manifold: Manifold) -> tuple[type, set[str]]:
    """Return the nearest known class, and the names that were put over it."""
    names = set(vars(manifold))
    for owner in type(manifold).__mro__:
        if owner in _GEOMETRIES:
            break
        names.update(vars(owner))
    return owner, names


def family_of(manifold: Manifold) -> type | None:
    """Return the known class whose geometry a manifold has, if any."""
    if not isinstance(manifold, Manifold):
        raise TypeError(
            f"'manifold' must be a Pymanopt manifold object, got {manifold!r}"
        )
    owner, names = _ancestry(manifold)
    is_known = owner is not Manifold and names.isdisjoint(_GEOMETRIC_METHODS)
    return owner if is_known else None


def has_own_retraction(manifold: Manifold) -> bool:
    """Tell whether a subclass has replaced ``retraction``, and not ``exp``."""
    owner, names = _ancestry(manifold)
    # The geometry of these calls the manifold's methods anyway.
    always = Manifold, manifolds.FixedRankEmbedded, manifolds.Elliptope
    return "retraction" in names and "exp" not in names and owner not in always


def geometry_of(manifold: Manifold) -> Geometry:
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
