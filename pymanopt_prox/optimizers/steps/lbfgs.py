"""The inverse Hessian of the limited-memory BFGS method.

The two loops of L-BFGS are substitutions with the upper triangle R of the
products ⟨sᵢ, yⱼ⟩. With the inverse of R kept up to date, they take a few
matrix products (Byrd, Nocedal and Schnabel, 1994).
"""

import collections
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._linalg import inner_for
from ..._numerics import Array, Point
from ...geometry import Geometry
from ...geometry.base import fixed_generator
from ..objective import Iterate


@dataclass(frozen=True)
class _Parameters:
    """How many pairs are kept, in a dimension n.

    Each costs time in every step, and only a slow run repays that. So their
    number grows with the number seen, which saves a third of the evaluations
    on large compressed modes.

    Attributes:
        min_pairs: Always this many.
        first_numbers: At first this / n, which fit into a cache.
        growth_start: Later (the pairs seen - this) / 2, if that is more.
        max_numbers: At most this / n.
        max_pairs: At most this many.
    """

    min_pairs: int = 10
    first_numbers: int = 2**15
    growth_start: int = 100
    max_numbers: int = 2**19
    max_pairs: int = 128


_PARAMETERS = _Parameters()


class Memory:
    """The latest steps s and changes of the gradient y, in coordinates.

    Attributes:
        count: The number of pairs.
        scale: The size of the initial inverse Hessian, or zero if not known.
        inner: The inner product of coordinates at the latest point.
    """

    def __init__(self, geometry: Geometry, start: Iterate) -> None:
        self._geometry, self._point = geometry, start.point
        size = len(geometry.to_coordinates(start.point, start.gradient))
        self.inner = inner_for((size,))
        self._products: Callable[[Array, Array], Any] = np.ndarray.dot
        if not geometry.orthonormal:
            # Most other manifolds have the plain inner product too.
            vector = geometry.direction(start.point, fixed_generator())
            numbers = geometry.to_coordinates(start.point, vector)
            if not math.isclose(numbers @ numbers, 1):
                self.inner = self._products = self._inner_in_metric
        capacity = max(_PARAMETERS.max_numbers // size, _PARAMETERS.min_pairs)
        self._capacity = capacity = min(capacity, _PARAMETERS.max_pairs)
        self._least = max(
            _PARAMETERS.first_numbers // size, _PARAMETERS.min_pairs
        )
        self._seen = 0
        self._steps, self._changes = np.empty((2, capacity, size))
        self._curvatures = np.empty(capacity)
        self.clear()

    def clear(self) -> None:
        """Forget all pairs."""
        self._slots: collections.deque[int] = collections.deque()
        self._inverse = np.zeros((0, 0))
        self.count, self.scale = 0, 0.0

    def add(
        self, step: Array, change: Array, curvature: float, scale: float
    ) -> None:
        """Add a pair with ⟨s, y⟩ = curvature > 0, or replace the oldest."""
        self._seen += 1
        self.scale = scale
        count, wanted = (
            self.count,
            (self._seen - _PARAMETERS.growth_start) // 2,
        )
        if count < self._capacity and (count < self._least or count < wanted):
            slot, inverse = count, np.zeros((count + 1, count + 1))
            inverse[:count, :count] = self._inverse
            self._inverse, self.count = inverse, count + 1
        else:
            slot, inverse = self._slots.popleft(), self._inverse
            inverse[slot] = inverse[:, slot] = 0.0
        self._slots.append(slot)
        self._steps[slot], self._changes[slot] = step, change
        self._curvatures[slot] = curvature
        column = inverse.dot(self._products(self._steps[: self.count], change))
        column[slot] = -1.0
        inverse[:, slot] = column / -curvature

    def direction(
        self, point: Point, gradient: Array, initial: Callable[[Array], Array]
    ) -> Array:
        """Return -H gradient, for the H that the pairs make of a first one."""
        self._point, count, inverse = point, self.count, self._inverse
        if not count:
            return initial(-gradient)
        steps, changes = self._steps[:count], self._changes[:count]
        first = inverse.dot(self._products(steps, gradient))
        middle = initial(first.dot(changes) - gradient)
        second = self._curvatures[:count] * first + self._products(
            changes, middle
        )
        return middle - second.dot(inverse).dot(steps)

    def _inner_in_metric(self, rows: Array, coordinates: Array) -> Any:
        geometry, point = self._geometry, self._point
        vector = geometry.from_coordinates(point, coordinates)

        def inner(row: Array) -> float:
            other = geometry.from_coordinates(point, row)
            return geometry.inner(point, other, vector)

        return np.apply_along_axis(inner, -1, rows)
