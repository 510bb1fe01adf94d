"""Weighted sums of distances and their derivatives, from one pass."""

import functools
import math
import operator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np

from .._linalg import largest
from .._numerics import TINY, Array, Point, Tangent, ratio
from ..optimizers.objective import Iterate
from ..structure import Evaluation, Structure
from . import families
from .families import Fan
from .families.hessian import Hessian
from .sample import Sample

# The Hessian is taken from every few points once the data are larger.
_HESSIAN_SIZE = 2**23
# Points closer than this many times their resolution count as the same.
COINCIDENT = 8
# Distances that agree this closely probably belong to one cluster.
_TIED = 1e-4


class Neighbor(NamedTuple):
    """A data point, with the weight of all that are about as far away."""

    distance: float
    row: int
    weight: float

    def closeness(self) -> float:
        return ratio(self.weight, self.distance, math.inf)


@dataclass
class DistanceSum(Evaluation):
    """A sum of (squared) distances at one point.

    Its gradient is -Σ c[i] log(point, points[i]) for some coefficients c.

    Attributes:
        weight_sum: Σ c[i].
        variance: The squared error that the data add to the gradient.
        farthest: The largest of the points' ``Fan.spreads``.
        tails: The weighted mean of their fourth powers.
        nearest: For a sum of plain distances, the data point with the
            largest weight / distance.
        hessians: Parts of the Hessian, each with its share of ``weight_sum``.
        is_whole: Whether these take in every point.
    """

    weight_sum: float = 0.0
    variance: float = 0.0
    farthest: float = 0.0
    tails: float = 0.0
    nearest: Neighbor = Neighbor(math.inf, 0, 0.0)
    hessians: list[tuple[Hessian, float]] = field(default_factory=list)
    is_whole: bool = True

    def __iadd__(self, other: "DistanceSum") -> "DistanceSum":
        self.cost += other.cost
        self.gradient = self.gradient + other.gradient
        self.weight_sum += other.weight_sum
        self.curvature += other.curvature
        self.scale += other.scale
        self.farthest = max(self.farthest, other.farthest)
        self.tails += other.tails
        self.variance += other.variance
        self.hessians += other.hessians
        far, near = sorted(
            (self.nearest, other.nearest), key=Neighbor.closeness
        )
        if math.isclose(near.distance, far.distance, rel_tol=_TIED):
            near = near._replace(weight=near.weight + far.weight)
        self.nearest = near
        return self

    def gradient_error(self, resolution: float) -> float:
        """Estimate the gradient's rounding error."""
        if self.cost == 0:
            return 0.0
        # The data's errors are typical ones, so allow for three times more.
        return resolution * self.weight_sum + 3 * math.sqrt(self.variance)

    def remainder(self, length: float, norm: float) -> float:
        """Bound the error of the gradient's linear model after a step.

        Args:
            length: The length of the step.
            norm: That of the gradient, for the share that the parts leave out.
        """
        if not self.is_whole:
            return math.inf
        shares = (part.remainder(length) for part, _ in self.hessians)
        return sum(shares, norm * length * length / 8)

    def hessian(self, tangent_vector: Tangent) -> Tangent:
        """Apply the Hessian."""
        parts, shares = zip(*self.hessians)
        images = (part(tangent_vector) for part in parts)
        return (
            self.weight_sum
            / sum(shares)
            * functools.reduce(operator.add, images)
        )


class SampleSum(Structure):
    """Σ w dist² / 2 or Σ w dist over a sample, as a smooth part.

    Args:
        sample: The data.
        omit: Sorted rows to leave out.
        with_hessian: Whether each pass keeps the Hessian, where it is cheap.
    """

    squared: bool

    def __init__(
        self,
        sample: Sample,
        omit: Array | None = None,
        *,
        with_hessian: bool = False,
    ) -> None:
        self.sample = sample
        self.geometry = sample.geometry
        self._omit = omit
        self._with_hessian = with_hessian

    def data(self) -> tuple[Any, Any]:
        """Return points and weights that would give the same sum."""
        return self.sample.data()

    def evaluate(
        self, point: Point, deadline: float = math.inf
    ) -> DistanceSum:
        return sum_distances(
            self.sample,
            point,
            deadline,
            squared=self.squared,
            omit=self._omit,
            with_hessian=self._with_hessian,
        )


