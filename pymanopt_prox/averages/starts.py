"""Where an average starts: near the data, or at the best of a few tries."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics import Array, Point
from ..geometry.arrays import ArrayGeometry
from ..geometry.base import fixed_generator
from ..optimizers import ProximalResult
from ..optimizers.status import BREAKDOWNS
from ..structure import OutOfTime, Start
from . import families
from .antipodes import warn_of_antipodes
from .components import circle_means, leaves, splice
from .sample import Sample
from .sketch import can_sketch, sketch
from .sums import DistanceSum, SampleSum

# Up to this many points, each is tried; beyond, a few that lie far apart.
ALL_RIVALS, FEW_RIVALS = 16, 6
# A saddle is left by this share of the manifold's extent, at most so often.
NUDGE, _MAX_NUDGES = 0.02, 5
# An end that is lower by less than this share is the same minimum.
GAIN = 1e-10
# Among this many points, a rare far one hardly moves the average.
_MANY = 1000
# That holds while the mean fourth power of their spreads is below this.
_THIN_TAILS = 1.5
# A descent from a rival that needs more steps is not worth finishing.
_MAX_STEPS = 500

Descend = Callable[..., ProximalResult]


class Starts:
    """The search for a first point from which descent finds the best one.

    Args:
        distances: The sum to minimise.
        descend: Runs from a point, with options of ``ProximalGradient``.
        separable: Whether it is a mean without a penalty.
        deadline: When to give up.
        max_passes: The most evaluations to spend.
    """

    def __init__(
        self,
        distances: SampleSum,
        descend: Descend,
        *,
        separable: bool,
        deadline: float,
        max_passes: float,
    ) -> None:
        self._sample, self._evaluate = distances.sample, distances.evaluate
        self._descend = descend
        self._squared = distances.squared
        self._separable = separable
        self._deadline = deadline
        self._max_passes = max_passes
        self._passes = 0

    def choose(self) -> Start:
        """Return the centroid, unless the data may have several averages."""
        sample = self._sample
        # A penalty moves the answer further than a sketch gains.
        if (self._separable or not self._squared) and can_sketch(sample):
            heaviest, is_alike = sample.heaviest()
            if is_alike:
                return Start(heaviest)
            with contextlib.suppress(OutOfTime, *BREAKDOWNS):
                found = sketch(sample, self._squared, self._deadline)
                if math.isfinite(sample.geometry.resolution(found)):
                    return Start(found)
        self._best = centroid = sample.centroid(self._deadline)
        if not any(map(_may_have_many_means, leaves(sample.geometry))):
            return Start(centroid)
        with contextlib.suppress(OutOfTime):
            evaluation = self._evaluate(centroid, self._deadline)
            if self._squared and evaluation.farthest >= 1:
                warn_of_antipodes(sample, self._deadline)
            clustered = is_clustered(sample, evaluation, self._squared)
            if clustered or self._max_passes <= 2:
                return Start(centroid, evaluation)
            self._passes = 1
            self._search()
        return Start(self._best, None, self._passes)

    def _search(self) -> None:
        sample, deadline = self._sample, self._deadline
        if self._squared:
            self._best = circle_means(sample, self._best, deadline)
        if self._separable and all(map(_is_solved, leaves(sample.geometry))):
            return
        ends = [self._run(self._best)]
        self._best = ends[0].point
        for point in self._rivals(self._best):
            ends.append(self._run(point))
            self._best = min(ends, key=lambda end: end.cost).point
        if self._separable:
            self._best = splice(sample, [end.point for end in ends], deadline)
        self._leave_saddles(min(end.cost for end in ends))

    def _run(self, point: Point) -> ProximalResult:
        seconds = self._deadline - time.time()
        passes = self._max_passes - self._passes - 1
        if seconds <= 0 or passes < 1:
            raise OutOfTime
        result = self._descend(
            point,
            max_time=seconds,
            max_cost_evaluations=passes,
            max_iterations=_MAX_STEPS,
        )
        self._passes += result.cost_evaluations
        if math.isnan(result.cost):
            raise OutOfTime
        return result

    def _rivals(self, center: Point) -> list[Point]:
        """Return data points, each far from the center and those before."""
        sample, geometry = self._sample, self._sample.geometry
        if len(sample) <= ALL_RIVALS:
            return [sample.point(row) for row in range(len(sample))]
        chosen = [center]

        def farthest(block: Any, weights: Array, offset: int) -> Any:
            gaps = [
                families.fan(geometry, point, block).distances
                for point in chosen
            ]
            scores = weights * np.min(gaps, axis=0) ** 2
            return scores.max(), offset + scores.argmax()

        for _ in range(FEW_RIVALS):
            _, row = max(sample.map(farthest, self._deadline))
            chosen.append(sample.point(row))
        return chosen[1:]

    def _leave_saddles(self, cost: float) -> None:
        """Descend from a nearby point, for as long as that leads lower."""
        geometry, generator = self._sample.geometry, fixed_generator()
        for _ in range(_MAX_NUDGES):
            length = NUDGE * geometry.extent(self._best)
            end = self._run(geometry.nearby(self._best, length, generator))
            if not end.cost < cost - GAIN * abs(cost):
                return
            self._best, cost = end.point, end.cost


def convex_share(squared: bool) -> float:
    """Within this share of the convex radius, data have only one average."""
    # A plain distance is convex only half as far as its square.
    return 1.0 if squared else 0.5


def is_clustered(sample: Sample, seen: DistanceSum, squared: bool) -> bool:
    """Tell from a pass near the average that there is no other."""
    if seen.farthest < convex_share(squared):
        return True
    return (
        sample.effective_count() >= _MANY
        and seen.tails <= _THIN_TAILS
        and seen.curvature >= seen.weight_sum / 2
    )


def _is_solved(leaf: Any) -> bool:
    """Tell whether the centroid or a sort leads to the mean of a leaf."""
    if isinstance(leaf, ArrayGeometry) and leaf.is_circle():
        return True
    return not _may_have_many_means(leaf)


def _may_have_many_means(leaf: Any) -> bool:
    """Tell whether a sum of distances can have several local minima."""
    return leaf.compact or (leaf.curvature_bounds or (0, 1))[1] > 0
