"""Reads the arrays and numbers of other libraries, without importing those."""

import math
import numbers
from typing import Any

import numpy as np


def unwrap(value: Any, name: str) -> Any:
    """Return what NumPy should convert in place of a value."""
    plain = _plain(value, name)
    try:
        array = np.asarray(plain)
    except ValueError:
        # It is ragged, which the caller will say.
        return plain
    if array.dtype.kind != "O":
        return array
    return _plain(array.tolist(), name, with_entries=True)


def _plain(value: Any, name: str, *, with_entries: bool = False) -> Any:
    """Undo what NumPy would refuse, or would convert wrongly.

    Args:
        value: An array, a nested list, or an object of another library.
        name: The argument's name, for the error.
        with_entries: Whether to convert single entries too, such as fractions
            and the missing value of pandas.
    """
    if isinstance(value, list | tuple):
        known = {float, complex, np.ndarray, float if with_entries else int}
        if set(map(type, value)) <= known:
            return value
        return [_plain(v, name, with_entries=with_entries) for v in value]
    if hasattr(value, "to_delayed"):
        # NumPy would compute a Dask array too, but drop its mask.
        value = value.compute()
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(
            f"'{name}' has masked entries, whose mask would be lost: drop or "
            "fill them"
        )
    if with_entries and type(value).__name__ == "NAType":
        return math.nan
    if with_entries and isinstance(value, numbers.Number):
        is_index = (
            isinstance(value, int | np.integer) and abs(int(value)) < 2**53
        )
        return (
            value
            if is_index or isinstance(value, complex)
            else as_float(value)
        )
    # A PyTorch tensor leaves its graph; a SciPy rotation gives its matrix.
    for method in ("detach", "as_matrix"):
        if callable(getattr(type(value), method, None)):
            return getattr(value, method)()
    return value


def as_float(number: Any) -> float:
    """Convert a number, which may be too large for a float."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def has_single(value: Any) -> bool:
    """Tell whether an array of any library, or a part, is below double."""
    if isinstance(value, list | tuple):
        return any(map(has_single, value))
    name = str(getattr(value, "dtype", ""))
    return any(kind in name for kind in ("float16", "float32", "complex64"))


def is_truth(value: Any) -> bool:
    """Tell whether something is one boolean, of any library."""
    return isinstance(value, bool) or (
        "bool" in str(getattr(value, "dtype", ""))
        and math.prod(value.shape) == 1
    )


def in_single(point: Any) -> Any:
    """Round an array, or each part of a point, to single precision."""
    if isinstance(point, list | tuple):
        return getattr(point, "_make", list)(map(in_single, point))
    return point.astype(
        np.complex64 if point.dtype.kind == "c" else np.float32
    )
