"""Tells a run that has stopped getting anywhere."""

import math
from dataclasses import dataclass

from ..._numerics import TOLERANCE
from ..objective import Iterate, Objective
from ..status import Status, Stop
from ..step import Certificate
from .kinks import roughness


@dataclass(frozen=True)
class _Parameters:
    """The constants of the tests.

    Attributes:
        max_idle_steps: A run ends after this many steps without a new best
            cost or certificate, or after a third of all its steps if that is
            more.
        futile_steps: It ends after this many that are pure rounding, or that
            all raise the cost.
        record_share: At the rounding floor, where records come by chance, one
            must be < this × the best.
        rounding_errors: A stall is blamed on rounding if the certificate is ≤
            this × its error and ≤ ``rounding_share`` × the largest.
        rounding_share: At a kink it stays far larger.
        steady_share: A slope is steady if it is > this × what it was 50 steps
            ago.
        flat_evaluations: A cost is flat once it has not fallen for this many.
    """

    max_idle_steps: int = 100
    futile_steps: int = 12
    record_share: float = 0.9
    rounding_errors: float = 1e3
    rounding_share: float = 1e-6
    steady_share: float = 0.99
    flat_evaluations: int = 100


_PARAMETERS = _Parameters()


class StallTest:
    """Follows the costs and the certificates of one run.

    Args:
        start: Its first iterate.
        objective: Evaluates the problem.
        is_patient: Whether idle steps are to be expected, as on a schedule.
    """

    def __init__(
        self, start: Iterate, objective: Objective, is_patient: bool = False
    ) -> None:
        self._budget = objective.budget
        self._start = self._previous = self._last = start
        self._is_patient = is_patient
        self._best_cost = start.cost
        self._best_bound = self._earlier_norm = math.inf
        self._last_fall = 0
        self._step_size, self._largest_norm = 0.0, start.gradient_norm
        self._steps = self._rises = 0
        self._is_steady = False
        self.reset()

    def reset(self) -> None:
        """Give a new metric its chance."""
        self._best_norm = math.inf
        self._idle = self._negligible = 0

    def note(self, certificate: Certificate) -> None:
        """Count a step as a gain, a rise or an idle one."""
        iterate, step = certificate.iterate, certificate.step
        if step is None:
            return
        norm, error = certificate.norm, certificate.error
        self._previous, self._last = self._last, iterate
        noise, cost = certificate.objective.noise(iterate), iterate.cost
        self._steps += 1
        # A schedule that is still shrinking may yet recover.
        rises = (
            cost > self._previous.cost + noise
            and cost > self._start.cost + noise
            and step.step_size >= self._step_size
        )
        self._rises = self._rises + 1 if rises else 0
        self._step_size, self._is_steady = step.step_size, False
        if self._steps % (_PARAMETERS.max_idle_steps // 2) == 0:
            self._is_steady = (
                norm > _PARAMETERS.steady_share * self._earlier_norm
            )
            self._earlier_norm = norm
        if norm > self._largest_norm:
            self._largest_norm = norm
        if norm + error < self._best_bound:
            self._best_bound = norm + error
        at_floor = step.negligible or norm <= error
        record = self._best_norm * (
            _PARAMETERS.record_share if at_floor else 1
        )
        if cost < self._best_cost - noise:
            self._last_fall = self._budget.cost_evaluations
        if norm < record or cost < self._best_cost - noise:
            self._idle = self._negligible = 0
            self._best_cost = min(self._best_cost, cost)
            self._best_norm = min(self._best_norm, norm)
        elif not self._budget.is_late():
            self._idle += not self._is_patient
            self._negligible += at_floor

    def is_diverging(self) -> bool:
        """Tell whether the cost keeps rising."""
        return self._rises >= _PARAMETERS.futile_steps

    def steady_from(self) -> Iterate | None:
        """Return the iterate before the last, if the slope stays steep."""
        return self._previous if self._is_steady else None

    def is_flat(self, since: int) -> bool:
        """Tell whether the cost has long been flat, after some evaluation."""
        spent = self._budget.cost_evaluations
        return spent - max(since, self._last_fall) >= max(
            _PARAMETERS.flat_evaluations, spent / 4
        )

    def stall(self, certificate: Certificate) -> Stop | None:
        """Return why further steps are of no use, if they are not."""
        if self._negligible < _PARAMETERS.futile_steps and (
            self._idle < max(_PARAMETERS.max_idle_steps, self._steps / 3)
        ):
            return None
        return self._diagnose(certificate)

    def _diagnose(self, certificate: Certificate) -> Stop:
        objective, iterate = certificate.objective, certificate.iterate
        error, step = certificate.error, certificate.step
        assert step
        if iterate.cost > self._start.cost + objective.noise(iterate):
            return Stop(Status.DIVERGENCE)
        if objective.is_random(iterate):
            return Stop(Status.RANDOM_GRADIENT)
        if step.breakdown:
            return Stop.after(step.breakdown)
        if objective.precision.coarseness > 1:
            return Stop(Status.SINGLE_PRECISION)
        floor = max(error, iterate.resolution / step.step_size)
        # At a kink λ collapses, which makes that estimate as large as any.
        small = max(TOLERANCE, _PARAMETERS.rounding_share * self._largest_norm)
        if self._best_norm <= min(_PARAMETERS.rounding_errors * floor, small):
            return Stop(Status.ROUNDING, {"floor": 2 * self._best_bound})
        return roughness(objective, iterate, objective.probe)
