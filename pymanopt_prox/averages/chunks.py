"""Weighted data points in a Dask array, visited where they lie."""

import dataclasses
import functools
import itertools
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_array
from .._numerics import Array, Point
from ..geometry import Geometry
from ..geometry.arrays import ArrayGeometry
from ..structure import OutOfTime
from .families import stacks
from .families.stacks import Survey
from .sample import Sample, T, Visitor, check_weight_range, check_weight_shape

# The clock is looked at after this many chunks.
_BATCH = 512


def is_chunked(value: Any) -> bool:
    """Tell whether a value is a Dask array."""
    return hasattr(value, "to_delayed") and hasattr(value, "rechunk")


class _Report(NamedTuple):
    """What the first look at a chunk found."""

    survey: Survey
    size: int
    total: float


@dataclasses.dataclass
class _Reader:
    """What a worker must know to visit a chunk."""

    geometry: ArrayGeometry
    largest: float = 1.0
    total: float = 1.0
    rough: bool = False

    def select(self, chunk: Any, weights: Any) -> tuple[Array, Array, Any]:
        """Return the points that count, their weights, and their rows."""
        if weights is None:
            return as_array(chunk, "points"), np.ones(len(chunk)), None
        rows = np.flatnonzero(weights)
        chunk = chunk if len(rows) == len(chunk) else chunk[rows]
        return as_array(chunk, "points"), weights[rows] / self.largest, rows

    def report(self, chunk: Any, weights: Any, first_row: int) -> _Report:
        points, shares, rows = self.select(chunk, weights)
        rows = np.arange(len(points)) if rows is None else rows
        survey = stacks.survey(self.geometry, points, first_row + rows)
        return _Report(survey, len(points), shares.sum())

    def visit(
        self,
        chunk: Any,
        weights: Any,
        offset: int,
        visitor: Visitor[T],
        add: Callable[[T, T], T] | None,
    ) -> list[T]:
        geometry = self.geometry
        points, shares, _ = self.select(chunk, weights)
        length = stacks.rows_at_a_time(geometry)
        with np.errstate(all="ignore"):
            results = (
                visitor(
                    geometry.clean(self.rough, points[start : start + length]),
                    shares[start : start + length] / self.total,
                    offset + start,
                )
                for start in range(0, len(points), length)
            )
            return [functools.reduce(add, results)] if add else list(results)

    def point(self, chunk: Any, weights: Any, row: int) -> Array:
        return self.geometry.clean(
            self.rough, self.select(chunk, weights)[0][row]
        )


class ChunkedSample(Sample):
    """A sample whose passes run on the active Dask scheduler.

    Each pass computes every chunk once. A visitor goes to the chunks, and
    only its results come back.
    """

    is_local = False

    def __init__(
        self, geometry: ArrayGeometry, points: Any, weights: Any
    ) -> None:
        geometry.require_geodesics()
        self.geometry = geometry
        self._dask: Any = sys.modules["dask"]
        points = _with_known_chunks(points)
        if points.shape[1:] != geometry.shape or not len(points):
            # The first rows are enough for the usual message.
            stacks.refuse_shape(
                geometry, np.asarray(points[:4]), "points", points.shape
            )
        geometry.as_point(np.zeros(geometry.shape, points.dtype), "points")
        points = points.rechunk(dict.fromkeys(range(1, points.ndim), -1))
        self._reader = reader = _Reader(geometry)
        shares: Any = itertools.repeat(None)
        if weights is not None:
            weights, reader.largest = _chunked_weights(weights, points)
            # Workers keep persisted chunks only as long as the array lives.
            self._persisted, shares = weights, weights.to_delayed()
        pairs = list(zip(points.to_delayed().ravel(), shares))
        starts = np.cumsum([0, *points.chunks[0]]).tolist()
        reports = self._dask.compute(
            *(
                self._task(reader.report, *p, row)
                for p, row in zip(pairs, starts)
            )
        )
        self._count = sum(report.size for report in reports)
        survey = functools.reduce(Survey.join, (r.survey for r in reports))
        reader.rough = stacks.judge(geometry, survey, "points", self._count)
        self._total = reader.total = sum(report.total for report in reports)
        self._chunks = [p for p, r in zip(pairs, reports) if r.size]
        counts = [report.size for report in reports if report.size]
        self._offsets = np.cumsum([0, *counts]).tolist()

    def _task(self, function: Any, *arguments: Any) -> Any:
        return self._dask.delayed(function, pure=False)(*arguments)

    def __len__(self) -> int:
        return self._count

    def effective_count(self) -> float:
        return self._total

    def point(self, row: int) -> Point:
        index = np.searchsorted(self._offsets, row, "right") - 1
        local = row - self._offsets[index]
        task = self._task(self._reader.point, *self._chunks[index], local)
        return self.geometry.as_point(task.compute(), "points")

    def _results(
        self,
        visitor: Visitor[T],
        add: Callable[[T, T], T] | None,
        deadline: float,
        batch: int,
    ) -> Iterator[T]:
        visit = functools.partial(self._reader.visit, visitor=visitor, add=add)
        chunks = list(zip(self._chunks, self._offsets))
        for start in range(0, len(chunks), batch):
            if start and time.time() > deadline:
                raise OutOfTime
            tasks = [
                self._task(visit, *pair, offset)
                for pair, offset in chunks[start : start + batch]
            ]
            yield from itertools.chain(*self._dask.compute(*tasks))

    def map(
        self, visitor: Visitor[T], deadline: float = math.inf
    ) -> Iterator[T]:
        return self._results(visitor, None, deadline, _BATCH)

    def blocks(
        self, deadline: float = math.inf
    ) -> Iterator[tuple[Any, Array]]:
        return self._results(lambda b, w, _: (b, w), None, deadline, 1)

    def reduce(
        self, visitor: Visitor[T], add: Callable[[T, T], T], deadline: float
    ) -> T:
        return functools.reduce(
            add, self._results(visitor, add, deadline, _BATCH)
        )

    def _fallback(self) -> tuple[Point, bool]:
        return self.point(0), len(self) == 1


def _with_known_chunks(array: Any) -> Any:
    if any(map(math.isnan, array.shape)):
        return array.copy().compute_chunk_sizes()
    return array


def _chunked_weights(weights: Any, points: Any) -> tuple[Any, float]:
    """Check weights; return them chunked like the points, and the largest."""
    dask: Any = sys.modules["dask"]
    is_given_lazily = is_chunked(weights)
    if is_given_lazily:
        weights = _with_known_chunks(weights)
    else:
        weights = as_array(weights, "weights")
    check_weight_shape(weights, len(points))
    extremes = dask.compute(weights.min(), weights.max(), weights.argmin())
    check_weight_range(*extremes)
    if is_given_lazily:
        return weights.rechunk(points.chunks[:1]), float(extremes[1])
    # They go to the workers once, and not in every pass.
    spread = dask.array.from_array(
        weights, points.chunks[:1], name=False
    ).persist()
    return spread, float(extremes[1])


def make_sample(geometry: Geometry, points: Any, weights: Any) -> Sample:
    """Check data, and return the kind of sample that suits them."""
    if is_chunked(points) and isinstance(geometry, ArrayGeometry):
        return ChunkedSample(geometry, points, weights)
    return Sample(geometry, points, weights)
