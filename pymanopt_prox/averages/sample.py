"""Weighted data points, visited in blocks."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from .._checks import as_array
from .._numerics import Array, Point
from ..geometry import Geometry, identical
from .threads import threaded_map

T = TypeVar("T")

_MAX_ROWS = 2**14
# Below this many scalars, starting a thread costs more than it saves.
_MIN_THREADED_SIZE = 2**16


class Sample:
    """Checked points and weights that sum to one.

    Nothing of the size of the data is stored beside the caller's own arrays
    once these are large, so a memory map is read a block at a time.

    Attributes:
        geometry: The geometry of the points.
        points: Gives a point for an index, and a block for a slice.
    """

    def __init__(self, geometry: Geometry, points: Any, weights: Any) -> None:
        self.geometry = geometry
        self.points = geometry.check_stack(points, "points")
        count = len(self.points)
        self._weights = None
        if weights is not None:
            self._weights = given = _check_weights(weights, count)
            # Dividing by the largest weight first keeps the sum finite.
            self._largest = float(given.max())
            self._total = sum(
                self._relative(slice(start, start + _MAX_ROWS)).sum()
                for start in range(0, count, _MAX_ROWS)
            )
        rows = max(1, min(geometry.block_size // geometry.size, _MAX_ROWS))
        blocks = -(-count // rows)
        self._threaded = (
            geometry.threaded and count * geometry.size >= _MIN_THREADED_SIZE
        )
        if self._threaded:
            blocks += blocks % 2
        rows = -(-count // blocks)
        self._blocks = [
            slice(start, min(start + rows, count))
            for start in range(0, count, rows)
        ]

    def __len__(self) -> int:
        return len(self.points)

    def _relative(self, rows: slice) -> Array:
        assert self._weights is not None
        return self._weights[rows].astype(float) / self._largest

    def weights(self, rows: slice) -> Array:
        """Return the normalised weights of the points ``start:stop``."""
        if self._weights is None:
            return np.full(rows.stop - rows.start, 1 / len(self))
        return self._relative(rows) / self._total

    def map(self, function: Callable[[slice], T]) -> Iterator[T]:
        """Apply a function to the rows of each block, in order.

        The blocks do not depend on the number of threads, so neither does
        any result.
        """
        return (threaded_map if self._threaded else map)(
            function, self._blocks
        )

    def centroid(self) -> Point:
        """Return a point near the mean, at a fraction of a pass."""
        geometry, points = self.geometry, self.points
        index = 0 if self._weights is None else int(self._weights.argmax())
        heaviest = geometry.as_point(points[index], "points")
        # If the points look all alike, averaging would only add rounding.
        rows = range(0, len(self), -(-len(self) // 8))
        if all(identical(heaviest, points[-1 - row]) for row in rows):
            return heaviest
        moments = self.map(
            lambda rows: geometry.moments(points[rows], self.weights(rows))
        )
        return geometry.centroid(
            functools.reduce(operator.add, moments), heaviest
        )


def _check_weights(value: Any, count: int) -> Array:
    weights = as_array(value, "weights")
    if weights.dtype.kind == "c":
        raise TypeError("'weights' must be real")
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
    return weights.copy() if count <= 2**20 else weights
