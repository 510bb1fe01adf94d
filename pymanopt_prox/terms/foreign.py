"""Operators of PyProximal, as convex functions of an array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import CallableError
from .._numerics import Array
from .base import indicator
from .convex import Convex


class Operator(Convex):
    """An operator of PyProximal: ``op(x)`` and ``op.prox(x, tau)``.

    Both take flat vectors, and a set's value is ``True`` inside.
    """

    is_set = None

    def __init__(self, operator: Any) -> None:
        self._operator = operator

    def value(self, array: Array) -> float:
        value = self._operator(array.flatten())
        if not isinstance(value, bool | np.bool_):
            return float(np.real(value))
        self.is_set = True
        if value:
            return 0.0
        # Its test allows for no rounding, not even that of its own prox.
        gap = np.linalg.norm(self.prox(array, 1.0) - array)
        return indicator(gap <= 1e-12 * np.linalg.norm(array))

    def prox(self, array: Array, step_size: Any) -> Array:
        result = np.array(self._operator.prox(array.flatten(), step_size))
        if result.size != array.size:
            raise CallableError(
                f"the prox of 'term' maps {array.size} numbers to "
                f"{result.size}"
            )
        return result.astype(np.result_type(result, array)).reshape(
            array.shape
        )


def is_foreign(term: Any) -> bool:
    """Tell whether something has the interface of PyProximal's operators."""
    methods: list[Callable[..., Any] | None] = [
        term,
        getattr(term, "prox", None),
    ]
    return all(map(callable, methods)) and not isinstance(term, type)
