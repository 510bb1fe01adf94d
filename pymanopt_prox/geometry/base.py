"""What the methods beyond the core ask of a manifold."""

import abc
import math
from typing import Any

import numpy as np

from .._numerics import Array, Point, Tangent
from .core import interface


class Geometry(interface.Geometry):
    """A geometry with coordinates, whose metric need not be the manifold's.

    Attributes:
        size: The number of scalars in a point.
        has_rim: Whether its coordinates stay bounded at infinite distance,
            so that a cost of them levels off there.
        changes_metric: Whether the metric is not the manifold's own.
        convex_radius: Data within this distance of a point have one mean
            (Afsari, 2011). In a product, it holds for each component.
        orthonormal: Whether ``to_coordinates`` keeps inner products.
        mends_gradient: Whether the manifold's own conversion of Euclidean
            gradients is wrong or slow, and ``convert_gradient`` replaces it.
    """

    size: int
    has_rim = False
    changes_metric = False
    convex_radius = math.inf
    orthonormal = True
    mends_gradient = False

    def rounding(self, point: Point, vector: Tangent) -> float:
        """Bound the inner product of a vector with the point's rounding."""
        return self.resolution(point) * self.norm(point, vector)

    def extent(self, point: Point) -> float:
        """Return the length that counts as large at a point.

        Curvature sets it to one. Where the manifold can be scaled, it is the
        size of the point.
        """
        return 1.0

    def convert_gradient(self, point: Point, gradient: Any) -> Tangent:
        """Convert a Euclidean gradient to the Riemannian one."""
        return self.manifold.euclidean_to_riemannian_gradient(point, gradient)

    def adopt(self, point: Point, gradient: Tangent) -> Tangent:
        """Convert a gradient from the manifold's own metric to this one."""
        return gradient

    def release(self, point: Point, gradient: Tangent) -> Tangent:
        """Undo ``adopt``."""
        return gradient

    def receive(self, point: Point, vector: Tangent) -> Tangent:
        """Convert a direction from the manifold's own form to this one."""
        return vector

    def native_norm(self, point: Point, gradient: Tangent) -> float:
        """Return the norm of a gradient in the manifold's own metric."""
        return self.norm(point, gradient)

    @abc.abstractmethod
    def to_coordinates(self, point: Point, vector: Tangent) -> Array:
        """Write a tangent vector as real numbers, in a frame at the point.

        The frame changes smoothly with the point, so that equal coordinates
        are a vector transport.
        """

    @abc.abstractmethod
    def from_coordinates(self, point: Point, coordinates: Array) -> Tangent:
        """Undo ``to_coordinates``; the result may need ``to_tangent``."""

    @abc.abstractmethod
    def direction(
        self, point: Point, generator: np.random.Generator
    ) -> Tangent:
        """Draw a tangent vector of length one."""

    def follow(self, point: Point, vector: Tangent) -> Point:
        """Retract a vector; to first order, a normal part has no effect."""
        return self.retract(point, self.to_tangent(point, vector))


def fixed_generator() -> np.random.Generator:
    """Return random numbers that are the same in every run."""
    return np.random.default_rng(2_718_281_828)
