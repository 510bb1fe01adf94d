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
from ..problem import OutOfTime
from .threads import threaded_map

T = TypeVar("T")
# Takes a block of points, their weights, and the number of its first row.
Visitor = Callable[[Any, Array, int], T]

# Below this many scalars, starting a thread costs more than it saves.
_MIN_THREADED_SIZE = 2**16


class Sample:
    """Checked points with positive weights that sum to one.

    Nothing of the size of the data is stored beside the caller's own arrays
    once these are large, so a memory map is read a block at a time.

    Attributes:
        geometry: The geometry of the points.
    """

    def __init__(self, geometry: Geometry, points: Any, weights: Any) -> None:
        geometry.require_geodesics()
        self.geometry = geometry
        self._weights = rows = None
        if weights is not None:
            self._weights = _as_weights(weights)
            rows = _rows_that_count(self._weights, points)
        self._points = geometry.check_stack(points, "points", rows)
        count = len(self._points)
        length = min(geometry.block_size // geometry.size, geometry.block_rows)
        blocks = -(-count // max(1, length))
        self._threaded = (
            geometry.threaded and count * geometry.size >= _MIN_THREADED_SIZE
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
            _check_weights(given, count if rows is None else len(given))
            if rows is not None:
                self._weights = given[rows]
            # Dividing by the largest weight first keeps the sum finite.
            self._largest = float(given.max())
            self._total = sum(self._relative(b).sum() for b in self._blocks)

    def __len__(self) -> int:
        return len(self._points)

    def _relative(self, rows: slice) -> Array:
        assert self._weights is not None
        return self._weights[rows].astype(float) / self._largest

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
            if rows.start and time.time() > deadline:
                raise OutOfTime
            if self._weights is None:
                weights = np.full(rows.stop - rows.start, 1 / len(self))
            else:
                weights = self._relative(rows) / self._total
            return visitor(self._points[rows], weights, rows.start)

        return (threaded_map if self._threaded else map)(visit, self._blocks)

    def centroid(self, deadline: float) -> Point:
        """Return a point near the mean, at a fraction of a pass."""
        geometry, points = self.geometry, self._points
        index = 0 if self._weights is None else int(self._weights.argmax())
        heaviest = self.point(index)
        # If the points look all alike, averaging would only add rounding.
        rows = range(0, len(self), -(-len(self) // 8))
        if all(identical(heaviest, points[-1 - row]) for row in rows):
            return heaviest
        with contextlib.suppress(OutOfTime):
            moments = self.map(
                lambda block, weights, _: geometry.moments(block, weights),
                deadline,
            )
            return geometry.centroid(
                functools.reduce(operator.add, moments), heaviest
            )
        return heaviest


def _as_weights(value: Any) -> Array:
    weights = as_array(value, "weights")
    if weights.dtype.kind == "c":
        raise TypeError("'weights' must be real")
    return weights.copy() if weights.size <= 2**20 else weights


def _rows_that_count(weights: Array, points: Any) -> Array | None:
    """Return the rows whose weight is not zero, if there are others."""
    with contextlib.suppress(TypeError):
        if weights.shape == (len(points),):
            if 0 < np.count_nonzero(weights) < len(weights):
                return np.flatnonzero(weights)
    return None


def _check_weights(weights: Array, count: int) -> None:
    if weights.shape != (count,):
        raise ValueError(
            f"'weights' must have shape ({count},), one weight for each "
            f"point, got {weights.shape}"
        )
    smallest, largest = weights.min(), weights.max()
    if not (np.isfinite(smallest) and np.isfinite(largest)):
        raise ValueError("'weights' contains NaN or infinity")
    if smallest < 0:
        raise ValueError(
            f"'weights' must not be negative, but weights[{weights.argmin()}] "
            f"is {smallest}"
        )
    if largest == 0:
        raise ValueError("'weights' are all zero")
