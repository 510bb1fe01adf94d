"""The simplex and the ℓ1 ball, which share one projection.

The projection of a on {p ≥ 0, Σ p = total} is max(a - θ t, 0), where t has
the step size of each entry. One sort finds θ (Held, Wolfe and Crowder, 1974;
Duchi et al., 2008).
"""

import math
from typing import Any

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_number
from .._numerics import EPSILON, Array, ratio
from ..geometry import Geometry, family_of
from .base import indicator
from .convex import Convex, Derivative
from .coordinates import CoordinateTerm, check_axis, plain_axis, shape_of

# A sum may miss its total by this share, for each entry in it.
_ROUNDING = 4 * EPSILON
_UNIT_COLUMNS = (
    manifolds.Oblique,
    manifolds.Stiefel,
    manifolds.SpecialOrthogonalGroup,
    manifolds.UnitaryGroup,
)


def threshold(
    array: Array, total: float, axis: int | None, steps: Any = 1.0
) -> Array:
    """Return the θ with Σ max(a - θ t, 0) = total."""
    steps = np.broadcast_to(steps, array.shape)
    order = np.argsort(-array / steps, axis)
    sums, shares = (
        np.take_along_axis(part, order, axis).cumsum(axis)
        for part in (array, steps)
    )
    return ((sums - total) / shares).max(axis, keepdims=True)


def _project(
    array: Array, total: float, axis: int | None, steps: Any
) -> Array:
    steps = steps / steps.max() if np.ndim(steps) else 1.0
    # The second round regains the digits of a total that is far below a.
    for _ in range(2):
        array = array - steps * threshold(array, total, axis, steps)
    kept = np.maximum(array, 0)
    return kept * ratio(total, kept.sum(axis, keepdims=True))


class _Sums(Convex):
    """A set that is given by sums along an axis."""

    is_set = True

    def __init__(self, total: float, axis: int | None) -> None:
        self.total = total
        self.axis = axis

    def _sums(self, array: Array) -> Array:
        return array.sum(self.axis, keepdims=True)

    def _excess(self, array: Array) -> tuple[Array, float]:
        """Return each sum less the total, and its rounding error."""
        sums = self._sums(array)
        length = array.size / sums.size
        return sums - self.total, _ROUNDING * length * self.total

    def _level(self, vector: Array, support: Array, steps: Any) -> Array:
        """Share a vector's sum over each support, by the step sizes."""
        shares = support * (steps if np.ndim(steps) else 1.0)
        shares = ratio(shares, self._sums(shares), 0.0)
        return shares * self._sums(support * vector)

    def pool(self, curvatures: Array) -> Any:
        return curvatures

    def symmetrised(self) -> Convex | None:
        return self if self.axis is None else None


class FixedSums(_Sums):
    """The arrays that are not negative, and have a given sum."""

    def value(self, array: Array) -> float:
        excess, error = self._excess(array)
        return indicator(array.min() >= 0 and abs(excess).max() <= error)

    def prox(self, array: Array, step_size: Any) -> Array:
        return _project(array, self.total, self.axis, step_size)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        support = result > 0
        return lambda v: support * (v - self._level(v, support, step_size))


class BoundedSums(_Sums):
    """The arrays between two bounds, with a given sum along the last axis."""

    def __init__(self, total: float, lower: float, upper: float) -> None:
        super().__init__(total, -1)
        self._bounds = lower, upper

    def value(self, array: Array) -> float:
        gaps = abs(self.prox(array, 0.0) - array)
        return indicator(
            gaps.max() <= _ROUNDING * array.shape[-1] * abs(array).max()
        )

    def prox(self, array: Array, step_size: Any) -> Array:
        # The second round regains the digits of a total that is far below a.
        for _ in range(2):
            array = array - self._shift(array)
        return array.clip(*self._bounds)

    def _shift(self, array: Array) -> Array:
        """Solve the piecewise linear Σ clip(a - θ) = total for θ."""
        lower, upper = self._bounds
        # An entry is at a bound if that kink is on the far side of θ.
        is_low, is_high = np.zeros((2, *array.shape), bool)
        if lower > -math.inf:
            is_low = self._clipped_sums(array, array - lower) >= self.total
        if upper < math.inf:
            is_high = ~is_low & (
                self._clipped_sums(array, array - upper) <= self.total
            )
        held = np.where(is_low, lower, np.where(is_high, upper, array))
        count = self._sums(~(is_low | is_high))
        # With every entry held, θ may be the last kink that is passed.
        kinks = np.where(is_low, array - lower, -np.inf).max(-1, keepdims=True)
        kinks = np.where(
            kinks > -np.inf, kinks, array.min(-1, keepdims=True) - upper
        )
        return np.where(
            count, ratio(self._sums(held) - self.total, count), kinks
        )

    def _clipped_sums(self, array: Array, shifts: Array) -> Array:
        return (
            (array[..., None, :] - shifts[..., None])
            .clip(*self._bounds)
            .sum(-1)
        )

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        free = (result > self._bounds[0]) & (result < self._bounds[1])
        return lambda v: free * (v - self._level(v, free, step_size))


