"""What the method and its terms ask of a manifold."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..._numerics import Array, Point, Tangent, ratio

Segment = tuple[Any, Callable[[Any], Point]]
# A step this long costs the coordinates of its end five digits, as e¹².
_HYPERBOLIC_REACH = 6.0


class Geometry(abc.ABC):
    """Accurate geometry for one Pymanopt manifold object.

    Only the ``check_*`` and ``as_*`` methods take what users give. All others
    take the results of those, and never change their arguments.

    Attributes:
        manifold: The Pymanopt manifold.
        curvature_bounds: Bounds on the sectional curvature, if known.
        compact: Whether the manifold is compact.
        sharp: Whether ``log`` of two close points is accurate relative to
            their distance, and not just to their resolution.
    """

    manifold: Manifold
    curvature_bounds: tuple[float, float] | None = None
    compact = False
    sharp = True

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
