"""Convex functions of an array, as the optimizers use them."""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics import EPSILON, Array

# For this step size, a prox is the projection on the domain.
TINY_STEP = 1e-100
# How far outside a set still counts as inside, for sizes up to one.
SLACK = 2e-7

Derivative = Array | Callable[[Array], Array]


class Convex(abc.ABC):
    """A convex function on a Euclidean space, with its prox.

    Attributes:
        is_set: Whether it is an indicator function; ``None`` if not known.
        is_entrywise: Whether it is a sum over the entries, so that ``prox``
            takes an array of step sizes.
    """

    is_set: bool | None = False
    is_entrywise = False

    @abc.abstractmethod
    def value(self, array: Array) -> float:
        """Return the function's value."""

    @abc.abstractmethod
    def prox(self, array: Array, step_size: Any) -> Array:
        """Return the Euclidean prox, as a new array."""

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        """Return the derivative of the prox, which gave ``result``.

        A diagonal one is an array. By default it is a finite difference.
        """
        size = EPSILON**0.5 * (np.linalg.norm(array) or 1.0)

        def apply(vector: Array) -> Array:
            factor = size / (np.linalg.norm(vector) or 1.0)
            moved = self.prox(array + factor * vector, step_size)
            return (moved - result) / factor

        return apply

    def free(self, result: Array) -> Array | None:
        """Mark the entries of a prox's result that are not held, if known."""
        return None

    def project_orthant(self, result: Array, array: Array) -> Array:
        """Keep a real array from crossing a kink, as seen from a result.

        This is the orthant projection of Andrew and Gao (2007).
        """
        return array

    def pool(self, curvatures: Array) -> Any:
        """Give one curvature to entries that must share a step size."""
        return curvatures if self.is_entrywise else curvatures.max()

    def symmetrised(self) -> "Convex | None":
        """Return a function whose prox keeps matrices symmetric, if known.

        It agrees with this one on symmetric matrices.
        """
        return None


class FlatTerm(Convex):
    """A term on a Euclidean space, whose own prox is the Euclidean one."""

    def __init__(
        self,
        value: Callable[[Array], float],
        prox: Callable[[Array, float], Array],
        is_set: bool | None,
    ) -> None:
        self._value = value
        self._prox = prox
        self.is_set = is_set

    def value(self, array: Array) -> float:
        return self._value(array)

    def prox(self, array: Array, step_size: Any) -> Array:
        return self._prox(array, step_size)


class Shifted(Convex):
    """x ↦ convex(x - target)."""

    def __init__(self, convex: Convex, target: Any) -> None:
        self._convex = convex
        self._target = target
        self.is_set, self.is_entrywise = convex.is_set, convex.is_entrywise

    def value(self, array: Array) -> float:
        shifted = array - self._target
        if (value := self._convex.value(shifted)) < np.inf:
            return value
        # There and back again, a point of the domain may be rounded out of it.
        nearest = self._convex.prox(shifted, TINY_STEP)
        error = 2 * EPSILON * (abs(array) + abs(self._target))
        is_inside = abs(nearest - shifted).max() <= error.max()
        return self._convex.value(nearest) if is_inside else value

    def prox(self, array: Array, step_size: Any) -> Array:
        shifted = array - self._target
        return self._target + self._convex.prox(shifted, step_size)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        shifted = array - self._target
        result = self._convex.prox(shifted, step_size)
        return self._convex.derivative(shifted, result, step_size)

    def free(self, result: Array) -> Array | None:
        return self._convex.free(result - self._target)

    def pool(self, curvatures: Array) -> Any:
        return self._convex.pool(curvatures)


def transposed(values: Any) -> Any:
    """Swap the last two axes of anything that broadcasts over matrices."""
    return (
        np.atleast_2d(values).swapaxes(-1, -2) if np.ndim(values) else values
    )
