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
from .rounding import beyond_rounding
from .stalls import StallTest
from .tolerance import DefaultTolerance, Tolerance

# Rounding is worth measuring within this factor of an estimate of it.
_NEAR_ROUNDING = 4.0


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
        self.stalls = StallTest(start, objective.native, is_patient)
        self.boundary = Boundary(
            objective.native, start.point, not objective.is_coercive
        )
        self._metric = metric
        self._unexplained = math.inf

    def judge(self, certificate: Certificate) -> Decision:
        """Learn from the next certificate of the run, and decide on it."""
        self.tolerance.note(certificate)
        self.stalls.note(certificate)
        decision = (
            self.judge_as_it_is(certificate)
            or self.stalls.runaway(certificate)
            or self._judge_progress(certificate)
        )
        if isinstance(decision, Restart):
            self.stalls.reset()
        return decision

    def _judge_progress(self, certificate: Certificate) -> Decision:
        """Decide on a run that is not yet within its tolerance."""
        stall = self.stalls.stall(certificate)
        if stall and stall.status is Status.DIVERGENCE:
            return stall
        if stall or self._may_be_rounding(certificate):
            if decision := self.judge_to_rounding(certificate):
                return decision
        if not stall:
            return None
        self._metric.review(certificate)
        if self._metric.operator is not certificate.objective.operator:
            return Restart(certificate.iterate)
        return self.boundary.stop_near(certificate.iterate.point) or stall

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
        if not tolerance.is_met_by(remainder):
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
        """Rule out chance, and a gradient that only the boundary shrinks."""
        # A random gradient can be small by chance, or pass for rounding.
        is_noisy = certificate.objective.precision.cost_noise
        is_suspect = is_noisy or status is Status.TO_ROUNDING
        if is_suspect and _scatter(certificate) >= self.tolerance.value:
            return None
        found = self.boundary.step_inward(certificate)
        if found is None:
            return Stop(status)
        if not self._metric.is_adjustable:
            return self.boundary.stop()
        certificate.objective.differentiate(found)
        return Restart(found)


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


def _scatter(certificate: Certificate) -> float:
    """Return how far the gradient at a step's origin is from repeating."""
    objective, step = certificate.objective, certificate.step
    origin = step.origin if step else certificate.iterate
    if origin.evaluation:
        return 0.0
    change = objective.gradient(origin.point) - origin.gradient
    return objective.geometry.native_norm(origin.point, change)
