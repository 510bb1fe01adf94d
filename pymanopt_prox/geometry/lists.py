"""Points and tangent vectors that are lists of parts."""

from collections.abc import Sequence
from typing import Any


class VectorList(list[Any]):
    """A tangent vector of a product: a list with vector arithmetic."""

    # NumPy's scalars must leave products with this to it.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "VectorList":
        return VectorList(a + b for a, b in zip(self, other, strict=True))

    def __sub__(self, other: Any) -> "VectorList":
        return VectorList(a - b for a, b in zip(self, other, strict=True))

    def __mul__(self, factor: Any) -> "VectorList":
        return VectorList(factor * part for part in self)

    def __truediv__(self, divisor: Any) -> "VectorList":
        return VectorList(part / divisor for part in self)

    def __neg__(self) -> "VectorList":
        return VectorList(-part for part in self)

    __iadd__ = __add__
    __imul__ = __rmul__ = __mul__


def check_parts(value: Any, count: int, name: str) -> Sequence[Any]:
    """Return a list or tuple of ``count`` entries as it is."""
    if not isinstance(value, list | tuple):
        given = "None" if value is None else type(value).__name__
        raise TypeError(
            f"'{name}' must be a list or tuple of {count} parts, got {given}"
        )
    if len(value) != count:
        raise ValueError(f"'{name}' must have {count} parts, got {len(value)}")
    return value
