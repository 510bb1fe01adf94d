"""Total variation of a signal, an image or a volume."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_count, check_number
from .._numerics import Array, ratio
from ..geometry import geometry_of
from ..geometry.power import PowerGeometry
from .base import BuiltinTerm, Parts


class TotalVariation(BuiltinTerm):
    """h(p) = weight · Σ dist(pᵢ, pⱼ) over all neighbours i, j of a grid.

    It has no joint prox, so it is for
    :class:`~pymanopt_prox.CyclicProximalPoint`. That moves all disjoint pairs
    of one direction in a single batched step.

    Args:
        manifold: A manifold with ``k > 1`` (one copy for each pixel),
            ``Oblique`` (one column) or ``ComplexCircle`` (one entry).
        shape: The grid, in C order. By default the pixels form a line.
        weight: The strength of the penalty.
    """

    _geometry: PowerGeometry

    @classmethod
    def _supports(cls, manifold: Manifold) -> bool:
        geometry = geometry_of(manifold)
        return (
            isinstance(geometry, PowerGeometry)
            and geometry.count > 1
            and not geometry.missing_maps()
        )

    @classmethod
    def _domain(cls, manifold: Manifold) -> str:
        return "manifolds with k > 1, Oblique, ComplexCircle"

    def __init__(
        self,
        manifold: Manifold,
        shape: int | Sequence[int] | None = None,
        weight: float = 1.0,
    ) -> None:
        super().__init__(manifold)
        count = self._geometry.count
        sizes = np.atleast_1d(count if shape is None else shape)
        self.shape = tuple(check_count(n, "shape", minimum=1) for n in sizes)
        if math.prod(self.shape) != count:
            raise ValueError(
                f"'shape' {self.shape} has {math.prod(self.shape)} pixels, "
                f"but the manifold has {count}"
            )
        self.weight = check_number(weight, "weight")
        grid = np.arange(count).reshape(self.shape)
        self._pairs = [
            (
                grid.take(range(parity, size - 1, 2), axis).ravel(),
                grid.take(range(parity + 1, size, 2), axis).ravel(),
            )
            for axis, size in enumerate(self.shape)
            for parity in range(min(2, size - 1))
        ]

    def _value(self, point: Array) -> float:
        pixels = self._geometry.split(point)
        distances = self._geometry.factor.distances
        return self.weight * sum(
            float(distances(pixels[first], pixels[second]).sum())
            for first, second in self._pairs
        )

    def _approach(
        self, first: Array, second: Array, point: Array, step_size: float
    ) -> Array:
        """Move each pair together, at most until it meets in the middle."""
        pixels = self._geometry.split(point).copy()
        factor = self._geometry.factor
        lengths, at = factor.segment(pixels[first], pixels[second])
        travel = np.minimum(step_size * self.weight, lengths / 2)
        fraction = ratio(travel, lengths, 0.5)
        pixels[first], pixels[second] = at(fraction), at(1 - fraction)
        return self._geometry.join(pixels)

    def _parts(self) -> Parts:
        return Parts(
            self._value,
            [functools.partial(self._approach, *pair) for pair in self._pairs],
            joint=False,
            is_set=False,
        )
