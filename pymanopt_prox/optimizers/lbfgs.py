"""The inverse Hessian of the limited-memory BFGS method.

The two loops of L-BFGS are substitutions with the upper triangle R of the
products ⟨sᵢ, yⱼ⟩. With the inverse of R kept up to date, they take a few
matrix products (Byrd, Nocedal and Schnabel, 1994).
"""

import collections
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics import Array

# Maps rows of coordinates, and one more vector, to their inner products.
Products = Callable[[Array, Array], Any]


@dataclass(frozen=True)
class _Parameters:
    """How many pairs are kept.

    Each costs time in every step, and only a slow run repays that. So their
    number grows with the number seen.

    Attributes:
        cheap: At first the steps hold this many numbers, as a cache does,
        fewest: but there are at least this many.
        quick: After this many pairs, every second one is kept in addition,
        large: until the steps hold this many numbers,
        most: or there are this many.
    """

    cheap: int = 2**15
    fewest: int = 10
    quick: int = 100
    large: int = 2**19
    most: int = 128


_PARAMETERS = _Parameters()


class Memory:
    """The latest steps s and changes of the gradient y, in coordinates.

    Args:
        size: The number of coordinates.

    Attributes:
        count: The number of pairs.
        scale: The size of the initial inverse Hessian, or zero if not known.
    """

    def __init__(self, size: int) -> None:
        capacity = max(_PARAMETERS.large // size, _PARAMETERS.fewest)
        capacity = min(capacity, _PARAMETERS.most)
        self._least = max(_PARAMETERS.cheap // size, _PARAMETERS.fewest)
        self._capacity, self._seen = capacity, 0
        self._slots: collections.deque[int] = collections.deque()
        self._steps = np.empty((capacity, size))
        self._changes = np.empty((capacity, size))
        self._inverse = np.zeros((capacity, capacity))
        self._curvatures = np.zeros(capacity)
        self.clear()

    def clear(self) -> None:
        """Forget all pairs."""
        self._slots.clear()
        self.count = 0
        self.scale = 0.0

    def add(
        self, step: Array, change: Array, curvature: float, products: Products
    ) -> None:
        """Add a pair with ⟨s, y⟩ = curvature > 0, or replace the oldest."""
        self._seen += 1
        count, wanted = self.count, (self._seen - _PARAMETERS.quick) // 2
        if count < self._capacity and (count < self._least or count < wanted):
            slot = count
            self.count = count = count + 1
        else:
            slot = self._slots.popleft()
        self._slots.append(slot)
        self._steps[slot], self._changes[slot] = step, change
        self._curvatures[slot] = curvature
        inverse = self._inverse[:count, :count]
        inverse[slot] = inverse[:, slot] = 0
        column = inverse @ products(self._steps[:count], change)
        column[slot] = -1
        inverse[:, slot] = column / -curvature

    def apply(
        self,
        gradient: Array,
        initial: Callable[[Array], Array],
        products: Products,
    ) -> Array:
        """Apply the inverse Hessian that the pairs make of an initial one."""
        count = self.count
        if not count:
            return initial(gradient)
        steps, changes = self._steps[:count], self._changes[:count]
        inverse = self._inverse[:count, :count]
        first = inverse @ products(steps, gradient)
        middle = initial(gradient - first @ changes)
        second = self._curvatures[:count] * first - products(changes, middle)
        return middle + second @ inverse @ steps
