"""Bounds on a point's coordinates."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds import Oblique, Sphere
from pymanopt.manifolds.manifold import Manifold

from .._numerics import Array
from ..geometry import family_of
from .base import indicator
from .convex import Convex, Joint, transposed
from .coordinates import CoordinateTerm, check_entries, shape_of
from .summands import Prox


class Bounds(Convex):
    """The arrays between two bounds."""

    is_set = is_entrywise = True

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower = lower
        self.upper = upper
        self.is_cone = bool(np.all(lower == 0) and np.all(upper == math.inf))

    def value(self, array: Array) -> float:
        return indicator(((array >= self.lower) & (array <= self.upper)).all())

    def prox(self, array: Array, step_size: Any) -> Array:
        return np.minimum(np.maximum(array, self.lower), self.upper)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Array:
        return (array > self.lower) & (array < self.upper)

    def free(self, result: Array) -> Array:
        return (result > self.lower) & (result < self.upper)

    def project_orthant(self, result: Array, array: Array) -> Array:
        return np.where(self.free(result), self.prox(array, 0.0), result)

    def symmetrised(self) -> Convex | None:
        lower = np.maximum(self.lower, transposed(self.lower))
        upper = np.minimum(self.upper, transposed(self.upper))
        return Bounds(lower, upper) if np.all(lower <= upper) else None

    def after(self, first: Convex) -> Joint | None:
        # A convex function of one number is least where its minimiser clips.
        fits = first.is_entrywise and first.is_convex and not first.is_set
        return Joint(first, self) if fits else None


class Equality(Bounds):
    """One array, which may be complex."""

    def value(self, array: Array) -> float:
        return indicator((array == self.lower).all())

    def prox(self, array: Array, step_size: Any) -> Array:
        return np.zeros(array.shape, array.dtype) + self.lower

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Array:
        return self.free(result)

    def free(self, result: Array) -> Array:
        return np.zeros(result.shape, bool)


def _fill(bound: Any, infinity: float) -> Any:
    """Replace each ``None`` in a bound."""
    if isinstance(bound, np.ndarray) and bound.dtype.kind == "O":
        bound = bound.tolist()
    if isinstance(bound, list | tuple):
        return [_fill(entry, infinity) for entry in bound]
    return infinity if bound is None else bound


def check_bounds(
    lower: Any, upper: Any, shape: tuple[int, ...] | None
) -> tuple[Any, Any]:
    """Return bounds that leave room for an array of a shape."""
    lower = check_entries(
        _fill(lower, -math.inf), "lower", shape, weight=False
    )
    upper = check_entries(_fill(upper, math.inf), "upper", shape, weight=False)
    try:
        low, high = np.broadcast_arrays(lower, upper)
    except ValueError:
        raise ValueError(
            f"'lower' and 'upper' have the shapes {np.shape(lower)} and "
            f"{np.shape(upper)}, which do not broadcast"
        ) from None
    crossed = (low > high) | (low == math.inf) | (high == -math.inf)
    if crossed.any():
        index = np.unravel_index(crossed.argmax(), crossed.shape)
        where = f" at entry {list(map(int, index))}" if index else ""
        raise ValueError(
            f"The bounds are crossed{where}: nothing lies between 'lower' "
            f"({low[index]}) and 'upper' ({high[index]})"
        )
    return lower, upper


class Box(CoordinateTerm):
    """The set of points with lower ≤ p ≤ upper in every coordinate.

    Args:
        manifold: Any real manifold whose point is one array.
        lower: A number, or an array that broadcasts to a point. ``None`` is
            no bound.
        upper: Likewise.
    """

    _takes_complex = False

    def __init__(
        self,
        manifold: Manifold,
        lower: ArrayLike | None = -math.inf,
        upper: ArrayLike | None = math.inf,
    ) -> None:
        super().__init__(manifold)
        shape = shape_of(self._geometry)
        self.lower, self.upper = check_bounds(lower, upper, shape)

    def _convex(self) -> Convex:
        return Bounds(self.lower, self.upper)


class NonNegative(CoordinateTerm):
    """The set of points with p ≥ 0 in every coordinate.

    Args:
        manifold: Any real manifold whose point is one array.
    """

    _takes_complex = False

    def _convex(self) -> Convex:
        return Bounds(0.0, math.inf)

    def _geodesic_prox(self) -> Prox | None:
        on_spheres = family_of(self.manifold) in (Sphere, Oblique)
        return self._project if on_spheres else None

    def _project(self, point: Array, step_size: float) -> Array:
        if point.min() >= 0:
            return np.maximum(point, 0)
        is_oblique = family_of(self.manifold) is Oblique
        columns = point if is_oblique else point.reshape(-1, 1)
        clipped = np.maximum(columns, 0)
        # With nothing positive, the nearest point is the least negative axis.
        empty = np.flatnonzero(~clipped.any(0))
        clipped[columns[:, empty].argmax(0), empty] = 1
        clipped /= clipped.max(0)
        return (clipped / np.linalg.norm(clipped, axis=0)).reshape(point.shape)
