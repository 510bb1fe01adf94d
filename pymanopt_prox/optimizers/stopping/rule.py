"""The stopping rule of every optimizer that has a certificate.

A run converges when its certificate meets the tolerance. Where progress stops
above that, the rounding of the gradient is measured, and only what it does
not explain counts. Near the boundary of a cone, no step inward may gain.
"""

import math
from dataclasses import dataclass

from ..._numerics import EPSILON
from ..metric import Metric
from ..objective import Iterate, Objective
from ..status import Status, Stop
from ..step import Certificate
from .boundary import Boundary
from .refutation import refute
from .rounding import beyond_rounding, cost_noise
from .stalls import StallTest
from .supports import better_support, picks_support
from .tolerance import DefaultTolerance, Tolerance
from .unbounded import UnboundedTest

# Rounding is worth measuring within this factor of an estimate of it.
_NEAR_ROUNDING = 4.0
# A gradient that has once failed to repeat must repeat this often.
_REPEATS = 4


@dataclass(frozen=True)
class Restart:
    """The decision to go on afresh, from a better point or in a new metric."""

    iterate: Iterate


# ``None`` means to go on.
Decision = Stop | Restart | None


class StoppingRule:
    """Judges the certificates of one run.

    Args:
        objective: Evaluates the problem.
        start: The first iterate.
        tolerance: How small a certificate must be.
        metric: May offer a stalled run a better metric.
        is_patient: Whether idle steps are to be expected.

    Attributes:
        stalls: Tells when steps are of no further use.
        unbounded: Tells when the cost falls without end.
        boundary: That of the manifold, as far as it is tested.
    """

    def __init__(
        self,
        objective: Objective,
        start: Iterate,
        tolerance: Tolerance,
        metric: Metric,
        *,
        is_patient: bool = False,
    ) -> None:
        self.tolerance = tolerance
        self.stalls = StallTest(start, objective, is_patient)
        self.unbounded = UnboundedTest(objective, start)
        self.boundary = Boundary(
            objective.native, start.point, not objective.is_coercive
        )
        self._metric, self._repeats = metric, 1
        # The certificate and the evaluations when rounding was last measured.
        self._unexplained, self._measured = math.inf, 0

    def judge(self, certificate: Certificate) -> Decision:
        """Learn from the next certificate of the run, and decide on it."""
        self.tolerance.note(certificate)
        self.stalls.note(certificate)
        self.unbounded.note(certificate.iterate)
        decision = (
            self.judge_as_it_is(certificate)
            or self._judge_fall(certificate)
            or self._judge_progress(certificate)
        )
        if isinstance(decision, Restart):
            self.stalls.reset()
            self._unexplained = math.inf
        return decision

    def _judge_fall(self, certificate: Certificate) -> Stop | None:
        """Stop if the cost keeps rising, or falls without end."""
        iterate, evaluate = certificate.iterate, certificate.objective.evaluate
        if self.stalls.is_diverging():
            return Stop(Status.DIVERGENCE)
        previous = self.stalls.steady_from()
        if self.unbounded.is_bottomless(iterate) or (
            previous
            and self.unbounded.falls_forever(evaluate, iterate, previous)
        ):
            return Stop(Status.UNBOUNDED)
        return None

    def _judge_progress(self, certificate: Certificate) -> Decision:
        """Decide on a run that is not yet within its tolerance."""
        stall = self.stalls.stall(certificate)
        if stall and stall.status is Status.DIVERGENCE:
            return stall
        is_flat = self.stalls.is_flat(self._measured)
        if stall or is_flat or self._may_be_rounding(certificate):
            if decision := self.judge_to_rounding(certificate):
                return decision
        if not stall:
            return None
        self._metric.review(certificate)
        if self._metric.operator is not certificate.objective.operator:
            return Restart(certificate.iterate)
        if decision := self._leave_boundary(certificate):
            return decision
        return (
            self.boundary.stop_near(
                certificate.objective, certificate.iterate.point
            )
            or stall
        )

    def judge_as_it_is(self, certificate: Certificate) -> Decision:
        """Decide on a certificate that may be within the tolerance."""
        self.tolerance.prepare(certificate)
        if not self.tolerance.is_met(certificate):
            return None
        return self._confirm(certificate, Status.GRADIENT_NORM)

    def judge_to_rounding(self, certificate: Certificate) -> Decision:
        """Decide on what the rounding measured there leaves of it."""
        tolerance, point = self.tolerance, certificate.iterate.point
        self._unexplained = certificate.norm + certificate.error
        self._measured = certificate.objective.budget.cost_evaluations
        # A tolerance that the user gave excuses nothing.
        if not isinstance(tolerance, DefaultTolerance) or self.boundary.blurs(
            point
        ):
            return None
        remainder = beyond_rounding(
            certificate,
            tolerance.value,
            is_small=tolerance.is_smooth(certificate),
        )
        if remainder is None or not tolerance.is_near(remainder, point):
            return None
        tolerance.prepare_for(certificate, remainder)
        if not tolerance.is_met_by(remainder, point):
            return None
        return self._confirm(certificate, Status.TO_ROUNDING)

    def _may_be_rounding(self, certificate: Certificate) -> bool:
        """Tell by an estimate whether rounding is worth measuring."""
        objective, iterate = certificate.objective, certificate.iterate
        norm, error, step = (
            certificate.norm,
            certificate.error,
            certificate.step,
        )
        if norm + error >= self._unexplained / 2:
            return False
        if norm <= _NEAR_ROUNDING * error or (step and step.negligible):
            return True
        curvature = max(iterate.curvature, step and step.curvature or 0, 0)
        # Near the origin, the data that make up the cost are what is rounded.
        noise = EPSILON * math.sqrt(abs(iterate.smooth_cost) * curvature)
        noise = max(noise, curvature * iterate.resolution)
        noise *= objective.precision.coarseness
        return iterate.gradient_norm <= _NEAR_ROUNDING * noise

    def _confirm(self, certificate: Certificate, status: Status) -> Decision:
        """Try to refute a verdict that the tolerance allows."""
        objective, tolerance = certificate.objective, self.tolerance
        is_rounded = status is Status.TO_ROUNDING
        # A random gradient can be small by chance, or pass for rounding.
        is_suspect = objective.precision.cost_noise or is_rounded
        step = certificate.step
        origin = step.origin if step else certificate.iterate
        for _ in range(self._repeats if is_suspect else 0):
            if objective.scatter(origin) >= tolerance.value:
                self._repeats = _REPEATS
                return None
        if objective.precision.cost_noise and not objective.is_isotropic:
            # What was seen at far higher costs would hide any gain here.
            objective.precision.cost_noise = cost_noise(certificate)
        if decision := self._leave_boundary(
            certificate
        ) or self._leave_support(certificate):
            return decision
        if objective.is_isotropic or not isinstance(
            tolerance, DefaultTolerance
        ):
            return Stop(status)
        better, can_restart = None, self._metric.is_adjustable
        if self.unbounded.has_run_far(certificate, is_rounded):
            # So far out, rounding would excuse any gradient.
            if self.unbounded.has_drowned(certificate):
                is_deep = certificate.iterate.cost < 0
                return Stop(Status.UNBOUNDED) if is_deep else None
            better = self.unbounded.further(certificate)
        if not better and (can_restart or is_rounded):
            gain = tolerance.least_gain(certificate.iterate.cost)
            better = refute(certificate, gain, rests_on_rounding=is_rounded)
        if not better:
            return Stop(status)
        return Restart(better) if can_restart else None

    def _leave_support(self, certificate: Certificate) -> Restart | None:
        """Go on from a better support, where h picks one."""
        metric, summands = self._metric, certificate.objective.summands
        if not any(map(picks_support, summands)):
            return None
        if not (metric.is_adjustable and metric.variables):
            return None
        metric.measure(certificate)
        better = better_support(
            certificate, metric.equalised(certificate.iterate.point)
        )
        return Restart(better) if better else None

    def _leave_boundary(self, certificate: Certificate) -> Decision:
        """Decide on a gradient that only the boundary may have shrunk."""
        if not (better := self.boundary.step_inward(certificate)):
            return None
        if not self._metric.is_adjustable:
            return self.boundary.stop()
        certificate.objective.differentiate(better)
        self._metric.forget(better.point)
        return Restart(better)


def stopping_rule(
    objective: Objective,
    start: Iterate,
    given: float | None,
    metric: Metric,
    *,
    is_patient: bool = False,
) -> StoppingRule:
    """Return the rule with the user's tolerance, or else with the default."""
    tolerance = (
        DefaultTolerance(objective, start, metric)
        if given is None
        else Tolerance(given)
    )
    return StoppingRule(
        objective, start, tolerance, metric, is_patient=is_patient
    )