def pass_at(iterate: Iterate) -> DistanceSum:
    """Return what the pass of a ``SampleSum`` found at an iterate."""
    return cast(DistanceSum, iterate.evaluation)


def sum_distances(
    sample: Sample,
    point: Point,
    deadline: float,
    *,
    squared: bool,
    omit: Array | None = None,
    with_hessian: bool = False,
) -> DistanceSum:
    """Evaluate Σ w dist² / 2, or Σ w dist, with its gradient.

    Args:
        sample: The data.
        point: Where to evaluate.
        deadline: When to give up.
        squared: Which of the two sums to take. In the second, data that
            coincide with ``point`` add zero to the (sub)gradient.
        omit: Sorted indices of points to leave out.
        with_hessian: Whether to keep the Hessian, where it is cheap.
    """
    geometry = sample.geometry
    stride = -(-len(sample) * geometry.size // _HESSIAN_SIZE)
    # A Hessian is as large as its points, and must not travel.
    with_hessian &= sample.is_local
    same = None if squared else COINCIDENT * geometry.resolution(point)

    def evaluate(block: Any, weights: Array, offset: int) -> DistanceSum:
        fan = families.fan(geometry, point, block)
        if omit is not None:
            first, last = omit.searchsorted([offset, offset + len(weights)])
            weights[omit[first:last] - offset] = 0
        kept = slice(-offset % stride, None, stride) if with_hessian else None
        part = sum_fan(fan, weights, same, kept)
        part.is_whole = stride == 1
        if not squared:
            part.nearest = _nearest(fan.distances, weights, offset)
        return part

    return sample.reduce(evaluate, operator.iadd, deadline)


def sum_fan(
    fan: Fan, weights: Array, same: float | None, kept: slice | None
) -> DistanceSum:
    """Sum over one block of points.

    Args:
        fan: The geodesics to them.
        weights: Their weights.
        same: For plain distances, the largest that counts as zero. For
            squared ones, ``None``.
        kept: The points whose Hessian to keep, if any.
    """
    distances = fan.distances
    if same is None:
        cost = weights.dot(distances * distances) / 2
        coefficients, radial = weights, None
    else:
        cost = weights.dot(distances)
        inverses = 1 / np.where(distances > same, distances, np.inf)
        coefficients = weights * inverses
        radial = coefficients * inverses**2
    weight_sum = float(np.add.reduce(coefficients))
    part = DistanceSum(
        float(cost),
        -fan.combine(coefficients),
        weight_sum
        if fan.curvatures is None
        else float(coefficients.dot(fan.curvatures)),
        float(coefficients.dot(distances)),
        weight_sum,
    )
    if fan.spreads is not None:
        part.farthest = largest(fan.spreads)
        squares = fan.spreads * fan.spreads
        part.tails = float(weights.dot(squares * squares))
    if fan.errors is not None:
        errors = coefficients * fan.errors
        part.variance = float(errors.dot(errors))
    if kept and fan.hessian and (share := coefficients[kept].sum()):
        part.hessians.append((fan.hessian(kept, coefficients, radial), share))
    return part


def _nearest(distances: Array, weights: Array, offset: int) -> Neighbor:
    row = int((weights / np.maximum(distances, TINY)).argmax())
    if not weights[row]:
        return DistanceSum.nearest
    tied = abs(distances - distances[row]) <= _TIED * distances[row]
    return Neighbor(float(distances[row]), offset + row, weights.dot(tied))
