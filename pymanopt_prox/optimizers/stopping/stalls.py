"""Tells a run that has stopped getting anywhere."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

from ..._numerics import Point
from ...geometry import Geometry
from ..core.objective import Iterate
from ..core.status import BREAKDOWNS, Failure, Stop
from ..core.step import Certificate
from ..core.stopping import PATIENCE, TOLERANCE
from .messages import Diagnosis


@dataclass(frozen=True)
class _Parameters:
    """The constants of the tests.

    Attributes:
        patience: A run ends after this many steps without a new best cost or
            certificate, or after a third of all its steps if that is more.
        record: At the rounding floor a certificate sets records by chance, so
            there it must fall to this share of the best.
        near_floor: A stall within this many errors is blamed on rounding,
        smooth_share: if the certificate has fallen to this share.
        bottomless: A cost this many times below the start's is unbounded,
        far: if the point has gone this many extents.
        steady: A slope stays steep if it keeps this share for a while.
        stride: The factor between the looks along such a slope.
    """

    patience: int = 100
    record: float = 0.9
    near_floor: float = 1e3
    smooth_share: float = 1e-6
    bottomless: float = 1e60
    far: float = 10.0
    steady: float = 0.99
    stride: float = 1e3


_PARAMETERS = _Parameters()


class StallTest:
    """Follows the costs and the certificates of one run.

    Args:
        start: Its first iterate.
        native: The geometry of its manifold.
        is_patient: Whether idle steps are to be expected, as on a schedule.
    """

    def __init__(
        self, start: Iterate, native: Geometry, is_patient: bool = False
    ) -> None:
        self._native = native
        self._start = self._previous = start
        self._is_patient = is_patient
        self._best_cost = start.cost
        self._best_bound = self._earlier_norm = math.inf
        size = abs(start.cost) + start.gradient_norm or 1.0
        self._bottom = -_PARAMETERS.bottomless * size
        self._step_size, self._largest_norm = 0.0, start.gradient_norm
        self._steps = self._rises = 0
        self.reset()

    def reset(self) -> None:
        """Give a new metric its chance."""
        self._best_norm = math.inf
        self._idle = self._negligible = 0

    def check(self, certificate: Certificate) -> Stop | None:
        """Return why further steps are of no use, if they are not."""
        objective, iterate, _, norm, error, step = certificate
        if step is None:
            return None
        previous, self._previous = self._previous, iterate
        noise, cost = objective.noise(iterate), iterate.cost
        self._steps += 1
        # A schedule that is still shrinking may yet recover.
        rises = (
            cost > previous.cost + noise
            and cost > self._start.cost + noise
            and step.step_size >= self._step_size
        )
        self._rises = self._rises + 1 if rises else 0
        self._step_size = step.step_size
        if self._rises >= PATIENCE:
            return Stop(Diagnosis.DIVERGENCE)
        is_steady = False
        if self._steps % (_PARAMETERS.patience // 2) == 0:
            is_steady = norm > _PARAMETERS.steady * self._earlier_norm
            self._earlier_norm = norm
        if (cost < self._bottom and self._is_bottomless(iterate)) or (
            is_steady
            and self.falls_forever(objective.evaluate, iterate, previous)
        ):
            return Stop(Diagnosis.UNBOUNDED)

        if norm > self._largest_norm:
            self._largest_norm = norm
        if norm + error < self._best_bound:
            self._best_bound = norm + error
        at_floor = step.negligible or norm <= error
        record = self._best_norm * (_PARAMETERS.record if at_floor else 1)
        if norm < record or cost < self._best_cost - noise:
            self._idle = self._negligible = 0
            self._best_cost = min(self._best_cost, cost)
            self._best_norm = min(self._best_norm, norm)
            return None
        self._idle += not self._is_patient
        self._negligible += at_floor
        if self._negligible < PATIENCE and (
            self._idle < max(_PARAMETERS.patience, self._steps / 3)
        ):
            return None
        return self._diagnose(certificate)

    def _is_bottomless(self, iterate: Iterate) -> bool:
        """Tell whether a cost is very low, and far from the start."""
        geometry, start = self._native, self._start.point
        if geometry.compact or not iterate.cost < self._bottom:
            return False
        way = geometry.norm(start, geometry.lift(start, iterate.point))
        return not way < _PARAMETERS.far * max(1.0, geometry.extent(start))

    def falls_forever(
        self,
        evaluate: Callable[[Point], Iterate],
        iterate: Iterate,
        previous: Iterate | None = None,
    ) -> bool:
        """Follow a step, or the whole run, onward in ever larger strides."""
        geometry, origin = self._native, iterate.point
        previous = previous or Iterate(self._start.point, 0, 0, math.inf)
        with contextlib.suppress(*BREAKDOWNS):
            stride = -geometry.lift(origin, previous.point)
            while iterate.cost < previous.cost and not geometry.compact:
                if self._is_bottomless(iterate):
                    return True
                stride = _PARAMETERS.stride * stride
                ahead = evaluate(geometry.retract(origin, stride))
                previous, iterate = iterate, ahead
        return False

    def _diagnose(self, certificate: Certificate) -> Stop:
        objective, iterate, _, _, error, step = certificate
        assert step
        if iterate.cost > self._start.cost + objective.noise(iterate):
            return Stop(Diagnosis.DIVERGENCE)
        if step.breakdown:
            return Stop.after(step.breakdown)
        if objective.precision.coarseness > 1:
            return Stop(Diagnosis.SINGLE_PRECISION)
        floor = max(error, iterate.resolution / step.step_size)
        # At a kink λ collapses, which makes that estimate as large as any.
        small = max(TOLERANCE, _PARAMETERS.smooth_share * self._largest_norm)
        if self._best_norm <= min(_PARAMETERS.near_floor * floor, small):
            return Stop(Failure.ROUNDING, floor=2 * self._best_bound)
        return Stop(Diagnosis.KINK)
