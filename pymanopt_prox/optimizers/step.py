"""One trial step, and what can be read from it."""

import math

from .._numerics import EPSILON, Point, Tangent
from .failures import BREAKDOWNS, WRONG_GRADIENT, failure
from .objective import Iterate, Objective

# A step this many times the resolution, or shorter, is mostly rounding.
_NEGLIGIBLE = 4


class Step:
    """The step from p through z = exp(p, -λ grad g(p)) to p⁺.

    Building one evaluates nothing. ``evaluate`` then adds the cost at p⁺, and
    ``complete`` its gradient. ``log`` is log(p, p⁺), if it is known.

    Attributes:
        origin: p.
        step_size: λ.
        forward: z.
        point: p⁺.
        distance: dist(p, p⁺).
        slope: a = ⟨grad g(p), log(p, p⁺)⟩.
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
        self._objective = objective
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

    def evaluate(self) -> Iterate:
        """Return p⁺ with its cost."""
        if self._target is None:
            self._target = self._objective.evaluate(self.point)
        return self._target

    def complete(self) -> float:
        """Evaluate the gradient at p⁺, and return b - a.

        With b = -⟨grad g(p⁺), log(p⁺, p)⟩ this is the change of slope along
        the step. It is twice g(p⁺) - g(p) - a to second order, but does not
        drown in the rounding error of g.
        """
        if self._bend is None:
            geometry = self._objective.geometry
            gradient = self._objective.differentiate(self.evaluate())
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
            self._audit(bend)
            if self._objective.coarseness > 1 and self.curvature():
                self._objective.curvature = abs(bend) / self.distance**2
        return self._bend

    def curvature(self) -> float | None:
        """Return the second derivative of g along the step, if measurable."""
        if self.distance <= 4 * _NEGLIGIBLE * self._grain:
            return None
        return self.complete() / self.distance / self.distance

    def bends_at_most(self, bound: float) -> bool:
        """Test g(p⁺) - g(p) - a ≤ bound, safely against rounding."""
        objective, origin = self._objective, self.origin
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
        return self._objective.geometry.norm(self.point, self._subgradient)

    def _gradient_change(self) -> Tangent:
        """Return the change of grad g along the step, without transport."""
        return self._subgradient - self.back / self.step_size

    def steepness(self) -> float:
        """Return the change of grad g for each unit of length of the step."""
        norm = self._objective.geometry.norm
        return norm(self.point, self._gradient_change()) / self.distance

    def _audit(self, bend: float) -> None:
        """Compare the change of g with what the gradients predict.

        A clear mismatch has three causes: g is far from quadratic along the
        step, g is noisier than assumed, or the gradient is wrong. Only then
        do we spend evaluations, on finite differences that tell which.
        """
        objective, origin = self._objective, self.origin
        gain = self.evaluate().smooth_cost - origin.smooth_cost
        mismatch = gain - self.slope - bend / 2
        if abs(mismatch) <= 2 * abs(bend):
            return
        noise = objective.noise(origin)
        if abs(mismatch) <= 2 * abs(bend) + noise:
            return
        plausible = 1e3 * EPSILON * objective.coarseness * objective.cost_scale
        if abs(mismatch) > 10 * noise + plausible and not self.negligible:
            if origin.evaluation or not self._is_noise(mismatch):
                return
        objective.cost_noise = max(objective.cost_noise, 4 * abs(mismatch))

    def _is_noise(self, mismatch: float) -> bool:
        """Tell noise from higher orders, and stop on a wrong gradient."""
        objective, origin = self._objective, self.origin
        log = self._log
        if log is None:
            log = -self.step_size * origin.gradient

        def gain(part: float) -> float:
            point = objective.geometry.exp(origin.point, part * log)
            return objective.smooth_cost(point) - origin.smooth_cost

        try:
            coarse, fine = (gain(t) - gain(-t) for t in (0.37, 0.11))
            slopes = coarse / 0.74, fine / 0.22
            error = slopes[1] - self.slope
            if abs(error) < abs(mismatch) / 4:
                return False
            # Without noise, such short steps change g a thousand times less.
            jitter = max(abs(gain(t)) for t in (1e-4, -2e-4, 3e-4))
        except BREAKDOWNS:
            return False
        if not fine or jitter > (abs(mismatch) + abs(self.slope)) / 100:
            return True
        if abs(slopes[0] - slopes[1]) < abs(error) / 100 and (
            abs(error - mismatch) < abs(error) / 3
        ):
            raise failure(WRONG_GRADIENT)
        return abs(mismatch) <= 1e-6 * objective.cost_scale
