"""Spheres of matrices, spheres within a subspace, and many spheres."""

import math
from typing import Any

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from .._numerics import Array
from .attributes import private
from .base import Geometry
from .core.lookup import register
from .power import ColumnGeometry, FlattenedGeometry
from .sphere import SphereGeometry


class SubsphereGeometry(SphereGeometry):
    """The unit vectors in the range of an orthogonal projector."""

    def __init__(self, manifold: Manifold, projector: Array) -> None:
        super().__init__(manifold, len(projector))
        self.projector = projector

    def is_circle(self) -> bool:
        return self.manifold.dim == 1

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return super().to_tangent(point, vector @ self.projector)

    def _any_tangent(self, point: Array) -> Array:
        room = self.projector.diagonal() - point**2
        return self.to_tangent(point, self.projector[room.argmax(-1)])

    def defects(self, points: Array) -> Any:
        outside = np.linalg.norm(points - points @ self.projector, axis=-1)
        return super().defects(points) + outside

    def repair(self, points: Array) -> Array:
        return super().repair(points @ self.projector)

    def explain(self, point: Array) -> str:
        if super().defects(point) > self.tolerance:
            return super().explain(point)
        return "is not in the manifold's subspace"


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


register(
    {
        manifolds.Sphere: _sphere,
        manifolds.SphereSubspaceIntersection: _subsphere,
        manifolds.SphereSubspaceComplementIntersection: _subsphere,
        manifolds.Oblique: _oblique,
    }
)
