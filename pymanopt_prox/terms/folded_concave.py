"""MCP and SCAD, the penalties that level off.

Each is weight · ℓ1 plus a concave function with a Lipschitz gradient. The
optimizers move that part into g, so every way to take ``L1Norm`` serves.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds import PoincareBall
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_number
from .._numerics import Array, ratio
from ..geometry import family_of
from .base import summands_of
from .convex import Convex, transposed
from .coordinates import CoordinateTerm, check_entries, shape_of
from .l1_norm import L1Norm
from .summands import Summand


class Folded(Convex):
    """A sum over the entries, with the slope w at first and then ever less.

    The slope at a size a is (γ w - a) / ``width``, clipped to [0, w].
    """

    is_entrywise = True
    is_convex = False

    def __init__(self, weight: Any, gamma: float, width: float) -> None:
        self._weight, self._gamma, self._width = weight, gamma, width
        self._knee, self._end = (gamma - width) * weight, gamma * weight

    def _values(self, sizes: Array) -> Array:
        sizes = np.minimum(sizes, self._end)
        beyond = np.maximum(sizes - self._knee, 0)
        return self._weight * sizes - beyond * beyond / (2 * self._width)

    def value(self, array: Array) -> float:
        return float(self._values(abs(array)).sum())

    def concave_value(self, array: Array) -> float:
        """Return the function less weight · ℓ1."""
        sizes = abs(array)
        return float((self._values(sizes) - self._weight * sizes).sum())

    def concave_gradient(self, array: Array) -> Array:
        """Return the gradient of that."""
        sizes = abs(array)
        slopes = np.clip((sizes - self._knee) / self._width, 0, self._weight)
        return -ratio(slopes, sizes, 0.0) * array

    def prox(self, array: Array, step_size: Any) -> Array:
        # The best of each piece; a concave piece has it at one of its ends.
        sizes, knee, end = abs(array), self._knee, self._end
        room = np.maximum(self._width - step_size, 0) + 0 * sizes
        middle = ratio(self._width * sizes - step_size * end, room, 0.0)
        candidates = np.array(
            [
                np.clip(sizes - step_size * self._weight, 0, knee),
                np.clip(middle, knee, end),
                np.maximum(sizes, end),
            ]
        )
        costs = (
            step_size * self._values(candidates)
            + (candidates - sizes) ** 2 / 2
        )
        # Where the sum is convex, the size tells the piece more accurately.
        pieces = (sizes > knee + step_size * self._weight) * 1 + (sizes > end)
        best = np.where(room > 0, pieces, costs.argmin(0))
        return ratio(np.choose(best, candidates), sizes, 0.0) * array

    def symmetrised(self) -> Convex | None:
        return (
            self if np.all(self._weight == transposed(self._weight)) else None
        )


class _FoldedTerm(CoordinateTerm):
    # γ less the width of the piece on which the slope falls, and the least γ.
    _knee: float
    _min_gamma: float

    @classmethod
    def _supports(cls, manifold: Manifold) -> bool:
        return (
            super()._supports(manifold)
            and family_of(manifold) is not PoincareBall
        )

    @classmethod
    def _domain(cls, manifold: Manifold) -> str:
        if family_of(manifold) is PoincareBall:
            return "the coordinates of Hyperboloid"
        return super()._domain(manifold)

    def __init__(
        self, manifold: Manifold, weight: ArrayLike, gamma: float
    ) -> None:
        super().__init__(manifold)
        shape = shape_of(self._geometry)
        self.weight = check_entries(weight, "weight", shape, weight=True)
        self.gamma = check_number(
            gamma, "gamma", minimum=self._min_gamma, strict=True
        )

    def _convex(self) -> Folded:
        return Folded(self.weight, self.gamma, self.gamma - self._knee)

    def _summands(self) -> list[Summand]:
        (whole,), geometry, folded = (
            super()._summands(),
            self._geometry,
            self._convex(),
        )
        concave = Summand(
            geometry,
            folded.concave_value,
            gradient=lambda p: geometry.convert_gradient(
                p, folded.concave_gradient(p)
            ),
        )
        whole.parts = *summands_of(L1Norm(self.manifold, self.weight)), concave
        return [whole]


class MCP(_FoldedTerm):
    """The minimax concave penalty (Zhang, 2010), which has exact zeros.

    Its slope at abs(p) is max(weight - abs(p) / gamma, 0), so unlike
    :class:`L1Norm` it does not shrink large entries. It is not convex: a run
    finds a stationary point, which may depend on the start.

    Args:
        manifold: Any manifold whose point is one array, but ``PoincareBall``.
        weight: The slope at zero: a number, or an array that broadcasts to a
            point.
        gamma: A positive number; the penalty is level from gamma · weight on.
    """

    _knee = _min_gamma = 0.0

    def __init__(
        self, manifold: Manifold, weight: ArrayLike = 1.0, gamma: float = 3.0
    ) -> None:
        super().__init__(manifold, weight, gamma)


class SCAD(_FoldedTerm):
    """The smoothly clipped absolute deviation (Fan and Li, 2001).

    Its slope at abs(p) is (gamma · weight - abs(p)) / (gamma - 1), clipped to
    [0, weight]. Like :class:`MCP` it has exact zeros, and is not convex.

    Args:
        manifold: As for :class:`MCP`.
        weight: Likewise.
        gamma: Greater than 2; the penalty is level from gamma · weight on.
    """

    _knee, _min_gamma = 1.0, 2.0

    def __init__(
        self, manifold: Manifold, weight: ArrayLike = 1.0, gamma: float = 3.7
    ) -> None:
        super().__init__(manifold, weight, gamma)
