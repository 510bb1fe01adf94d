"""The average of each set of points along an axis."""

import contextlib
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import as_array, check_count
from .._numerics import Array, Point
from ..geometry import Geometry
from ..geometry.arrays import ArrayGeometry
from ..geometry.product import as_pose
from ..optimizers import ProximalResult
from ..optimizers.status import BREAKDOWNS
from .batch import Batch
from .chunks import is_chunked
from .descent import Descent
from .families.stacks import check_stack, rows_at_a_time
from .mean import find_mean
from .median import find_median
from .sample import Sample
from .stars import has_stars
from .weights import extremes_of, largest_weight, relative

# With any other option, each set needs a run of its own.
_BATCH_OPTIONS = {
    "min_gradient_norm",
    "verbosity",
    "max_time",
    "max_iterations",
    "max_cost_evaluations",
}


class Sets:
    """Views points and weights as sets of rows, and copies a few at a time.

    Attributes:
        shape: The leading axes, without the one that is averaged.
        length: The number of points in a set.
    """

    def __init__(
        self, geometry: Geometry, points: Any, weights: Any, axis: Any
    ) -> None:
        if is_chunked(points):
            raise TypeError(
                "'axis' does not take a Dask array: compute it first, or "
                "average each of its chunks with map_blocks"
            )
        self.geometry = geometry
        array, leading = _leading_axes(geometry, points)
        ndim = _dimensions(geometry, points, array)
        index = _check_axis(axis, leading, ndim)
        self._points = np.moveaxis(array, index, len(leading) - 1)
        self.shape = leading[:index] + leading[index + 1 :]
        self.length = leading[index]
        weights = as_array(
            np.ones(self.length) if weights is None else weights, "weights"
        )
        if weights.shape not in (leading, (self.length,)):
            raise ValueError(
                f"'weights' must have shape ({self.length},), along the axis, "
                f"or {leading}, got {weights.shape}"
            )
        self._largest = largest_weight([extremes_of(weights)])
        weights = (
            np.moveaxis(weights, index, -1) if weights.ndim > 1 else weights
        )
        self._weights = np.broadcast_to(weights, (*self.shape, self.length))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def index(self, numbers: Any) -> tuple[Any, ...]:
        """Return the index of sets, given their numbers in C order."""
        return (
            np.unravel_index(numbers, self.shape)
            if self.shape
            else (None,) * np.ndim(numbers)
        )

    def name(self, number: int) -> str:
        """Name a set in a message."""
        return f"Set {list(map(int, self.index(number)))}"

    def sample(self, number: int) -> Sample:
        """Check one set."""
        index = self.index(number)
        try:
            return Sample(
                self.geometry, self._points[index], self._weights[index]
            )
        except (TypeError, ValueError) as error:
            raise type(error)(f"{self.name(number)}: {error}") from None

    def heaviest(self, numbers: Array) -> Any:
        """Check and return one data point of each of some sets."""
        index = self.index(numbers)
        rows = self._weights[index].argmax(1)
        sets = (
            self._points[(*index, rows)] if self.shape else self._points[rows]
        )
        return check_stack(self.geometry, sets, "points")

    def block(self, numbers: Array) -> tuple[Array, Array]:
        """Check some sets, and return them with weights that sum to one."""
        geometry, index = self.geometry, self.index(numbers)
        assert isinstance(geometry, ArrayGeometry)
        points: Array = np.array(self._points[index], geometry.dtype)
        weights = relative(self._weights[index], self._largest)
        # A point of weight 0 may hold anything, so another takes its place.
        sets, rows = np.nonzero(weights == 0)
        points[sets, rows] = points[sets, weights.argmax(1)[sets]]
        defects = geometry.defects(points).max(1)
        is_good = (defects <= geometry.tolerance) & weights.any(1)
        for number in numbers[~is_good]:
            self.sample(number)  # This raises the usual error.
        points = geometry.clean(defects.max() > geometry.exact, points)
        return points, weights / weights.sum(1, keepdims=True)


def average_sets(
    sets: Sets, squared: bool, initial_point: Any, options: dict[str, Any]
) -> ProximalResult:
    """Average in batches where that works, and else one set at a time."""
    began, geometry = time.time(), sets.geometry
    Descent(**options)  # This checks the options.
    deadline = began + options.get("max_time", math.inf)
    starts = _starts(sets, initial_point)
    if isinstance(geometry, ArrayGeometry):
        points: Array = np.empty((len(sets), *geometry.shape), geometry.dtype)
    else:
        points = np.empty(len(sets), object)
    costs, norms = np.zeros(len(sets)), np.full(len(sets), np.inf)
    iterations, failures = 0, []
    if has_stars(geometry) and options.keys() <= _BATCH_OPTIONS:
        assert isinstance(geometry, ArrayGeometry)
        limit = min(
            options.get("max_iterations", math.inf) + 1,
            options.get("max_cost_evaluations", math.inf),
        )
        batch = Batch(
            geometry, squared, options.get("min_gradient_norm"), limit
        )
        for numbers in _blocks(sets):
            if time.time() >= deadline:
                break
            with np.errstate(all="ignore"), contextlib.suppress(*BREAKDOWNS):
                data = sets.block(numbers)
                if starts is None:
                    ends = batch.solve(*data)
                else:
                    ends = batch.descend(
                        *data, np.array([starts[n] for n in numbers])
                    )
                points[numbers], costs[numbers], norms[numbers], _ = ends
        iterations = batch.rounds
    evaluations = iterations + 1
    for number in np.flatnonzero(norms == np.inf).tolist():
        if deadline < math.inf:
            options = {**options, "max_time": deadline - time.time()}
            if options["max_time"] <= 0:
                break
        sample, start = sets.sample(number), starts and starts[number]
        if squared:
            own = find_mean(sample, None, start, options)
        else:
            own = find_median(sample, start, options)
        points[number], costs[number] = own.point, own.cost
        norms[number] = (
            math.nan if own.gradient_norm is None else own.gradient_norm
        )
        iterations = max(iterations, own.iterations)
        evaluations = max(evaluations, own.cost_evaluations)
        if not own.converged:
            failures.append(f"{sets.name(number)}: {own.stopping_criterion}")
    if len(left := np.flatnonzero(norms == np.inf)):
        found = [starts[n] for n in left] if starts else sets.heaviest(left)
        for row, number in enumerate(left.tolist()):
            points[number] = found[row]
        costs[left] = norms[left] = math.nan
        failures += [f"{sets.name(left[0])}: max time reached."] * len(left)
    criterion = f"Terminated - all {len(sets)} sets converged."
    if failures:
        criterion = (
            f"{len(failures)} of {len(sets)} sets failed. {failures[0]}"
        )
    return ProximalResult(
        point=_stack(points, sets.shape),
        cost=float(costs.sum()),
        iterations=iterations,
        stopping_criterion=criterion,
        time=time.time() - began,
        cost_evaluations=evaluations,
        gradient_evaluations=evaluations,
        gradient_norm=float(norms.max()),
        converged=not failures,
    )


