"""The common part of all geometries whose points are single arrays."""

import abc
import math
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._checks import as_array
from .._linalg import expand, flatten, inner, inner_for, unflatten
from .._numerics import EPSILON, Array
from .base import Geometry, Segment

# Printing moves each entry this far. A point may always be off by the second.
_SIX_DECIMALS, _LEAST_DEFECT = 1e-6, 1e-5
# The most that rounding to four decimals changes the norm of a unit vector.
FOUR_DECIMALS = 1.5e-4


class ArrayGeometry(Geometry):
    """A geometry whose maps broadcast over leading axes.

    Methods named in the plural return one number for each point.

    Attributes:
        shape: The shape of a point.
        dtype: ``float`` or ``complex``.
        tolerance: The largest defect that counts as rounding. It covers
            single precision and six printed decimals; four where the entries
            are at most one.
        exact: The largest defect that is not worth a repair.
    """

    exact = 4 * EPSILON

    def __init__(
        self, manifold: Manifold, shape: tuple[int, ...], dtype: type = float
    ) -> None:
        self.manifold = manifold
        self.shape = tuple(map(int, shape))
        self.dtype = dtype
        self.size = math.prod(self.shape)
        self.tolerance = max(_LEAST_DEFECT, _SIX_DECIMALS * self.size**0.5)
        self._dot = inner_for(self.shape, dtype)

    def __getstate__(self) -> dict[str, Any]:
        # Dask sends a geometry to its workers, and BLAS cannot be pickled.
        return {**vars(self), "_dot": inner}

    @abc.abstractmethod
    def inners(self, points: Array, a: Array, b: Array) -> Any:
        """Return the inner product at each point."""

    def distances(self, points: Array, others: Array) -> Any:
        """Return the distance of each pair."""
        logs = self.log(points, others)
        return np.sqrt(self.inners(points, logs, logs))

    @abc.abstractmethod
    def resolutions(self, points: Array) -> Any:
        """Return the resolution of each point."""

    @abc.abstractmethod
    def defects(self, points: Array) -> Any:
        """Return how far off the manifold each point is, relatively.

        Points that cannot be repaired have an infinite or NaN defect.
        """

    def repair(self, points: Array) -> Array:
        """Put points with a small defect back on the manifold."""
        return points

    @abc.abstractmethod
    def explain(self, point: Array) -> str:
        """Say why a finite array of the right shape is refused."""

    def explain_shape(self, array: Array) -> str:
        """Guess what an array of the wrong shape was meant to be."""
        return ""

    def inner(self, point: Array, a: Array, b: Array) -> float:
        return float(self.inners(point, a, b))

    def to_coordinates(self, point: Array, vector: Array) -> Array:
        array = self.to_frame(point, vector)
        return array.ravel() if self.dtype is float else flatten(array)

    def from_coordinates(self, point: Array, coordinates: Array) -> Array:
        if self.dtype is float:
            return self.from_frame(point, coordinates.reshape(point.shape))
        return self.from_frame(point, unflatten(coordinates, point))

    def to_frame(self, points: Array, vectors: Array) -> Array:
        """Map tangent vectors to arrays with the plain inner product."""
        return vectors

    def from_frame(self, points: Array, arrays: Array) -> Array:
        """Undo :meth:`to_frame`."""
        return arrays

    def direction(self, point: Array, generator: np.random.Generator) -> Array:
        numbers = generator.normal(size=len(flatten(point)))
        vector = self.to_tangent(point, self.from_coordinates(point, numbers))
        return vector / (self.norm(point, vector) or 1.0)

    def is_circle(self) -> bool:
        """Tell whether the manifold is a closed curve."""
        return False

    def dist(self, point: Array, other: Array) -> float:
        return float(self.distances(point, other))

    def resolution(self, point: Array) -> float:
        return float(self.resolutions(point))

    def max_step_size(self, point: Array, gradient: Array) -> float:
        squares = self.inners(point, gradient, gradient)
        longest = math.sqrt(abs(squares.max() if squares.ndim else squares))
        return self.reach / longest if longest else math.inf

    def segment(self, point: Array, other: Array) -> Segment:
        logs = self.log(point, other)
        ndim = len(self.shape)
        return (
            np.sqrt(self.inners(point, logs, logs)),
            lambda fraction: self.exp(point, expand(fraction, ndim) * logs),
        )

    def as_point(self, value: Any, name: str) -> Array:
        is_ready = type(value) is np.ndarray and value.dtype.type is np.double
        array = value if is_ready else self.as_array(value, name)
        if array.shape != self.shape:
            raise ValueError(
                f"'{name}' must have shape {self.shape}, got {array.shape}."
                + self.explain_shape(array)
            )
        return array.astype(self.dtype, "C")

    def check_point(self, value: Any, name: str) -> Array:
        point = self.as_point(value, name)
        with np.errstate(all="ignore"):
            defect = self.defects(point)
            if not defect <= self.tolerance:
                raise ValueError(f"'{name}' {self.fault(point)}")
        return self.repair(point) if defect > self.exact else point

    def clean(self, rough: bool, block: Array) -> Array:
        """Convert checked points, and repair them if they are ``rough``."""
        block = np.ascontiguousarray(block, dtype=self.dtype)
        return self.repair(block) if rough else block

    def fault(self, point: Array) -> str:
        """Say why an array of the right shape is refused."""
        if np.isnan(point).any():
            return "contains NaN"
        if np.isinf(point).any():
            return "contains infinity"
        return self.explain(point)

    def as_array(self, value: Any, name: str) -> Array:
        """View a point or a stack as numbers of the right kind."""
        array = as_array(value, name)
        if array.dtype.kind == "c" and self.dtype is float:
            raise TypeError(
                f"'{name}' is complex, but the manifold is real: "
                f"{self.manifold}"
            )
        return array
