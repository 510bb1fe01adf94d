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
from .sample import Sample, T, Visitor, own_weights
from .weights import check_length, extremes_of, largest_weight, relative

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
        shares = relative(weights[rows], self.largest)
        return as_array(chunk, "points"), shares, rows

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
        if not (weights is None or is_chunked(weights)):
            weights = own_weights(weights)
        self._data = points, weights
        points = _with_known_chunks(points)
        if points.shape[1:] != geometry.shape or not len(points):
            # The first rows are enough for the usual message.
            stacks.refuse_shape(
                geometry, np.asarray(points[:4]), "points", points.shape
            )
        geometry.as_point(np.zeros(geometry.shape, points.dtype), "points")
        points = points.rechunk(dict.fromkeys(range(1, points.ndim), -1))
        self._reader = reader = _Reader(geometry)
        self._points = points.to_delayed().ravel()
        self._shares = None if weights is None else _Weights(weights, points)
        if self._shares:
            reader.largest = self._shares.largest
        self._kept = list(range(len(self._points)))
        pairs = self._chunks()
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
        self._kept = [i for i, report in enumerate(reports) if report.size]
        counts = [report.size for report in reports if report.size]
        self._offsets = np.cumsum([0, *counts]).tolist()

    def _chunks(self) -> list[tuple[Any, Any]]:
        """Return each chunk that has points, with its weights."""
        shares = self._shares and self._shares.chunks()
        return [
            (self._points[i], shares[i] if shares else None)
            for i in self._kept
        ]

    def _task(self, function: Any, *arguments: Any) -> Any:
        return self._dask.delayed(function, pure=False)(*arguments)

    def data(self) -> tuple[Any, Any]:
        return self._data

    def __len__(self) -> int:
        return self._count

    def effective_count(self) -> float:
        return self._total

    def point(self, row: int) -> Point:
        index = np.searchsorted(self._offsets, row, "right") - 1
        local = row - self._offsets[index]
        task = self._task(self._reader.point, *self._chunks()[index], local)
        return self.geometry.as_point(task.compute(), "points")

    def _results(
        self,
        visitor: Visitor[T],
        add: Callable[[T, T], T] | None,
        deadline: float,
        batch: int,
    ) -> Iterator[T]:
        visit = functools.partial(self._reader.visit, visitor=visitor, add=add)
        chunks = list(zip(self._chunks(), self._offsets))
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

    def heaviest(self) -> tuple[Point, bool]:
        return self.point(0), len(self) == 1


def _with_known_chunks(array: Any) -> Any:
    if any(map(math.isnan, array.shape)):
        return array.copy().compute_chunk_sizes()
    return array


class _Weights:
    """Checked weights, in the chunks of the points."""

    def __init__(self, weights: Any, points: Any) -> None:
        self._dask = dask = sys.modules["dask"]
        self._is_lazy = is_chunked(weights)
        if self._is_lazy:
            weights = _with_known_chunks(weights)
            check_length(weights, len(points))
            starts = np.cumsum([0, *weights.chunks[0]]).tolist()
            tasks = map(
                dask.delayed(extremes_of), weights.to_delayed(), starts
            )
            self.largest = largest_weight(dask.compute(*tasks))
            self._array = weights.rechunk(points.chunks[:1])
        else:
            weights = as_array(weights, "weights")
            check_length(weights, len(points))
            self.largest = largest_weight([extremes_of(weights)])
            self._array = dask.array.from_array(
                weights, points.chunks[:1], name=False
            )
        self._sent: tuple[Any, Any] | None = None

    def chunks(self) -> list[Any]:
        """Return the chunks, for the scheduler that is active now."""
        if self._is_lazy:
            return list(self._array.to_delayed())
        # Weights from this process go to each scheduler's workers only once.
        scheduler = self._dask.base.get_scheduler()
        if self._sent is None or self._sent[0] != scheduler:
            self._sent = scheduler, self._array.persist()
        return list(self._sent[1].to_delayed())


def make_sample(geometry: Geometry, points: Any, weights: Any) -> Sample:
    """Check data, and return the kind of sample that suits them."""
    if is_chunked(points) and isinstance(geometry, ArrayGeometry):
        return ChunkedSample(geometry, points, weights)
    return Sample(geometry, points, weights)
