"""Operators of PyProximal, as convex functions of an array."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._checks import CallableError
from .._containers import is_truth
from .._numerics import Array
from .._warnings import warn
from ..geometry.base import fixed_generator
from .base import foreign_indicator
from .convex import SLACK, TINY_STEP, Convex
from .summands import Summand

# A prox with this step size moves only what lies outside the domain. Unlike
# ``TINY_STEP``, its square is safe in an iterative prox.
_SHORT_STEP = 1e-30
# Points of these sizes, and of both signs, lie outside most sets.
_PROBES = (1.0, -1.0, 1e6, -1e6)
# A prox that is off by this share of its move is worth a warning.
_INEXACT = 1e-4


class ForeignConvex(Convex):
    """An operator of PyProximal: ``op(x)`` and ``op.prox(x, tau)``.

    Both take flat vectors, and a set's value is ``True`` inside.
    """

    is_set = None

    def __init__(self, operator: Any) -> None:
        self._operator = operator
        self._last: tuple[Array, Any, Array] | None = None

    def check_readable(self, like: Array) -> None:
        """Refuse an operator that adds up truth values as if numbers."""
        if is_truth(self._operator(like.flatten())):
            self.is_set = True
            return
        numbers = abs(fixed_generator().normal(size=like.shape))
        for size in _PROBES:
            probe = (size * numbers).astype(like.dtype)
            with np.errstate(all="ignore"):
                move = np.linalg.norm(self._prox(probe, _SHORT_STEP) - probe)
                is_outside = move > _INEXACT * np.linalg.norm(probe)
                if is_outside and self.value(probe) < np.inf:
                    raise CallableError(
                        "The value of 'term' cannot be read: it is finite "
                        "outside its set. PyProximal counts a set as True or "
                        "False, so do not scale or stack one. Give each "
                        "operator a Composed of its own, and add those. Its "
                        "Box needs version 0.11 or later"
                    )

    def value(self, array: Array) -> float:
        value = self._operator(array.flatten())
        if is_truth(value):
            return foreign_indicator(value, self._prox, array)
        return float(np.real(value))

    def prox(self, array: Array, step_size: Any) -> Array:
        result = self._prox(array, step_size)
        if step_size > TINY_STEP:
            self._last = array, step_size, result
        return result

    def _prox(self, array: Array, step_size: Any) -> Array:
        result = np.array(self._operator.prox(array.flatten(), step_size))
        if result.size != array.size:
            raise CallableError(
                f"the prox of 'term' maps {array.size} numbers to "
                f"{result.size}"
            )
        return result.astype(np.result_type(result, array)).reshape(
            array.shape
        )

    def warn_if_inexact(self) -> None:
        """Hold the latest prox against the resolvent identity.

        If y = prox(x, τ), then y = prox((x + y) / 2, τ / 2) as well.
        """
        if self._last is None:
            return
        (array, step_size, result), self._last = self._last, None
        again = self._prox((array + result) / 2, step_size / 2)
        error, move = abs(again - result).max(), abs(array - result).max()
        if error > _INEXACT * move + SLACK * abs(array).max():
            warn(
                f"The prox of {type(self._operator).__name__} is inexact: at "
                f"the answer, two calls that must agree differ by {error:.2g}."
                " The point may be off by more than that, whatever its "
                "certificate says. Give the operator more iterations, or use "
                "a term of pymanopt_prox"
            )


def warn_of_inexact_proxes(summands: Iterable[Summand]) -> None:
    """Check each foreign prox once, where a run has last called it."""
    for summand in summands:
        if isinstance(summand.convex, ForeignConvex):
            summand.convex.warn_if_inexact()
