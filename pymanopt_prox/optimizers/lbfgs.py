"""The inverse Hessian of the limited-memory BFGS method.

The two loops of L-BFGS are substitutions with the upper triangle R of the
products ⟨sᵢ, yⱼ⟩. With the inverse of R kept up to date, they take a few
matrix products (Byrd, Nocedal and Schnabel, 1994).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics import Array

# Maps rows of coordinates, and one more vector, to their inner products.
Products = Callable[[Array, Array], Any]


# The pairs hold this many numbers each, which a processor's cache holds too,
# but there are no fewer and no more pairs than these.
_NUMBERS, _FEWEST, _MOST = 2**15, 10, 128


class Memory:
    """The latest steps s and changes of the gradient y, in coordinates.

    Args:
        size: The number of coordinates.

    Attributes:
        count: The number of pairs.
        scale: The size of the initial inverse Hessian, or zero if not known.
    """

    def __init__(self, size: int) -> None:
        self._capacity = capacity = min(max(_NUMBERS // size, _FEWEST), _MOST)
        self._steps = np.empty((capacity, size))
        self._changes = np.empty((capacity, size))
        self._inverse = np.zeros((capacity, capacity))
        self._curvatures = np.zeros(capacity)
        self.clear()

    def clear(self) -> None:
        """Forget all pairs."""
        self.count = self._added = 0
        self.scale = 0.0

    def add(
        self, step: Array, change: Array, curvature: float, products: Products
    ) -> None:
        """Add a pair with ⟨s, y⟩ = curvature > 0, or replace the oldest."""
        slot = self._added % self._capacity
        self._added += 1
        self.count = count = max(self.count, slot + 1)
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
