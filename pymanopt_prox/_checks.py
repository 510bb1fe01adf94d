"""Checks of numbers and arrays, with errors that name the argument."""

import math
from typing import Any

import numpy as np

from ._containers import as_float, unwrap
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
    number = as_float(value)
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
    if type(value) is np.ndarray and value.dtype.kind in "fc":
        return value
    plain = unwrap(value, name)
    try:
        array = np.asarray(plain)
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


def is_foreign(term: Any) -> bool:
    """Tell whether something has the interface of PyProximal's operators."""
    has_prox = callable(getattr(term, "prox", None))
    return has_prox and callable(term) and not isinstance(term, type)
