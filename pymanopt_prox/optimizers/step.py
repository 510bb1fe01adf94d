"""One step from p to p⁺, and the certificate that it gives."""

import math
from dataclasses import dataclass

from .._numerics import Tangent
from .objective import Iterate, Objective
from .operators import Move
from .precision import MEASURABLE, NEGLIGIBLE, Mismatch
from .status import Halt, Status, Stop


@dataclass(slots=True, eq=False)
class Certificate:
    """A subgradient of g + h, whose norm shows how far from optimal p⁺ is.

    Attributes:
        objective: The objective in whose geometry it is tangent.
        iterate: Where it holds.
        vector: The subgradient.
        norm: Its norm in the manifold's own metric.
        error: An estimate of that norm's rounding error.
        step: The step that gave it; ``None`` at the start.
    """

    objective: Objective
    iterate: Iterate
    vector: Tangent
    norm: float
    error: float
    step: "Step | None" = None

    @classmethod
    def at_start(
        cls, objective: Objective, start: Iterate
    ) -> "Certificate | None":
        """Return the gradient at a start, which is a certificate if h = 0."""
        if objective.operator.value or start.gradient is None:
            return None
        norm, error = objective.measure(start, start.gradient, math.inf)
        return cls(objective, start, start.gradient, norm, error)


class Step:
    """A step along the tangent vector V, with what g + h does on the way.

    Building one evaluates nothing. ``evaluate`` then adds the cost at p⁺, and
    ``complete`` its gradient.

    Attributes:
        objective: Evaluates the problem.
        origin: p.
        step_size: λ.
        vector: V.
        point: p⁺.
        subgradient: A subgradient of h at p⁺, if there is an h.
        target: p⁺ with its cost, once that is known.
        distance: ‖V‖.
        slope: a = ⟨grad g(p), V⟩.
        rounding_length: The length of a step that is one rounding error.
        negligible: Whether rounding alone could have made the step.
        back: The tangent vector from p⁺ to p, once the step is complete.
        residual: A subgradient of g + h at p⁺, likewise.
        slope_change: That of g from p to p⁺, likewise. To second order it is
            2 (g(p⁺) - g(p) - a), but it does not drown in the rounding of g.
        curvature: The second derivative along the step, likewise; ``None`` if
            the step is too short to tell.
        breakdown: The error of a longer trial from the same point, if any.
    """

    residual: Tangent = None
    slope_change = 0.0
    curvature: float | None = None
    breakdown: BaseException | None = None

    def __init__(
        self,
        objective: Objective,
        origin: Iterate,
        step_size: float,
        move: Move,
        target: Iterate | None = None,
    ) -> None:
        self.objective = objective
        self.origin = origin
        self.step_size = step_size
        self.vector = vector = move.vector
        self.point = move.point
        self.subgradient = move.subgradient
        self.back: Tangent = move.back
        self.target = target
        geometry = objective.geometry
        self.distance = distance = geometry.norm(origin.point, vector)
        self.slope = geometry.inner(origin.point, origin.gradient, vector)
        if not abs(self.slope) + distance < math.inf:
            raise FloatingPointError("the step is not finite")
        self.rounding_length = objective.rounding_length(
            origin, vector, distance, step_size
        )
        self.negligible = distance <= NEGLIGIBLE * self.rounding_length

    @classmethod
    def take(
        cls, objective: Objective, origin: Iterate, step_size: float
    ) -> "Step":
        """Apply the forward-backward operator."""
        move = objective.call(
            objective.operator, origin.point, origin.gradient, step_size
        )
        return cls(objective, origin, step_size, move)

    def evaluate(self) -> Iterate:
        """Return p⁺ with its cost."""
        if self.target is None:
            self.target = self.objective.evaluate(self.point)
        return self.target

    def complete(self) -> Iterate:
        """Return p⁺ with its cost and gradient."""
        target = self.target or self.evaluate()
        if self.residual is not None:
            return target
        objective, point = self.objective, self.point
        geometry = objective.geometry
        gradient, back = objective.differentiate(target), self.back
        if back is None:
            self.back = back = geometry.lift(point, self.origin.point)
        self.residual = gradient
        change = -geometry.inner(point, gradient, back) - self.slope
        self.slope_change = change
        if self.subgradient is not None:
            self.residual = gradient + self.subgradient
            if not geometry.sharp:
                # The error of such a lift, times grad g, can hide that change.
                change = -geometry.inner(point, self.gradient_change(), back)
        if self.distance > MEASURABLE * self.rounding_length:
            self.curvature = change / self.distance / self.distance
        self._audit(target)
        return target

    def _audit(self, target: Iterate) -> None:
        """Hold the change of g against the mean of its slopes at both ends."""
        objective, origin = self.objective, self.origin
        precision = objective.precision
        precision.note_cost(origin.smooth_cost)
        precision.curvature = self.curvature or precision.curvature
        gain = target.smooth_cost - origin.smooth_cost
        size = abs(gain - self.slope - self.slope_change / 2)
        excess = size - 2 * abs(self.slope_change)
        if excess > 0 and excess > (noise := objective.noise(origin)):
            probe = self._gain if objective.may_be_wrong else None
            mismatch = Mismatch(
                size, self.slope, noise, self.negligible, probe
            )
            try:
                precision.audit(mismatch)
            except Halt as halt:
                is_wrong = halt.stop.status is Status.WRONG_GRADIENT
                if is_wrong and objective.is_random(origin):
                    raise Halt(Stop(Status.RANDOM_GRADIENT)) from None
                raise

    def _gain(self, share: float) -> float:
        objective, origin = self.objective, self.origin
        end = objective.geometry.retract(origin.point, share * self.vector)
        return objective.evaluate_smooth(end).smooth_cost - origin.smooth_cost

    def gradient_change(self) -> Tangent:
        """Return the change of grad g along the step, without transport."""
        return self.residual - self.back / self.step_size

    def bends_at_most(self, bound: float) -> bool:
        """Test g(p⁺) - g(p) - a ≤ bound, safely against rounding."""
        gain = self.evaluate().smooth_cost - self.origin.smooth_cost
        miss = gain - self.slope - bound
        objective = self.objective
        if objective.precision.may_be_noise(
            miss, self.distance, self.rounding_length
        ):
            # This measures the noise.
            self.complete()
        if abs(miss) > objective.noise(self.origin):
            return miss < 0 or self.negligible
        self.complete()
        return (self.curvature or 0.0) * self.distance**2 / 2 <= bound

    def certificate(self) -> Certificate:
        """Return the certificate at p⁺."""
        objective, target = self.objective, self.complete()
        norm, error = objective.measure(target, self.residual, self.step_size)
        return Certificate(objective, target, self.residual, norm, error, self)
