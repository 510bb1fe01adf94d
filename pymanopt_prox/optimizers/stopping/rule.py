"""The stopping rule of every optimizer that has a certificate.

A run converges when its certificate meets the tolerance. Where progress stops
above that, the rounding of the gradient is measured, and only what it does
not explain counts. Near the boundary of a cone, no step inward may gain.
"""

import math

from ..._numerics import EPSILON
from ..core.objective import Iterate
from ..core.status import Converged, Stop
from ..core.step import Certificate
from ..metric import Metric
from ..objective import Objective
from .boundary import Boundary
from .messages import Diagnosis
from .stalls import StallTest
from .tolerance import Tolerance

# Rounding is worth measuring within this factor of an estimate of it.
_NEAR_ROUNDING = 4.0
_HOPELESS = Diagnosis.UNBOUNDED, Diagnosis.DIVERGENCE


class StoppingRule:
    """Judges the certificates of one run.

    Args:
        objective: Evaluates the problem.
        start: The first iterate.
        bound: How small a certificate must be.
        metric: May offer a stalled run a better metric.
        is_patient: Whether idle steps are to be expected.

    Attributes:
        stalls: Tells when steps are of no further use.
        boundary: That of the manifold, as far as it is tested.
        better_point: A point to go on from, if the last certificate was small
            only because its iterate is near the boundary.
    """

    def __init__(
        self,
        objective: Objective,
        start: Iterate,
        bound: Tolerance,
        metric: Metric,
        *,
        is_patient: bool = False,
    ) -> None:
        self.bound = bound
        self.stalls = StallTest(start, objective.native, is_patient)
        # A sum of distances rises toward the boundary.
        is_tested = not objective.structure
        self.boundary = Boundary(objective.native, start.point, is_tested)
        self.better_point: Iterate | None = None
        self._metric = metric
        self._unexplained = math.inf

    @property
    def tolerance(self) -> float:
        return self.bound.value

    def verdict(self, certificate: Certificate) -> Stop | None:
        """Return why the run should end here, if it should."""
        self.bound.note(certificate)
        if (stop := self.convergence(certificate)) or self.better_point:
            return stop
        stall = self.stalls.check(certificate)
        if stall and stall.status in _HOPELESS:
            return stall
        if stall or self._may_be_rounding(certificate):
            stop = self.convergence_to_rounding(certificate)
        if stop or self.better_point or not stall:
            return stop
        if self._metric.improves(certificate):
            self.stalls.reset()
            return None
        return self.boundary.stop_near(certificate.iterate.point) or stall

    def convergence(self, certificate: Certificate) -> Stop | None:
        """Judge a certificate as it is."""
        self.better_point = None
        if not self.bound.is_met(certificate):
            return None
        return self._confirm(certificate, Converged.GRADIENT_NORM)

    def convergence_to_rounding(self, certificate: Certificate) -> Stop | None:
        """Judge what the rounding measured there leaves of a certificate."""
        self._unexplained = certificate.norm + certificate.error
        if self.boundary.blurs(certificate.iterate.point):
            return None
        if not self.bound.is_met_to_rounding(certificate):
            return None
        return self._confirm(certificate, Converged.TO_ROUNDING)

    def _may_be_rounding(self, certificate: Certificate) -> bool:
        """Tell by an estimate whether rounding is worth measuring."""
        objective, iterate, _, norm, error, step = certificate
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

    def _confirm(
        self, certificate: Certificate, status: Converged
    ) -> Stop | None:
        """Rule out chance, and a gradient that only the boundary shrinks."""
        # A random gradient can be small by chance, or pass for rounding.
        is_noisy = certificate.objective.precision.cost_noise
        is_suspect = is_noisy or status is Converged.TO_ROUNDING
        if is_suspect and _scatter(certificate) >= self.tolerance:
            return None
        found = self.boundary.step_inward(certificate)
        if found is None:
            return Stop(status)
        if not self._metric.is_adjustable:
            return self.boundary.stop()
        self.better_point = found
        self.stalls.reset()
        return None


def _scatter(certificate: Certificate) -> float:
    """Return how far the gradient at a step's origin is from repeating."""
    objective, step = certificate.objective, certificate.step
    origin = step.origin if step else certificate.iterate
    if origin.evaluation:
        return 0.0
    change = objective.gradient(origin.point) - origin.gradient
    return objective.geometry.native_norm(origin.point, change)
