"""One trial step, and what can be read from it."""

import math

from ..._numerics import EPSILON, Point, Tangent
from ..running.iterate import Iterate
from ..running.objective import Objective
from .audit import audit
from .moves import Move

# A step this many times the resolution, or shorter, is mostly rounding.
_NEGLIGIBLE = 4


class Step:
    """A move from p to p⁺, with what the objective does along it.

    Building one evaluates nothing. ``evaluate`` then adds the cost at p⁺, and
    ``complete`` its gradient, unless a ``target`` has them already.

    Attributes:
        objective: Evaluates the problem.
        origin: p.
        step_size: λ.
        point: p⁺.
        distance: The length of the tangent vector V from p to p⁺.
        slope: a = ⟨grad g(p), V⟩.
        back: The tangent vector from p⁺ to p, once the step is complete.
        negligible: Whether rounding alone could have made the step.
    """

    def __init__(
        self, objective: Objective, move: Move, target: Iterate | None = None
    ) -> None:
        self.objective = objective
        self.origin = origin = move.origin
        self.step_size = move.step_size
        self.point = move.point
        self.distance, self.slope = move.measure()
        if not math.isfinite(self.distance + self.slope):
            raise FloatingPointError("the step is not finite")
        length = move.step_size * origin.gradient_norm
        self._grain = objective.rounding.coarseness * (
            origin.resolution + EPSILON * length
        )
        self.negligible = self.distance <= _NEGLIGIBLE * self._grain
        self.back: Tangent = None
        self._move = move
        self._target = target
        self._bend: float | None = None
        self._subgradient: Tangent = None
        self._fold = 0.0
        self._exact = False

    def along(self, part: float) -> Point:
        """Return a point on the curve through p (at 0) and p⁺ (at 1)."""
        vector = part * self._move.vector
        return self.objective.geometry.retract(self.origin.point, vector)

    def evaluate(self) -> Iterate:
        """Return p⁺ with its cost."""
        if self._target is None:
            self._target = self.objective.evaluate(self.point)
        return self._target

    def complete(self) -> float:
        """Evaluate the gradient at p⁺, and return b - a.

        With b = -⟨grad g(p⁺), back⟩ this is the change of slope along
        the step. It is twice g(p⁺) - g(p) - a to second order, but does not
        drown in the rounding error of g.
        """
        if self._bend is None:
            objective, geometry = self.objective, self.objective.geometry
            gradient = objective.differentiate(self.evaluate())
            self.back = geometry.lift(self.point, self.origin.point)
            end_slope = -geometry.inner(self.point, gradient, self.back)
            bend = end_slope - self.slope
            self._subgradient = gradient
            if (pull := self._move.subgradient()) is not None:
                self._subgradient = gradient + pull
                # The error of such a lift, times grad g, can hide b - a.
                noise = self._grain * self.origin.gradient_norm
                hidden = not geometry.sharp and abs(bend) < 1e3 * noise
                if hidden or self._move.folds:
                    change = self._gradient_change()
                    whole = -geometry.inner(self.point, change, self.back)
                    bend, self._fold = (
                        (whole, 0.0) if hidden else (bend, whole - bend)
                    )
            self._bend = bend
            audit(self, bend)
            rounding = objective.rounding
            if rounding.coarseness > 1 and (curvature := self.curvature()):
                rounding.note_curvature(curvature)
        return self._bend

    def curvature(self) -> float | None:
        """Return the second derivative of g along the step, if measurable."""
        if self.distance <= 4 * _NEGLIGIBLE * self._grain:
            return None
        return (self.complete() + self._fold) / self.distance / self.distance

    def bends_at_most(self, bound: float) -> bool:
        """Test g(p⁺) - g(p) - a ≤ bound, safely against rounding."""
        objective, origin = self.objective, self.origin
        gain = self.evaluate().smooth_cost - origin.smooth_cost
        excess = gain - self.slope - bound
        small = excess <= 1e-6 * objective.rounding.cost_scale
        if excess > 0 and (small or self.distance <= 1e10 * self._grain):
            # This may be noise, which the audit would measure.
            self.complete()
        if abs(excess) > objective.rounding.noise(origin):
            return excess < 0 or self.negligible
        return self.curvature() is None or self.complete() / 2 <= bound

    def certificate(self) -> tuple[float, float]:
        """Return the norm of a subgradient at p⁺, and its rounding error."""
        if self._exact:
            return 0.0, 0.0
        objective, target = self.objective, self.evaluate()
        rounding = self._move.rounding(target.resolution)
        floor = objective.floor(target, self.step_size, rounding)
        if not objective.has_term:
            return target.gradient_norm, floor
        return objective.geometry.native_norm(
            self.point, self._subgradient
        ), floor

    def mark_exact(self) -> None:
        """Record that p⁺ is known to be a minimiser."""
        self._exact = True

    def _gradient_change(self) -> Tangent:
        """Return the change of grad g along the step, without transport."""
        return self._subgradient - self.back / self.step_size

    def steepness(self) -> float:
        """Return the change of grad g for each unit of length of the step."""
        norm = self.objective.geometry.norm
        return norm(self.point, self._gradient_change()) / self.distance
