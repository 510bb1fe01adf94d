"""The inverse Hessian of the limited-memory BFGS method."""

import collections
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics import Array

# Maps rows of coordinates, and one more vector, to their inner products.
Products = Callable[[Array, Array], Any]


class Memory:
    """The latest steps s and changes of the gradient y, in coordinates.

    The two loops of L-BFGS are substitutions with the upper triangle R of
    the products ⟨sᵢ, yⱼ⟩. With the inverse of R kept up to date, they take a
    few matrix products (Byrd, Nocedal and Schnabel, 1994).

    Each pair costs time in every step, and only a slow run repays it. So the
    number kept grows with the number seen.

    Args:
        size: The number of coordinates.
    """

    def __init__(self, size: int) -> None:
        capacity = min(max(2**19 // size, 12), 128)
        self._least = max(10, 2**15 // size)
        self._steps = np.empty((capacity, size))
        self._changes = np.empty((capacity, size))
        self._inverse = np.zeros((capacity, capacity))
        self._curvatures = np.zeros(capacity)
        self._slots: collections.deque[int] = collections.deque()
        self._seen = 0

    def __len__(self) -> int:
        return len(self._slots)

    def clear(self) -> None:
        """Forget all pairs."""
        self._slots.clear()

    def add(
        self, step: Array, change: Array, curvature: float, products: Products
    ) -> None:
        """Add a pair with ⟨s, y⟩ = curvature > 0, or replace the oldest."""
        self._seen += 1
        slots = self._slots
        room = min(max(self._least, (self._seen - 100) // 2), len(self._steps))
        slot = len(slots) if len(slots) < room else slots.popleft()
        slots.append(slot)
        count = len(slots)
        self._steps[slot], self._changes[slot] = step, change
        self._curvatures[slot] = curvature
        inverse = self._inverse[:count, :count]
        inverse[slot] = inverse[:, slot] = 0
        column = inverse.dot(products(self._steps[:count], change))
        column[slot] = -1
        inverse[:, slot] = column / -curvature

    def apply(
        self,
        gradient: Array,
        initial: Callable[[Array], Array],
        products: Products,
    ) -> Array:
        """Apply the inverse Hessian that the pairs make of an initial one."""
        count = len(self)
        steps, changes = self._steps[:count], self._changes[:count]
        inverse = self._inverse[:count, :count]
        first = inverse.dot(products(steps, gradient))
        middle = initial(gradient - first.dot(changes))
        second = self._curvatures[:count] * first - products(changes, middle)
        return middle + second.dot(inverse).dot(steps)


@dataclass
class Lore:
    """What quasi-Newton moves have learnt; zero or ``None`` for nothing.

    Attributes:
        memory: The pairs.
        scale: The size of the first guess at the inverse Hessian.
        step_size: A λ below 1 / L.
    """

    memory: Memory | None = None
    scale: float = 0.0
    step_size: float = 0.0

    def forget(self) -> None:
        """Forget it all."""
        self.scale = self.step_size = 0.0
        if self.memory is not None:
            self.memory.clear()
