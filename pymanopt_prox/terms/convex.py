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
        is_convex: False for the few functions that only share this interface.
        is_cone: Whether it is a set that no positive factor leaves.
        is_l1: Whether it is a weighted ℓ1 norm.
    """

    is_set: bool | None = False
    is_entrywise = is_cone = is_l1 = False
    is_convex = True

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

    def after(self, first: "Convex") -> "Joint | None":
        """Return the sum with a function whose prox may be taken first."""
        return None


class Joint(Convex):
    """A sum whose prox is that of the first part, and then of the second."""

    def __init__(self, first: Convex, second: Convex) -> None:
        self.first = first
        self.second = second
        self.is_entrywise = first.is_entrywise and second.is_entrywise
        self.is_cone = first.is_cone and second.is_cone
        self.is_convex = first.is_convex and second.is_convex
        self.is_set = first.is_set if first.is_set == second.is_set else None

    def value(self, array: Array) -> float:
        return self.first.value(array) + self.second.value(array)

    def middle(self, array: Array, step_size: Any) -> Array:
        """Return the point that parts the move of the prox between the two."""
        return self.first.prox(array, step_size)

    def prox(self, array: Array, step_size: Any) -> Array:
        return self.second.prox(self.middle(array, step_size), step_size)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        middle = self.middle(array, step_size)
        first = self.first.derivative(array, middle, step_size)
        second = self.second.derivative(middle, result, step_size)
        if not (callable(first) or callable(second)):
            return first * second
        return lambda vector: applied(second, applied(first, vector))

    def free(self, result: Array) -> Array | None:
        first, second = self.first.free(result), self.second.free(result)
        return None if first is None or second is None else first & second

    def project_orthant(self, result: Array, array: Array) -> Array:
        array = self.first.project_orthant(result, array)
        return self.second.project_orthant(result, array)

    def pool(self, curvatures: Array) -> Any:
        return self.second.pool(self.first.pool(curvatures) + 0 * curvatures)

    def symmetrised(self) -> Convex | None:
        first, second = self.first.symmetrised(), self.second.symmetrised()
        return first and second and second.after(first)


def applied(derivative: Derivative, vector: Array) -> Array:
    """Apply a derivative of either form."""
    return derivative(vector) if callable(derivative) else derivative * vector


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
        self.is_convex = convex.is_convex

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
