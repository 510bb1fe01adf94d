"""The common part of all geometries whose points are single arrays."""

import abc
import functools
import math
from typing import Any, NamedTuple, NoReturn

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._checks import as_array
from .._numerics import EPSILON, Array, expand, flatten, largest, unflatten
from .base import Fan, Geometry, Segment, fixed_generator
from .stacks import COPY_LIMIT, LazyStack, select_rows


class Survey(NamedTuple):
    """What a check of some points found.

    Attributes:
        largest: Their largest defect.
        faults: How many of them are refused.
        row: The caller's number for the first of those.
        fault: What is wrong with it.
    """

    largest: float = 0.0
    faults: int = 0
    row: int = 0
    fault: str = ""

    def join(self, later: "Survey") -> "Survey":
        """Return the survey of these points and some later ones."""
        first = self if self.faults else later
        worst = max(self.largest, later.largest)
        return Survey(
            worst, self.faults + later.faults, first.row, first.fault
        )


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
        self.tolerance = max(1e-5, 1e-6 * math.sqrt(self.size))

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
        return flatten(self.to_frame(point, vector))

    def from_coordinates(self, point: Array, coordinates: Array) -> Array:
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

    def unit_tangents(self, points: Array) -> Array:
        """Return some tangent vector of length one at each point."""
        numbers = fixed_generator().normal(size=len(flatten(points)))
        vectors = self.to_tangent(points, unflatten(numbers, points))
        lengths = np.sqrt(self.inners(points, vectors, vectors))
        return vectors / expand(lengths, len(self.shape))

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

    def fan(self, point: Array, block: Array) -> Fan:
        logs = self.log(point, block)
        distances = np.sqrt(self.inners(point, logs, logs))
        return Fan(
            distances,
            lambda coefficients: weighted_sum(coefficients, logs),
            spreads=distances / self.convex_radius if self.compact else None,
        )

    def as_point(self, value: Any, name: str) -> Array:
        array = self._as_array(value, name)
        if array.shape != self.shape:
            raise ValueError(
                f"'{name}' must have shape {self.shape}, got {array.shape}."
                + self.explain_shape(array)
            )
        return np.array(array, dtype=self.dtype, order="C")

    def check_point(self, value: Any, name: str) -> Array:
        point = self.as_point(value, name)
        with np.errstate(all="ignore"):
            defect = self.defects(point)
            if not defect <= self.tolerance:
                raise ValueError(f"'{name}' {self.fault(point)}")
        return self.repair(point) if defect > self.exact else point

    def check_stack(
        self, values: Any, name: str, rows: Array | None = None
    ) -> Any:
        large = type(values) in (np.ndarray, np.memmap) and (
            values.size > COPY_LIMIT and values.dtype.kind != "O"
        )
        if rows is not None and not large:
            values = select_rows(values, rows)
        stack = self._as_array(values, name)
        if not (stack.ndim and len(stack)) or stack.shape[1:] != self.shape:
            self.refuse_shape(stack, name, stack.shape)
        unread = rows if large else None
        points = stack if unread is None else LazyStack(stack, unread)
        rough = self.judge(self.survey(points, rows), name, len(points), stack)
        if stack.size > COPY_LIMIT:
            return LazyStack(
                stack, unread, functools.partial(self.clean, rough)
            )
        return self.clean(rough, stack)

    def refuse_shape(
        self, rows: Array, name: str, shape: tuple[int, ...]
    ) -> NoReturn:
        """Say why a stack of this shape, with these first rows, is none."""
        if shape and not shape[0]:
            raise ValueError(f"'{name}' is empty")
        raise ValueError(
            f"'{name}' must be stacked along axis 0, with shape "
            f"(N, {', '.join(map(str, self.shape))}), got {shape}."
            + (self._explain_stack(rows) or self.explain_shape(rows))
        )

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

    def _as_array(self, value: Any, name: str) -> Array:
        array = value if type(value) is np.ndarray else as_array(value, name)
        kind = array.dtype.kind
        if kind == "c" and self.dtype is float:
            raise TypeError(
                f"'{name}' is complex, but the manifold is real: "
                f"{self.manifold}"
            )
        return array if kind in "fc" else as_array(array, name)

    def survey(self, points: Any, labels: Array | None) -> Survey:
        """Check points, which the caller may number otherwise than from 0."""
        length, whole = self.rows_at_a_time(), Survey()
        with np.errstate(all="ignore"):
            for start in range(0, len(points), length):
                block = points[start : start + length]
                block = block.astype(self.dtype, copy=False)
                defects = self.defects(block)
                part = Survey(largest(defects))
                if not part.largest <= self.tolerance:
                    bad = np.flatnonzero(~(defects <= self.tolerance))
                    row = start + int(bad[0])
                    row = row if labels is None else int(labels[row])
                    part = Survey(
                        0.0, len(bad), row, self.fault(block[bad[0]])
                    )
                whole = whole.join(part) if start else part
        return whole

    def judge(
        self, survey: Survey, name: str, count: int, stack: Array | None = None
    ) -> bool:
        """Refuse bad points, or else tell whether any needs a repair."""
        if survey.faults:
            hint = "" if stack is None else self._explain_stack(stack)
            raise ValueError(
                f"'{name}[{survey.row}]' {survey.fault}. Affected: "
                f"{survey.faults} of {count} points.{hint}"
            )
        return survey.largest > self.exact

    def _explain_stack(self, stack: Array) -> str:
        ndim = len(self.shape)
        if stack.ndim == ndim + 1 and stack.shape[:-1] == self.shape:
            first: Array = stack[..., :2].astype(self.dtype)
            with np.errstate(all="ignore"):
                defects = self.defects(np.moveaxis(first, -1, 0))
            other_axis = stack.shape[1:] != self.shape
            other_axis &= not self.explain_shape(stack)
            if np.isfinite(stack).all() and (
                other_axis or np.all(defects <= self.tolerance)
            ):
                return (
                    " It looks stacked along the last axis: use "
                    "numpy.moveaxis(points, -1, 0)."
                )
        if stack.shape == self.shape:
            return " It looks like a single point: use [point]."
        if stack.ndim > ndim + 1 and stack.shape[-ndim:] == self.shape:
            return f" Flatten the grid with reshape(-1, *{self.shape})."
        return ""


def weighted_sum(weights: Array, stack: Array) -> Array:
    """Return the sum of ``weights[i] * stack[i]``."""
    return weights.dot(stack.reshape(len(stack), -1)).reshape(stack.shape[1:])
