"""One trial step, and what can be read from it."""

import math

from .._numerics import EPSILON, Point, Tangent
from .audit import audit
from .objective import Iterate, Objective

# A step this many times the resolution, or shorter, is mostly rounding.
_NEGLIGIBLE = 4


class Step:
    """The step from p through z = exp(p, -λ grad g(p)) to p⁺.

    Building one evaluates nothing. ``evaluate`` then adds the cost at p⁺, and
    ``complete`` its gradient. ``log`` is log(p, p⁺), if it is known.

    Attributes:
        objective: Evaluates the problem.
        origin: p.
        step_size: λ.
        forward: z.
        point: p⁺.
        distance: dist(p, p⁺).
        slope: a = ⟨grad g(p), log(p, p⁺)⟩.
        back: log(p⁺, p), once the step is complete.
        negligible: Whether rounding alone could have made the step.
    """

    def __init__(
        self,
        objective: Objective,
        origin: Iterate,
        step_size: float,
        forward: Point,
        point: Point,
        log: Tangent = None,
    ) -> None:
        self.objective = objective
        self.origin = origin
        self.step_size = step_size
        self.forward = forward
        self.point = point
        geometry = objective.geometry
        length = step_size * origin.gradient_norm
        if log is None and not objective.has_term and length < geometry.reach:
            self.distance, self.slope = length, -length * origin.gradient_norm
        else:
            if log is None:
                log = geometry.log(origin.point, point)
            self.distance = geometry.norm(origin.point, log)
            self.slope = geometry.inner(origin.point, origin.gradient, log)
        self._log = log
        if not math.isfinite(self.distance + self.slope):
            raise FloatingPointError("the step is not finite")
        self._grain = objective.coarseness * (
            origin.resolution + EPSILON * length
        )
        self.negligible = self.distance <= _NEGLIGIBLE * self._grain
        self._target: Iterate | None = None
        self._bend: float | None = None
        self._subgradient: Tangent = None
        self.back: Tangent = None

    def along(self, part: float) -> Point:
        """Return a point on the geodesic through p (at 0) and p⁺ (at 1)."""
        log = self._log
        if log is None:
            log = -self.step_size * self.origin.gradient
        return self.objective.geometry.exp(self.origin.point, part * log)

    def evaluate(self) -> Iterate:
        """Return p⁺ with its cost."""
        if self._target is None:
            self._target = self.objective.evaluate(self.point)
        return self._target

    def complete(self) -> float:
        """Evaluate the gradient at p⁺, and return b - a.

        With b = -⟨grad g(p⁺), log(p⁺, p)⟩ this is the change of slope along
        the step. It is twice g(p⁺) - g(p) - a to second order, but does not
        drown in the rounding error of g.
        """
        if self._bend is None:
            objective, geometry = self.objective, self.objective.geometry
            gradient = objective.differentiate(self.evaluate())
            self.back = geometry.log(self.point, self.origin.point)
            end_slope = -geometry.inner(self.point, gradient, self.back)
            bend = end_slope - self.slope
            self._subgradient = gradient
            if self.point is not self.forward:
                pull = geometry.log(self.point, self.forward)
                self._subgradient = gradient + pull / self.step_size
                # The error of such a log, times grad g, can hide b - a.
                noise = self._grain * self.origin.gradient_norm
                if not geometry.sharp and abs(bend) < 1e3 * noise:
                    change = self._gradient_change()
                    bend = -geometry.inner(self.point, change, self.back)
            self._bend = bend
            audit(self, bend)
            if objective.coarseness > 1 and (curvature := self.curvature()):
                faded = 0.8 * objective.curvature
                objective.curvature = max(abs(curvature), faded)
        return self._bend

    def curvature(self) -> float | None:
        """Return the second derivative of g along the step, if measurable."""
        if self.distance <= 4 * _NEGLIGIBLE * self._grain:
            return None
        return self.complete() / self.distance / self.distance

    def bends_at_most(self, bound: float) -> bool:
        """Test g(p⁺) - g(p) - a ≤ bound, safely against rounding."""
        objective, origin = self.objective, self.origin
        gain = self.evaluate().smooth_cost - origin.smooth_cost
        excess = gain - self.slope - bound
        small = excess <= 1e-6 * objective.cost_scale
        if excess > 0 and (small or self.distance <= 1e10 * self._grain):
            # This may be noise, which the audit would measure.
            self.complete()
        if abs(excess) > objective.noise(origin):
            return excess < 0 or self.negligible
        return self.curvature() is None or self.complete() / 2 <= bound

    def certificate(self) -> float:
        """Return the norm of grad g(p⁺) + log(p⁺, z) / λ, a subgradient."""
        if self.point is self.forward:
            return self.evaluate().gradient_norm
        return self.objective.geometry.norm(self.point, self._subgradient)

    def _gradient_change(self) -> Tangent:
        """Return the change of grad g along the step, without transport."""
        return self._subgradient - self.back / self.step_size

    def steepness(self) -> float:
        """Return the change of grad g for each unit of length of the step."""
        norm = self.objective.geometry.norm
        return norm(self.point, self._gradient_change()) / self.distance
