"""The one check of weights, whole or in chunks."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_array
from .._numerics import Array


class Extremes(NamedTuple):
    """The range of some weights, and the index of the smallest."""

    smallest: float = math.inf
    largest: float = 0.0
    where: tuple[int, ...] = ()


def extremes_of(chunk: Any, first_row: int = 0) -> Extremes:
    """Refuse weights that are not real and finite, and return their range."""
    weights = as_array(chunk, "weights")
    if weights.dtype.kind == "c":
        raise TypeError("'weights' must be real")
    if not weights.size:
        return Extremes()
    smallest, largest = float(weights.min()), float(weights.max())
    if not (math.isfinite(smallest) and math.isfinite(largest)):
        raise ValueError("'weights' contains NaN or infinity")
    row, *rest = map(int, np.unravel_index(weights.argmin(), weights.shape))
    return Extremes(smallest, largest, (first_row + row, *rest))


def largest_weight(parts: Iterable[Extremes]) -> float:
    """Return the largest of all weights, if they make an average."""
    smallest, _, index = min(parts := list(parts))
    if smallest < 0:
        raise ValueError(
            f"'weights' must not be negative, but weights{list(index)} is "
            f"{smallest}"
        )
    if not (largest := max(part.largest for part in parts)):
        raise ValueError("'weights' are all zero")
    return largest


def relative(weights: Array, largest: float) -> Array:
    """Return weights in double precision, so that their sum is finite."""
    return np.asarray(weights, float) / largest


def check_length(weights: Any, count: int) -> None:
    """Refuse anything but one weight for each point."""
    if weights.shape != (count,):
        raise ValueError(
            f"'weights' must have shape ({count},), one weight for each "
            f"point, got {weights.shape}"
        )
