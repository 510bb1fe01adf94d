"""Tells a run that has stopped getting anywhere."""

import contextlib
import math

from . import failures
from .failures import GaveUp
from .iterate import Iterate
from .objective import Objective

# Steps without a new best cost or a new best certificate that end a run.
_PATIENCE = 100
# The same for steps that are pure rounding, or that make things worse.
_SHORT_PATIENCE = 12


class Progress:
    """Watches the costs and the certificates of one run."""

    def __init__(self, objective: Objective, start: Iterate) -> None:
        self._objective = objective
        self._start = self._previous = start
        self._best_cost = start.cost
        self._best_measure = self._best_proof = math.inf
        self._earlier_measure = math.inf
        self._bottomless = -1e60 * (abs(start.cost) + start.gradient_norm or 1)
        self._step_size = 0.0
        self._steps = self._idle = self._negligible = self._rises = 0

    def check(
        self,
        iterate: Iterate,
        step_size: float,
        measure: float,
        floor: float,
        negligible: bool,
    ) -> None:
        """Raise a ``Stop`` if further steps are of no use.

        Args:
            iterate: The new iterate.
            step_size: The step size that led to it.
            measure: Its certificate.
            floor: The rounding error of that certificate.
            negligible: Whether rounding alone could have made the step.
        """
        start, noise = self._start, self._objective.rounding.noise(iterate)
        self._steps += 1
        # A schedule that is still shrinking may yet recover.
        rising = (
            iterate.cost > max(self._previous.cost, start.cost) + noise
            and step_size >= self._step_size
        )
        self._rises = self._rises + 1 if rising else 0
        previous, self._previous = self._previous, iterate
        self._step_size = step_size
        if self._rises >= _SHORT_PATIENCE:
            raise GaveUp(failures.DIVERGENCE)
        self._check_depth(iterate)
        if self._steps % _PATIENCE == 0:
            if measure > 0.99 * self._earlier_measure:
                self._look_ahead(previous, iterate)
            self._earlier_measure = measure
        elif self._steps == _PATIENCE // 2:
            self._earlier_measure = measure

        self._best_proof = min(self._best_proof, measure + floor)
        lower = iterate.cost < self._best_cost - noise
        # At the floor, a certificate sets tiny records by chance.
        at_floor = negligible or measure <= floor
        record = measure < self._best_measure * (0.9 if at_floor else 1)
        if lower or (record and self._best_measure > floor / 100):
            self._idle = self._negligible = 0
            self._best_cost = min(self._best_cost, iterate.cost)
            self._best_measure = min(self._best_measure, measure)
            return
        self._idle += 1
        self._negligible += at_floor
        if self._negligible >= _SHORT_PATIENCE or self._idle >= max(
            _PATIENCE, self._steps / 3
        ):
            raise self._diagnose(iterate, step_size, floor)

    def _check_depth(self, iterate: Iterate) -> None:
        """Stop at a cost that is very low, and far from the start."""
        geometry, start = self._objective.geometry, self._start.point
        if iterate.cost < self._bottomless and not geometry.compact:
            way = geometry.norm(start, geometry.lift(start, iterate.point))
            if not way < 10 * max(1.0, geometry.extent(start)):
                raise GaveUp(failures.UNBOUNDED)

    def _look_ahead(self, previous: Iterate, iterate: Iterate) -> None:
        """Follow a slope that does not flatten, in ever larger strides."""
        geometry, origin = self._objective.geometry, iterate.point
        with contextlib.suppress(*failures.BREAKDOWNS):
            stride = -geometry.lift(origin, previous.point)
            while iterate.cost < previous.cost:
                self._check_depth(iterate)
                stride = 1e3 * stride
                ahead = self._objective.evaluate(
                    geometry.retract(origin, stride)
                )
                previous, iterate = iterate, ahead

    def _diagnose(
        self, iterate: Iterate, step_size: float, floor: float
    ) -> GaveUp:
        objective = self._objective
        if iterate.cost > self._start.cost + objective.rounding.noise(iterate):
            return GaveUp(failures.DIVERGENCE)
        if objective.broke_down:
            return GaveUp(failures.NOT_FINITE)
        if objective.rounding.coarseness > 1:
            return GaveUp(failures.SINGLE_PRECISION)
        floor = max(floor, iterate.resolution / step_size)
        if self._best_measure <= 1e3 * floor:
            return GaveUp(failures.ROUNDING, floor=2 * self._best_proof)
        return GaveUp(failures.NO_PROGRESS)
