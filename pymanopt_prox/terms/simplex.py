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
from .coordinates import CoordinateTerm, check_axis, shape_of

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
    # The second round regains the digits of a total that is small beside a.
    for _ in range(2):
        array = array - steps * threshold(array, total, axis, steps)
    kept = np.maximum(array, 0)
    return kept * ratio(total, kept.sum(axis, keepdims=True))


class _Sums(Convex):
    """A set that is given by sums along an axis."""

    is_set = True

    def __init__(self, total: float, axis: int | None) -> None:
        self._total = total
        self._axis = axis

    def _sums(self, array: Array) -> Array:
        return array.sum(self._axis, keepdims=True)

    def _excess(self, array: Array) -> tuple[Array, float]:
        """Return each sum less the total, and its rounding error."""
        sums = self._sums(array)
        length = array.size / sums.size
        return sums - self._total, _ROUNDING * length * self._total

    def _level(self, vector: Array, support: Array) -> Array:
        """Return the mean of a vector over each support."""
        return ratio(self._sums(support * vector), self._sums(support), 0.0)

    def pool(self, curvatures: Array) -> Any:
        return curvatures

    def symmetrised(self) -> Convex | None:
        return self if self._axis is None else None


class _Simplex(_Sums):
    def value(self, array: Array) -> float:
        excess, error = self._excess(array)
        return indicator(array.min() >= 0 and abs(excess).max() <= error)

    def prox(self, array: Array, step_size: Any) -> Array:
        return _project(array, self._total, self._axis, step_size)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        support = result > 0
        return lambda v: support * (v - self._level(v, support))


class _Ball(_Sums):
    def value(self, array: Array) -> float:
        excess, error = self._excess(abs(array))
        return indicator(excess.max() <= error)

    def prox(self, array: Array, step_size: Any) -> Array:
        sizes = abs(array)
        shrunk = _project(sizes, self._total, self._axis, step_size)
        is_inside = self._sums(sizes) <= self._total
        return np.where(is_inside, array, ratio(array, sizes, 0.0) * shrunk)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        sizes, support = abs(array), result != 0
        is_inside = self._sums(sizes) <= self._total
        signs = ratio(array, sizes, 0.0) * support
        # A complex entry also turns, by less as it has shrunk.
        turns = ratio(abs(result), sizes, 0.0)

        def apply(vector: Array) -> Array:
            along = (signs.conj() * vector).real
            image = turns * (vector - along * signs)
            image += (along - self._level(along, support)) * signs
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
        return _Simplex(self.total, self.axis)