def _blocks(sets: Sets) -> Iterator[Array]:
    """Yield as many sets as make a block; none if one set is larger."""
    if count := rows_at_a_time(sets.geometry) // sets.length:
        for start in range(0, len(sets), count):
            yield np.arange(start, min(start + count, len(sets)))


def _starts(sets: Sets, initial_point: Any) -> list[Point] | None:
    """Check one start for all sets, or an array with one for each."""
    if initial_point is None:
        return None
    geometry, name = sets.geometry, "initial_point"
    if isinstance(geometry, ArrayGeometry):
        array = geometry.as_array(initial_point, name)
        if array.shape == (*sets.shape, *geometry.shape):
            rows = array.reshape(-1, *geometry.shape)
            return [geometry.check_point(row, name) for row in rows]
    return [geometry.check_point(initial_point, name)] * len(sets)


def _leading_axes(
    geometry: Geometry, points: Any
) -> tuple[Array, tuple[int, ...]]:
    """Return an array of the points, and the axes that are not theirs."""
    if isinstance(geometry, ArrayGeometry):
        array = geometry.as_array(points, "points")
        leading = array.shape[: array.ndim - len(geometry.shape)]
        if not leading or array.shape != (*leading, *geometry.shape):
            raise ValueError(
                f"'points' must have leading axes and then the shape "
                f"{geometry.shape}, got {array.shape}"
            )
    else:
        array = _nested(geometry, points)
        leading = array.shape
    if not array.size:
        raise ValueError("'points' is empty")
    return array, leading


def _nested(geometry: Geometry, points: Any) -> Array:
    """Return nested lists of points as an array of objects."""
    first = points = _as_sequence(points)
    shape: list[int] = []
    while not (shape and _is_point(geometry, first)):
        if not (isinstance(first, list | tuple | np.ndarray) and len(first)):
            raise ValueError(
                "'points' must be nested lists of points of "
                f"{geometry.manifold}"
            )
        shape.append(len(first))
        first = _as_sequence(first[0])
    level = [points]
    for length in shape:
        if any(len(entry) != length for entry in level):
            raise ValueError("'points' is ragged: its sets differ in size")
        level = [item for entry in level for item in map(_as_sequence, entry)]
    return np.fromiter(level, object).reshape(shape)


def _as_sequence(value: Any) -> Any:
    """Make the arrays of other libraries NumPy's."""
    is_array = hasattr(value, "as_matrix") or hasattr(value, "__array__")
    if is_array and not isinstance(value, np.ndarray):
        return as_array(value, "points")
    return value


def _dimensions(geometry: Geometry, points: Any, array: Array) -> int:
    """Return how many axes the points have in the user's eyes."""
    innermost = points
    while isinstance(innermost, list | tuple):
        innermost = innermost[0]
    # One of SciPy's rotations or transforms is a single entry.
    hidden = 2 * hasattr(innermost, "as_matrix")
    if array.dtype != object:
        return array.ndim - hidden
    first = array.flat[0]
    is_parts = as_pose(geometry, first, "points") is first and isinstance(
        first, list | tuple
    )
    return array.ndim + (0 if is_parts else np.ndim(first) - hidden)


def _is_point(geometry: Geometry, value: Any) -> bool:
    try:
        geometry.as_point(as_pose(geometry, value, "points"), "points")
    except (TypeError, ValueError):
        return False
    return True


def _check_axis(axis: Any, leading: tuple[int, ...], ndim: int) -> int:
    index = check_count(axis, "axis", minimum=-math.inf)
    index += ndim if index < 0 else 0
    if not 0 <= index < len(leading):
        raise ValueError(
            f"'axis' is {axis}, but must be one of the leading axes {leading} "
            "of 'points'. As in NumPy, a negative one counts from the end of "
            "the whole array, or of a Rotation's shape"
        )
    return index


def _stack(points: Array, shape: tuple[int, ...]) -> Any:
    """Give points their leading axes, part by part if they have parts."""
    if points.dtype == object:
        if not isinstance(points[0], np.ndarray):
            return [
                _stack(np.fromiter(p, object), shape) for p in zip(*points)
            ]
        points = np.stack(list(points))
    return points.reshape(*shape, *points.shape[1:])
