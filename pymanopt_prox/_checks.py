"""Checks of numbers and arrays, with errors that name the argument."""

import math
import numbers
from typing import Any

import numpy as np

from ._numerics import Array


class CallableError(ValueError):
    """A user's function returned something that it must not.

    Before the first step this is an error. Later it ends the run, which
    keeps its last good point.
    """


def check_number(
    value: Any,
    name: str,
    *,
    minimum: float = 0.0,
    strict: bool = False,
    finite: bool = True,
) -> float:
    """Return a real number as a float.

    Args:
        value: What the caller gave.
        name: The argument's name, for the error.
        minimum: The lower bound.
        strict: Whether the bound itself is refused.
        finite: Whether infinity is refused.
    """
    if type(value) not in (float, int):
        array = as_array(value, name)
        if array.ndim or array.dtype.kind not in "iuf":
            raise TypeError(f"'{name}' must be a real number, got {value!r}")
        value = array.item()
    number = _as_float(value)
    if math.isnan(number) or (finite and math.isinf(number)):
        kind = "finite" if finite else "a number"
        raise ValueError(f"'{name}' must be {kind}, got {number}")
    if number < minimum or (strict and number == minimum):
        bound = "greater than" if strict else "at least"
        raise ValueError(f"'{name}' must be {bound} {minimum:g}, got {value}")
    return number


def check_positive(value: Any, name: str) -> float:
    """Return a finite number greater than zero as a float."""
    return check_number(value, name, strict=True)


def check_count(value: Any, name: str, *, minimum: float = 0) -> int:
    """Return a whole number as an int."""
    number = check_number(value, name, minimum=minimum)
    if not number.is_integer():
        raise ValueError(f"'{name}' must be a whole number, got {value}")
    return int(number)


def as_array(value: Any, name: str) -> Array:
    """View anything array-like as a numeric array, without a copy."""
    try:
        array = np.asarray(_unwrap(value, name))
        if array.dtype.kind == "O" and (array.ndim or _is_number(value)):
            array = np.asarray(_unwrap(array.tolist(), name, numbers=True))
    except _MaskError:
        raise
    except ValueError as error:
        raise ValueError(
            f"'{name}' is ragged: its entries do not all have the same shape"
        ) from error
    if array.dtype.kind not in "biufc":
        given = "None" if value is None else type(value).__name__
        raise TypeError(f"'{name}' must be numeric, got {given}")
    return array


def is_decorated(function: Any) -> bool:
    """Tell whether a function is decorated by a Pymanopt backend."""
    return hasattr(function, "get_gradient_operator")


class _MaskError(ValueError):
    pass


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number)


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _unwrap(value: Any, name: str, numbers: bool = False) -> Any:
    """Undo what NumPy would refuse, or would convert wrongly.

    Args:
        value: An array, a nested list, or an object of another library.
        name: The argument's name, for the error.
        numbers: Whether to convert single entries too, such as fractions
            and the missing value of pandas.
    """
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= {float, np.ndarray} or (
            not numbers and set(map(type, value)) <= {float, int, complex}
        ):
            return value
        return [_unwrap(item, name, numbers) for item in value]
    if hasattr(value, "to_delayed"):
        # NumPy would compute a Dask array too, but drop its mask.
        value = value.compute()
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise _MaskError(
            f"'{name}' has masked entries, whose mask would be lost: drop or "
            "fill them"
        )
    if numbers and type(value).__name__ == "NAType":
        return math.nan
    if numbers and _is_number(value) and not isinstance(value, complex):
        return _as_float(value)
    # A PyTorch tensor leaves its graph; a SciPy rotation gives its matrix.
    for method in ("detach", "as_matrix"):
        if callable(getattr(type(value), method, None)):
            return getattr(value, method)()
    return value
