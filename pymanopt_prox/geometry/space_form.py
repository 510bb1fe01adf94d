"""What the sphere and the hyperboloid have in common."""

import abc

import numpy as np

from .._numerics import Array
from .arrays import ArrayGeometry
from .base import Fan


class SpaceFormGeometry(ArrayGeometry):
    """A quadric on which log(p, q) = d / sin(d) (q - cos(d) p).

    On the hyperboloid, read sinh and cosh. Either way cos(d) is linear in q,
    so a weighted sum of logarithms takes two matrix-vector products.
    """

    block_size = 2**20

    @abc.abstractmethod
    def cosines(self, point: Array, block: Array) -> tuple[Array, Array]:
        """Return cos(d) for each point, and where that loses digits."""

    @abc.abstractmethod
    def angles(self, cosines: Array) -> tuple[Array, Array]:
        """Return d and sin(d), given cos(d)."""

    @abc.abstractmethod
    def stretches(self, point: Array, block: Array) -> Array:
        """Return d / sin(d) for each point, with no care for hard cases."""

    @abc.abstractmethod
    def normalise(self, vector: Array) -> tuple[Array, float]:
        """Return the point on the ray of a vector, and the vector's length."""

    def fan(self, point: Array, block: Array) -> Fan:
        if point.ndim > 1:
            return super().fan(point, block)
        cosines, delicate = self.cosines(point, block)
        distances, sines = self.angles(cosines)
        rows = delicate.nonzero()[0]
        if len(rows):
            careful = super().fan(point, block[rows])
            distances[rows] = careful.distances
            sines[rows] = np.inf
        stretches = distances / sines
        # The eigenvalue of Hess(dist² / 2) across the geodesic; along it, 1.
        across = stretches * cosines

        def combine(coefficients: Array) -> Array:
            total = (coefficients * stretches).dot(block)
            total -= coefficients.dot(across) * point
            if len(rows):
                total += careful.combine(coefficients[rows])
            return self.to_tangent(point, total)

        share = 1 / max(self.size - 1, 1)
        stiffness = share + (1 - share) * across
        stiffness[rows] = 1
        spreads = distances / self.convex_radius if self.compact else None
        return Fan(distances, combine, stiffness, spreads=spreads)
