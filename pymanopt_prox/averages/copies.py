"""Squared distances with one weight for each copy of each point."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import as_array
from .._numerics import Array, Point
from ..geometry import Geometry
from ..geometry.flat import as_copies
from ..geometry.power import PowerGeometry
from ..structure import Evaluation, Start, Structure
from ..terms.base import Term
from ..terms.summands import Prox
from . import families
from .families.stacks import refuse_shape
from .sample import Sample
from .sets import Sets, average_sets
from .weights import extremes_of, largest_weight, relative


def weighs_copies(weights: Any) -> bool:
    """Tell whether weights have more axes than that of the points."""
    if weights is None or hasattr(weights, "ndim"):
        return getattr(weights, "ndim", 0) > 1
    return as_array(weights, "weights").ndim > 1


class CopyDistances(Structure):
    """Σ w[i, j] dist²(p[j], q[i, j]) / 2 on a manifold of k copies.

    Attributes:
        sample: The data, with a point of the manifold in each hole.
    """

    def __init__(self, geometry: Geometry, points: Any, weights: Any) -> None:
        weights = as_array(weights, "weights")
        self.geometry = geometry
        self._copies = copies = as_copies(
            geometry, math.prod(weights.shape[1:])
        )
        if not isinstance(copies, PowerGeometry) or copies.count == 1:
            raise ValueError(
                "'weights' must have shape (N,), one weight for each point, "
                f"got {weights.shape}: the manifold has no copies"
            )
        array = copies.as_array(points, "points")
        if array.shape[1:] != copies.shape or not len(array):
            refuse_shape(copies, array, "points", array.shape)
        shape = len(array), copies.count
        if len(weights) != len(array) or weights.size != math.prod(shape):
            raise ValueError(
                f"'weights' must have shape ({len(array)},) or {shape}, for "
                f"each point or each copy of it, got {weights.shape}"
            )
        largest = largest_weight([extremes_of(weights)])
        weights = relative(weights, largest).reshape(shape)
        self._weights = weights / weights.sum(0).max()
        filled = _fill_holes(copies.split(array), weights)
        self.sample = Sample(geometry, copies.join(filled), None)

    def data(self) -> tuple[Array, Array]:
        """Return points and weights that would give the same sum."""
        return self.sample.data()[0], self._weights

    def evaluate(self, point: Point, deadline: float = math.inf) -> Evaluation:
        copies = self._copies

        def share(block: Array, _: Array, offset: int) -> list[Any]:
            weights = self._weights[offset : offset + len(block)]
            fan = families.fan(
                copies.factor, *map(copies.split, (point, block))
            )
            scale = np.linalg.norm(weights * fan.distances, axis=1).sum()
            return [
                np.vdot(weights, fan.distances**2) / 2,
                fan.combine(weights),
                scale,
            ]

        cost, descent, scale = map(sum, zip(*self.sample.map(share, deadline)))
        curvature = self._weights.sum() / copies.count
        return Evaluation(float(cost), -copies.join(descent), curvature, scale)

    def start(
        self, term: Term | None, deadline: float, max_passes: float
    ) -> Start:
        copies, weights = self._copies, self._weights
        points = np.concatenate([block for block, _ in self.sample.blocks()])
        weights = np.where(weights.any(0), weights, 1.0)
        sets = Sets(copies.factor, copies.split(points), weights, axis=0)
        return Start(copies.join(average_sets(sets, True, None, {}).point))

    def copy_weights(self) -> Array:
        return self._weights.sum(0)

    def proxes(self) -> Iterator[Prox]:
        for row, weights in enumerate(self._weights):
            yield functools.partial(
                self._prox, self.sample.point(row), weights
            )

    def _prox(
        self, anchor: Array, weights: Array, point: Array, step_size: float
    ) -> Array:
        copies, steps = self._copies, step_size * weights
        _, at = copies.factor.segment(
            copies.split(point), copies.split(anchor)
        )
        return copies.join(at(steps / (1 + steps)))


def _fill_holes(copies: Array, weights: Array) -> Array:
    """Put the heaviest of its column in place of each copy of weight 0.

    A column without any weight takes that of the last one with some.
    """
    is_seen = weights.any(0)
    own = np.where(is_seen, np.arange(is_seen.size), is_seen.argmax())
    sources = np.maximum.accumulate(own)
    rows, columns = np.nonzero(weights == 0)
    filled, columns_taken = copies.copy(), sources[columns]
    filled[rows, columns] = copies[
        weights.argmax(0)[columns_taken], columns_taken
    ]
    return filled
