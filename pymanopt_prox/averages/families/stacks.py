"""Stacks of points: their checks, and their reading a block at a time."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..._linalg import largest
from ..._numerics import Array
from ...geometry import Geometry
from ...geometry.arrays import ArrayGeometry
from ...geometry.generic import GenericGeometry
from ...geometry.hyperbolic import HyperboloidGeometry
from ...geometry.lists import check_parts
from ...geometry.positive_definite import PositiveDefiniteGeometry
from ...geometry.product import ProductGeometry, as_pose, factors_of
from ...geometry.sphere import SphereGeometry

# The numbers in a block; a pass of two matrix products makes no copies of it.
_BLOCK, _CHEAP_BLOCK = 2**17, 2**20
# The most points in one: of any kind, of 3 × 3 tensors, and where they are
# taken one at a time, so that the clock is looked at.
_ROWS, _TENSOR_ROWS, _LOOPED_ROWS = 2**14, 2**12, 16
# Larger stacks are converted block by block, in every pass, and never copied.
COPY_LIMIT = 2**23


class LazyStack:
    """Some rows of a stack, converted only when they are indexed."""

    def __init__(
        self,
        stack: Any,
        rows: Array | None = None,
        convert: Callable[[Array], Array] = np.asarray,
    ) -> None:
        self._stack = stack
        self._rows = rows
        self._convert = convert

    def __len__(self) -> int:
        return len(self._stack if self._rows is None else self._rows)

    def __getitem__(self, index: int | slice) -> Array:
        rows = index if self._rows is None else self._rows[index]
        return self._convert(self._stack[rows])

    def unconverted(self) -> Array:
        """Return the rows as they are."""
        return self._stack if self._rows is None else self._stack[self._rows]


def select_rows(values: Any, rows: Array) -> Any:
    """Pick rows of anything array-like, without a look at the others."""
    if isinstance(values, list | tuple):
        return [values[row] for row in rows]
    if hasattr(values, "iloc"):
        return values.iloc[rows]
    return values[rows]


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


class Columns:
    """Points of a product, kept as one stack for each factor."""

    def __init__(self, stacks: list[Any]) -> None:
        self.stacks = stacks

    def __len__(self) -> int:
        return len(self.stacks[0])

    def __getitem__(self, index: int | slice) -> Any:
        parts = [stack[index] for stack in self.stacks]
        return Columns(parts) if isinstance(index, slice) else parts


def as_given(stack: Any) -> Any:
    """Return a checked stack in a form that ``check_stack`` takes."""
    if isinstance(stack, Columns):
        return list(zip(*map(as_given, stack.stacks)))
    return stack.unconverted() if isinstance(stack, LazyStack) else stack


def rows_at_a_time(geometry: Geometry) -> int:
    """Return how many points make a block, which the cache should hold."""
    is_cheap = isinstance(geometry, SphereGeometry | HyperboloidGeometry)
    rows = (_CHEAP_BLOCK if is_cheap else _BLOCK) // geometry.size
    if any(isinstance(f, GenericGeometry) for f in factors_of(geometry)):
        rows = min(rows, _LOOPED_ROWS)
    if isinstance(geometry, PositiveDefiniteGeometry) and geometry.size == 9:
        rows = min(rows, _TENSOR_ROWS)
    return max(1, min(rows, _ROWS))


@functools.singledispatch
def check_stack(
    geometry: Geometry, values: Any, name: str, rows: Array | None = None
) -> Any:
    """Check many points, or only some rows of them.

    Indexing the result gives points and blocks.
    """
    return [
        geometry.check_point(value, f"{name}[{index}]")
        for index, value in _numbered(values, name, rows)
    ]


@check_stack.register
def _product_check_stack(
    geometry: ProductGeometry,
    values: Any,
    name: str,
    rows: Array | None = None,
) -> Columns:
    if hasattr(values, "as_matrix"):
        values = values.as_matrix()
    count, numbered = len(geometry.factors), _numbered(values, name, rows)
    table: list[Any] = [[None] * count] * (numbered[-1][0] + 1)
    for index, value in numbered:
        label = f"{name}[{index}]"
        table[index] = check_parts(
            as_pose(geometry, value, label), count, label
        )
    names = [f"factor {index} of {name}" for index in range(count)]
    return Columns(
        list(
            map(
                check_stack,
                geometry.factors,
                zip(*table),
                names,
                [rows] * count,
            )
        )
    )


@check_stack.register
def _array_check_stack(
    geometry: ArrayGeometry, values: Any, name: str, rows: Array | None = None
) -> Any:
    large = type(values) in (np.ndarray, np.memmap) and (
        values.size > COPY_LIMIT and values.dtype.kind != "O"
    )
    if rows is not None and not large:
        values = select_rows(values, rows)
    stack = geometry.as_array(values, name)
    if not (stack.ndim and len(stack)) or stack.shape[1:] != geometry.shape:
        refuse_shape(geometry, stack, name, stack.shape)
    unread = rows if large else None
    points = stack if unread is None else LazyStack(stack, unread)
    rough = judge(
        geometry, survey(geometry, points, rows), name, len(points), stack
    )
    if stack.size > COPY_LIMIT:
        return LazyStack(
            stack, unread, functools.partial(geometry.clean, rough)
        )
    return geometry.clean(rough, stack)


def refuse_shape(
    geometry: ArrayGeometry, rows: Array, name: str, shape: tuple[int, ...]
) -> NoReturn:
    """Say why a stack of this shape, with these first rows, is none."""
    if shape and not shape[0]:
        raise ValueError(f"'{name}' is empty")
    raise ValueError(
        f"'{name}' must be stacked along axis 0, with shape "
        f"(N, {', '.join(map(str, geometry.shape))}), got {shape}."
        + (_explain_stack(geometry, rows) or geometry.explain_shape(rows))
    )


def survey(
    geometry: ArrayGeometry, points: Any, labels: Array | None
) -> Survey:
    """Check points, which the caller may number otherwise than from 0."""
    length, whole = rows_at_a_time(geometry), Survey()
    with np.errstate(all="ignore"):
        for start in range(0, len(points), length):
            block = points[start : start + length]
            block = block.astype(geometry.dtype, copy=False)
            defects = geometry.defects(block)
            part = Survey(largest(defects))
            if not part.largest <= geometry.tolerance:
                bad = np.flatnonzero(~(defects <= geometry.tolerance))
                row = start + int(bad[0])
                row = row if labels is None else int(labels[row])
                part = Survey(
                    0.0, len(bad), row, geometry.fault(block[bad[0]])
                )
            whole = whole.join(part) if start else part
    return whole


def judge(
    geometry: ArrayGeometry,
    found: Survey,
    name: str,
    count: int,
    stack: Array | None = None,
) -> bool:
    """Refuse bad points, or else tell whether any needs a repair."""
    if found.faults:
        hint = "" if stack is None else _explain_stack(geometry, stack)
        raise ValueError(
            f"'{name}[{found.row}]' {found.fault}. Affected: "
            f"{found.faults} of {count} points.{hint}"
        )
    return found.largest > geometry.exact


def _explain_stack(geometry: ArrayGeometry, stack: Array) -> str:
    ndim = len(geometry.shape)
    if stack.ndim == ndim + 1 and stack.shape[:-1] == geometry.shape:
        first: Array = stack[..., :2].astype(geometry.dtype)
        with np.errstate(all="ignore"):
            defects = geometry.defects(np.moveaxis(first, -1, 0))
        other_axis = stack.shape[1:] != geometry.shape
        other_axis &= not geometry.explain_shape(stack)
        if np.isfinite(stack).all() and (
            other_axis or np.all(defects <= geometry.tolerance)
        ):
            return (
                " It looks stacked along the last axis: use "
                "numpy.moveaxis(points, -1, 0)."
            )
    if stack.shape == geometry.shape:
        return " It looks like a single point: use [point]."
    if stack.ndim > ndim + 1 and stack.shape[-ndim:] == geometry.shape:
        return f" Flatten the grid with reshape(-1, *{geometry.shape})."
    return ""


def _numbered(
    values: Any, name: str, rows: Array | None
) -> list[tuple[int, Any]]:
    """Number a collection of points that is not empty, or some rows of it."""
    if not np.iterable(values):
        raise TypeError(f"'{name}' must be a list of points, got {values!r}")
    values = list(np.asarray(values) if hasattr(values, "iloc") else values)
    if not values:
        raise ValueError(f"'{name}' is empty")
    if rows is None:
        return list(enumerate(values))
    return [(row, values[row]) for row in rows.tolist()]
