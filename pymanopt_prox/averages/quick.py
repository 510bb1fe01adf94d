"""Easy means, without the bookkeeping of a run.

On small data, a run's limits, log and safeguards take longer than its steps.
So if the caller asks for none of them, bare steps are tried first. They pass
the same test as a run's, and at the first doubt a run starts afresh.
"""

import math
import time
from typing import Any

import numpy as np

from .._checks import check_number
from .._numerics import Array, Point
from ..geometry import identical
from ..geometry.positive_definite import PositiveDefiniteGeometry
from ..geometry.rotations import RotationGeometry
from ..geometry.space_form import SpaceFormGeometry
from ..optimizers import ProximalResult
from ..optimizers.running.failures import BREAKDOWNS
from ..optimizers.running.run import terminated
from ..optimizers.running.tolerance import ORDINARY
from .antipodes import warn_of_antipodes
from .descent import Descent
from .newton import newton_direction
from .sample import Sample
from .sketch import can_sketch, sketch
from .starts import is_clustered
from .sums import DistanceSum, sum_fan

# With more numbers, the pass that confirms rough steps costs more than a run.
_ROUGH_SIZE = 2**14
# Each step must be this many times shorter than the one before.
_CONTRACTION = 3
_LOG = Descent().blank_log()


def quick_mean(
    sample: Sample, options: dict[str, Any]
) -> ProximalResult | None:
    """Return the mean if it is easy to find, and else ``None``."""
    others = options.keys() - {"min_gradient_norm", "verbosity"}
    if others or options.get("verbosity", 0) != 0 or not _suits(sample):
        return None
    tolerance = options.get("min_gradient_norm")
    tolerance = (
        ORDINARY
        if tolerance is None
        else check_number(tolerance, "min_gradient_norm")
    )
    with np.errstate(all="ignore"):
        try:
            return _Attempt(sample, tolerance).descend()
        except BREAKDOWNS:
            return None


def _suits(sample: Sample) -> bool:
    geometry = sample.geometry
    if not sample.is_one_block():
        return False
    if isinstance(geometry, SpaceFormGeometry):
        return len(sample) * geometry.size <= _ROUGH_SIZE
    return isinstance(geometry, PositiveDefiniteGeometry | RotationGeometry)


class _Attempt:
    """Steps from a start near the mean, for as long as they shrink fast."""

    def __init__(self, sample: Sample, tolerance: float) -> None:
        self._start_time = time.time()
        self._sample = sample
        self._tolerance = tolerance
        ((self._block, self._weights),) = sample.blocks()
        self._steps = self._passes = 0
        self._length, self._step_size = sample.geometry.convex_radius, 1.0

    def descend(self) -> ProximalResult | None:
        """Return the mean, or ``None`` at the first doubt."""
        geometry, tolerance = self._sample.geometry, self._tolerance
        block, weights = self._block, self._weights
        if identical(block[0], block[-1]):
            # If all are the same, a run returns that very point.
            return None
        if isinstance(geometry, SpaceFormGeometry):
            point = self._approach(geometry)
        elif can_sketch(self._sample):
            point = sketch(self._sample, True, math.inf)
        else:
            point = geometry.centroid(geometry.moments(block, weights), None)
        while True:
            self._passes += 1
            seen = sum_fan(
                geometry.fan(point, block), weights, None, slice(None)
            )
            # On a flatter cost, the default tolerance is tighter.
            if not (
                seen.stiffness >= 0.5
                and is_clustered(self._sample, seen, True)
            ):
                return None
            floor = seen.gradient_error(geometry.resolution(point))
            norm = geometry.norm(point, seen.gradient)
            if norm + floor < tolerance:
                return self._result(seen, point, seen.cost, norm)
            if not (seen.hessians and floor < tolerance):
                return None
            step, bound = newton_direction(
                geometry, point, seen, seen.gradient, tolerance
            )
            length = geometry.norm(point, step)
            if not self._shrinks(length, length / norm):
                return None
            cost = seen.cost + geometry.inner(point, seen.gradient, step) / 2
            point = geometry.exp(point, step)
            bound += seen.remainder(length, norm)
            if bound + floor < tolerance:
                return self._result(seen, point, cost, bound)

    def _shrinks(self, length: float, step_size: float) -> bool:
        """Count a step, if it is short enough."""
        if not 0 < _CONTRACTION * length < self._length:
            return False
        self._length, self._step_size = length, step_size
        self._steps += 1
        return True

    def _approach(self, geometry: SpaceFormGeometry) -> Array:
        """Take rough gradient steps, each projected onto the quadric."""
        block, weights = self._block, self._weights
        point, _ = geometry.normalise(weights.dot(block))
        while True:
            self._passes += 1
            total = (weights * geometry.stretches(point, block)).dot(block)
            end, scale = geometry.normalise(total)
            last, length = self._length, geometry.norm(point, end - point)
            if not self._shrinks(length, 1 / scale):
                return point
            point = end
            # The next step would be shorter by about the same factor.
            shrinkage = length / last if self._steps > 1 else 1.0
            if 4 * scale * length * shrinkage < self._tolerance:
                return point

    def _result(
        self, seen: DistanceSum, point: Point, cost: float, certificate: float
    ) -> ProximalResult:
        if seen.farthest >= 1:
            warn_of_antipodes(self._sample, math.inf)
        steps, step_size = self._steps, self._step_size
        log = {
            k: v.copy() if isinstance(v, dict) else v for k, v in _LOG.items()
        }
        log["stopping_criteria"]["min_gradient_norm"] = self._tolerance
        return ProximalResult(
            point=point,
            cost=cost,
            iterations=steps,
            stopping_criterion=terminated(
                "min grad norm reached", steps, self._start_time
            ),
            time=time.time() - self._start_time,
            cost_evaluations=self._passes,
            gradient_evaluations=self._passes,
            step_size=step_size if steps else None,
            gradient_norm=certificate,
            gradient_mapping_norm=self._length / step_size if steps else None,
            converged=True,
            log=log,
        )