class _Ball(_Sums):
    def value(self, array: Array) -> float:
        excess, error = self._excess(abs(array))
        return indicator(excess.max() <= error)

    def prox(self, array: Array, step_size: Any) -> Array:
        sizes = abs(array)
        shrunk = _project(sizes, self.total, self.axis, step_size)
        is_inside = self._sums(sizes) <= self.total
        return np.where(is_inside, array, ratio(array, sizes, 0.0) * shrunk)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        sizes, support = abs(array), result != 0
        is_inside = self._sums(sizes) <= self.total
        signs = ratio(array, sizes, 0.0) * support
        # A complex entry also turns, by less as it has shrunk.
        turns = ratio(abs(result), sizes, 0.0)

        def apply(vector: Array) -> Array:
            along = (signs.conj() * vector).real
            image = turns * (vector - along * signs)
            image += (along - self._level(along, support, step_size)) * signs
            return np.where(is_inside, vector, image)

        return apply


def _least_sum(geometry: Geometry, axis: int | None) -> float:
    """Bound from below the largest Σ |p| along an axis, on the manifold."""
    family, shape = family_of(geometry.manifold), shape_of(geometry)
    if shape is None:
        return 0.0
    groups = 1 if axis is None else math.prod(shape) // shape[axis]
    if family in (manifolds.Sphere, manifolds.SphereSubspaceIntersection):
        return groups**-0.5
    if family in _UNIT_COLUMNS:
        return math.prod(shape) / shape[-2] / groups
    return 0.0


def _check_feasible(
    geometry: Geometry, value: float, axis: int | None, name: str
) -> None:
    if value < (least := _least_sum(geometry, axis)):
        raise ValueError(
            f"The set is infeasible: '{name}' is {value:g}, but Σ |p| is at "
            f"least {least:g} on this manifold ({geometry.manifold}), since a "
            "unit vector has an ℓ1 norm of one or more"
        )


class L1Ball(CoordinateTerm):
    """The set of points with Σ abs(p) ≤ radius, which has exact zeros.

    Args:
        manifold: Any manifold whose point is one array.
        radius: The bound. For a unit vector it must be at least one. Below
            √2 that leaves an island at each axis, which a run does not leave.
        axis: The axis of each sum: ``None`` for the whole point, and 0 for
            each column of a matrix.
    """

    def __init__(
        self, manifold: Manifold, radius: float, axis: int | None = None
    ) -> None:
        super().__init__(manifold)
        self.radius = check_number(radius, "radius")
        self.axis = None if axis is None else check_axis(axis, self._geometry)
        _check_feasible(self._geometry, self.radius, self.axis, "radius")

    def _convex(self) -> Convex:
        return _Ball(self.radius, self.axis)


class Simplex(CoordinateTerm):
    """The set of points with p ≥ 0 and Σ p = total, which has exact zeros.

    Args:
        manifold: Any real manifold whose point is one array.
        total: The sum.
        axis: The axis of each sum: ``None`` for the whole point, and 0 for
            each column of a matrix.
    """

    _takes_complex = False

    def __init__(
        self, manifold: Manifold, total: float = 1.0, axis: int | None = None
    ) -> None:
        super().__init__(manifold)
        self.total = check_number(total, "total")
        self.axis = None if axis is None else check_axis(axis, self._geometry)
        _check_feasible(self._geometry, self.total, self.axis, "total")

    def _convex(self) -> Convex:
        return FixedSums(self.total, plain_axis(self.axis, self._geometry))
