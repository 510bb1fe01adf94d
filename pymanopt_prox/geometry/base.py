"""What the optimizers and the terms ask of a manifold."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._numerics import Array, Point, Tangent, ratio

Segment = tuple[Any, Callable[[Any], Point]]
# A step this long costs the coordinates of its end five digits, as e¹².
_HYPERBOLIC_REACH = 6.0


class Geometry(abc.ABC):
    """Accurate geometry for one Pymanopt manifold object.

    Only the ``check_*`` and ``as_*`` methods take what users give. All others
    take the results of those, and never change their arguments. The metric
    need not be the manifold's own, which is called native.

    Attributes:
        manifold: The Pymanopt manifold.
        curvature_bounds: Bounds on the sectional curvature, if known.
        compact: Whether the manifold is compact.
        sharp: Whether ``log`` of two close points is accurate relative to
            their distance, and not just to their resolution.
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

    manifold: Manifold
    curvature_bounds: tuple[float, float] | None = None
    compact = False
    sharp = True
    size: int
    has_rim = False
    changes_metric = False
    convex_radius = math.inf
    orthonormal = True
    mends_gradient = False

    @abc.abstractmethod
    def as_point(self, value: Any, name: str) -> Point:
        """Copy a value of the right shape to double precision."""

    def check_point(self, value: Any, name: str) -> Point:
        """Copy a point, and put it back if rounding took it off."""
        return self.as_point(value, name)

    def missing_maps(self) -> list[str]:
        """List which of ``exp`` and ``log`` the manifold does not have."""
        return []

    def require_geodesics(self) -> None:
        """Refuse a manifold without ``exp`` or ``log``."""
        if missing := self.missing_maps():
            raise TypeError(
                f"'manifold' has no {' and no '.join(map(repr, missing))}: "
                f"{type(self.manifold).__name__} ({self.manifold}). Means, "
                "distances and their proxes need true geodesics"
            )

    def as_tangent(self, value: Any, name: str) -> Tangent:
        """Copy a vector of the right shape into one that has arithmetic."""
        return self.as_point(value, name)

    @abc.abstractmethod
    def to_tangent(self, point: Point, vector: Tangent) -> Tangent:
        """Remove what rounding left outside the tangent space."""

    @abc.abstractmethod
    def inner(self, point: Point, a: Tangent, b: Tangent) -> float:
        """Return the inner product of two tangent vectors."""

    def norm(self, point: Point, vector: Tangent) -> float:
        """Return the length of a tangent vector."""
        return abs(self.inner(point, vector, vector)) ** 0.5

    @abc.abstractmethod
    def exp(self, point: Point, vector: Tangent) -> Point:
        """Return the end of the geodesic with this initial velocity."""

    @abc.abstractmethod
    def log(self, point: Point, other: Point) -> Tangent:
        """Return the initial velocity of a shortest geodesic."""

    def retract(self, point: Point, vector: Tangent) -> Point:
        """Move along a tangent vector; by ``exp`` where there is one."""
        return self.exp(point, vector)

    def lift(self, point: Point, other: Point) -> Tangent:
        """Undo ``retract``, at least to first order."""
        return self.log(point, other)

    def lifts(self, point: Point, other: Point) -> tuple[Tangent, Tangent]:
        """Return the lift there and the lift back, which may share work."""
        return self.lift(point, other), self.lift(other, point)

    def dist(self, point: Point, other: Point) -> float:
        """Return the geodesic distance."""
        return self.norm(point, self.log(point, other))

    def segment(self, point: Point, other: Point) -> Segment:
        """Return a shortest geodesic's length, and its map from [0, 1]."""
        log = self.log(point, other)
        return self.norm(point, log), lambda part: self.exp(point, part * log)

    @abc.abstractmethod
    def resolution(self, point: Point) -> float:
        """Return about how far rounding its coordinates moves a point.

        The result is not finite for a point that double precision cannot
        hold.
        """

    @functools.cached_property
    def reach(self) -> float:
        """The length beyond which a gradient step stops being useful.

        With positive curvature the prox overshoots more and more (by the
        paper's 1 / ζ₂); with negative curvature the coordinates of the
        step's end lose digits exponentially.
        """
        lower, upper = self.curvature_bounds or (0.0, 0.0)
        if 0 < upper < math.inf:
            return math.pi / 4 / math.sqrt(upper)
        return _HYPERBOLIC_REACH if lower < 0 else math.inf

    def max_step_size(self, point: Point, gradient: Tangent) -> float:
        """Return the largest step size that stays within ``reach``."""
        return ratio(self.reach, self.norm(point, gradient), math.inf)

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

    def gradient_from_native(self, point: Point, gradient: Tangent) -> Tangent:
        """Convert a gradient from the manifold's own metric to this one."""
        return gradient

    def gradient_to_native(self, point: Point, gradient: Tangent) -> Tangent:
        """Undo ``gradient_from_native``."""
        return gradient

    def vector_from_native(self, point: Point, vector: Tangent) -> Tangent:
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

    def nearby(
        self,
        point: Point,
        length: float,
        generator: np.random.Generator | None = None,
    ) -> Point:
        """Return a point at about this distance, in a random direction."""
        direction = self.direction(point, generator or fixed_generator())
        return self.retract(point, length * direction)


def fixed_generator() -> np.random.Generator:
    """Return random numbers that are the same in every run."""
    return np.random.default_rng(2_718_281_828)


def arrays_of(value: Any) -> list[Array]:
    """List the arrays that make up a point or a tangent vector."""
    if isinstance(value, list | tuple):
        return [array for part in value for array in arrays_of(part)]
    return [value]


def identical(a: Point, b: Point) -> bool:
    """Tell whether two points have the very same coordinates."""
    if isinstance(a, np.ndarray):
        return a.item(0) == b.item(0) and bool((a == b).all())
    return all((x == y).all() for x, y in zip(arrays_of(a), arrays_of(b)))
