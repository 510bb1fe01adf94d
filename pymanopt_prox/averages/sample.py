"""Weighted data points, visited in blocks."""

import contextlib
import functools
import math
import operator
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from .._checks import as_array
from .._numerics import Array, Point
from ..geometry import Geometry, identical
from ..geometry.positive_definite import PositiveDefiniteGeometry
from ..structure import OutOfTime
from . import families
from .families import stacks
from .threads import threaded_map
from .weights import check_length, extremes_of, largest_weight, relative

T = TypeVar("T")
# Takes a block of points, their weights, and the number of its first row.
Visitor = Callable[[Any, Array, int], T]

# Below this many scalars, starting a thread costs more than it saves.
_MIN_THREADED_SIZE = 2**16
# For larger matrices LAPACK runs threads of its own, and the many short
# operations on smaller ones would only wait for each other.
_THREADED_ORDERS = range(4, 65)
# So many points are compared to guess whether all are the same.
_LOOKS = 8
# More weights than this may be a memory map, and are not copied.
_MAX_COPIED = 2**20


class Sample:
    """Checked points with positive weights that sum to one.

    Nothing of the size of the data is stored beside the caller's own arrays
    once these are large, so a memory map is read a block at a time.

    Attributes:
        geometry: The geometry of the points.
        is_local: Whether the points are in this process.
    """

    is_local = True

    def __init__(self, geometry: Geometry, points: Any, weights: Any) -> None:
        geometry.require_geodesics()
        self.geometry = geometry
        self._weights = rows = None
        if weights is not None:
            self._weights = own_weights(weights)
            rows = _rows_that_count(self._weights, points)
        self._points = stacks.check_stack(geometry, points, "points", rows)
        count = len(self._points)
        blocks = -(-count // stacks.rows_at_a_time(geometry))
        self._threaded = (
            isinstance(geometry, PositiveDefiniteGeometry)
            and geometry.shape[0] in _THREADED_ORDERS
            and count * geometry.size >= _MIN_THREADED_SIZE
        )
        if self._threaded:
            blocks += blocks % 2
        length = -(-count // blocks)
        self._blocks = [
            slice(start, min(start + length, count))
            for start in range(0, count, length)
        ]
        if self._weights is not None:
            given = self._weights
            check_length(given, count if rows is None else len(given))
            self._largest = largest_weight([extremes_of(given)])
            if rows is not None:
                self._weights = given[rows]
            self._total = sum(self._relative(b).sum() for b in self._blocks)

    def __len__(self) -> int:
        return len(self._points)

    def data(self) -> tuple[Any, Any]:
        """Return points and weights that would give the same sample."""
        return stacks.as_given(self._points), self._weights

    def _relative(self, rows: slice) -> Array:
        assert self._weights is not None
        return relative(self._weights[rows], self._largest)

    def _block(self, rows: slice, deadline: float) -> tuple[Any, Array]:
        if rows.start and time.time() > deadline:
            raise OutOfTime
        if self._weights is None:
            weights = np.full(rows.stop - rows.start, 1 / len(self))
        else:
            weights = self._relative(rows) / self._total
        return self._points[rows], weights

    def effective_count(self) -> float:
        """Return the inverse of the largest weight."""
        return len(self) if self._weights is None else self._total

    def point(self, row: int) -> Point:
        """Return a copy of one point."""
        return self.geometry.as_point(self._points[row], "points")

    def map(
        self, visitor: Visitor[T], deadline: float = math.inf
    ) -> Iterator[T]:
        """Visit each block, and yield the results in order.

        The blocks do not depend on the number of threads, so neither does
        any result.

        Raises:
            OutOfTime: If the deadline passes between two blocks.
        """

        def visit(rows: slice) -> T:
            return visitor(*self._block(rows, deadline), rows.start)

        return (threaded_map if self._threaded else map)(visit, self._blocks)

    def reduce(
        self, visitor: Visitor[T], add: Callable[[T, T], T], deadline: float
    ) -> T:
        """Visit each block, and add up the results."""
        return functools.reduce(add, self.map(visitor, deadline))

    def blocks(
        self, deadline: float = math.inf
    ) -> Iterator[tuple[Any, Array]]:
        """Yield each block with its weights, for work in this thread."""
        return (self._block(rows, deadline) for rows in self._blocks)

    def heaviest(self) -> tuple[Point, bool]:
        """Return the heaviest point, and whether all seem to equal it."""
        index = 0 if self._weights is None else int(self._weights.argmax())
        heaviest, points = self.point(index), self._points
        rows = range(0, len(self), -(-len(self) // _LOOKS))
        return heaviest, all(identical(heaviest, points[-1 - i]) for i in rows)

    def centroid(self, deadline: float) -> Point:
        """Return a point near the mean, at a fraction of a pass."""
        geometry, (heaviest, is_alike) = self.geometry, self.heaviest()
        if is_alike:
            # Averaging would only add rounding.
            return heaviest
        with contextlib.suppress(OutOfTime):
            moments = self.reduce(
                lambda block, weights, _: families.moments(
                    geometry, block, weights
                ),
                operator.add,
                deadline,
            )
            return families.centroid(geometry, moments, heaviest)
        return heaviest


def own_weights(value: Any) -> Array:
    """Return weights that no longer follow the caller's, unless huge."""
    weights = as_array(value, "weights")
    return weights.copy() if weights.size <= _MAX_COPIED else weights


def _rows_that_count(weights: Array, points: Any) -> Array | None:
    """Return the rows whose weight is not zero, if there are others."""
    with contextlib.suppress(TypeError):
        if weights.shape == (len(points),):
            if 0 < np.count_nonzero(weights) < len(weights):
                return np.flatnonzero(weights)
    return None
