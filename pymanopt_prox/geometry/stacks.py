"""Large stacks of points, which are read a block at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics import Array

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


def select_rows(values: Any, rows: Array) -> Any:
    """Pick rows of anything array-like, without a look at the others."""
    if isinstance(values, list | tuple):
        return [values[row] for row in rows]
    if hasattr(values, "iloc"):
        return values.iloc[rows]
    return values[rows]
