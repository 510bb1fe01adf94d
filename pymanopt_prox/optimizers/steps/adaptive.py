"""The default step size rule.

λ is the inverse of the curvature along the last step (Barzilai and Borwein,
1988), under the nonmonotone test of Grippo, Lampariello and Lucidi (1986):

    f(p⁺) ≤ max(last ten values of f) - c dist²(p, p⁺) / λ
"""

import collections
import math
from dataclasses import dataclass

from ..objective import Iterate, Objective
from ..step import Step
from .search import Direction, StepSizeRule, backtrack
from .step_length import MaxStepLength


@dataclass(frozen=True)
class _Parameters:
    """The constants of the rule.

    Attributes:
        memory: How many recent costs a step is compared with.
        sufficient_decrease: c.
        first_resolutions: The first step has the length max(1, this × the
            resolution), so that its curvature shows.
        growth: The factor on λ if g did not bend upward, or the step was too
            short to tell.
        min_contraction: Backtracking keeps λ ≥ this × the last trial's. At a
            kink, or where g is very steep, the curvature asks for far less.
        min_first_contraction: In the first search it keeps the length of a
            step ≥ this × the last trial's instead.
        max_step_size: λ ≤ this, which keeps products with it finite.
    """

    memory: int = 10
    sufficient_decrease: float = 1e-4
    first_resolutions: float = 1e6
    growth: float = 4.0
    min_contraction: float = 0.1
    min_first_contraction: float = 1e-2
    max_step_size: float = 1e300


_PARAMETERS = _Parameters()


@dataclass(frozen=True)
class AdaptiveStepSize(StepSizeRule):
    """Take λ from the curvature of g along the last step.

    This is a Barzilai-Borwein step that needs no vector transport: the long
    one, or the short one after a step that overshot. It is accepted if g + h
    falls enough below the highest of its last ten values, and shortened
    otherwise. So the cost may rise for a step, but never above its start.
    Nothing depends on the scale of the cost, and g need not be convex.
    """

    def _start(self, objective: Objective) -> "AdaptiveSearch":
        max_length = MaxStepLength(objective.geometry, objective.is_coercive)
        return AdaptiveSearch(objective, max_length)


class AdaptiveSearch(Direction):
    """Barzilai-Borwein steps with a nonmonotone safeguard."""

    def __init__(
        self, objective: Objective, max_length: MaxStepLength
    ) -> None:
        self.objective = objective
        self._max_length = max_length
        self._residual = 0.0
        self._guess = 0.0
        self._costs: collections.deque[float] = collections.deque(
            maxlen=_PARAMETERS.memory
        )

    def step(self, origin: Iterate) -> Step:
        self._costs.append(origin.cost)
        step = self._search(origin)
        self._guess = min(self._next_guess(step), _PARAMETERS.max_step_size)
        self._residual = slope = step.complete().gradient_norm
        if step.subgradient is not None:
            geometry = self.objective.geometry
            self._residual = geometry.norm(step.point, step.residual)
        fades = slope < origin.gradient_norm
        self._max_length.note(step.distance, step.curvature, fades)
        return step

    def _search(self, origin: Iterate) -> Step:
        guess = self._limit(origin, self._guess or self._first_guess(origin))
        return backtrack(
            self.objective, origin, guess, self._accepts, self._shorten
        )

    def _limit(self, origin: Iterate, step_size: float) -> float:
        # A step is no longer than λ times any subgradient at its origin.
        return self._max_length.limit(
            step_size,
            origin.point,
            origin.gradient,
            origin.gradient_norm,
            self._residual,
        )

    def _first_guess(self, origin: Iterate) -> float:
        if origin.curvature > 0:
            return 1 / origin.curvature
        slope = origin.gradient_norm or abs(origin.cost - origin.smooth_cost)
        length = max(1.0, _PARAMETERS.first_resolutions * origin.resolution)
        return min(length / slope, _PARAMETERS.max_step_size) if slope else 1.0

    def _next_guess(self, step: Step) -> float:
        curvature = step.curvature
        if curvature is None or curvature <= 0:
            return _PARAMETERS.growth * step.step_size
        if curvature * step.step_size <= 1:
            return 1 / curvature
        # After an overshoot, the short step damps what the long one excited.
        change = self.objective.geometry.norm(
            step.point, step.gradient_change()
        )
        steepness = max(curvature, change / step.distance)
        return curvature / steepness / steepness

    def _accepts(self, step: Step) -> bool:
        decrease = step.distance / step.step_size * step.distance
        margin = max(self._costs) - step.evaluate().cost
        margin -= _PARAMETERS.sufficient_decrease * decrease
        if margin >= 0 and self._guess:
            return True
        noise = self.objective.noise
        if not self._guess and abs(margin) <= noise(step.origin):
            # The cost cannot tell how wild the first guess is; gradients can.
            step.complete()
            return (step.curvature or 0.0) * step.step_size <= 2
        step.complete()
        return step.negligible or -margin <= noise(step.origin)

    def _shorten(self, step_size: float, step: Step | None) -> float:
        least = _PARAMETERS.min_contraction * step_size
        if step is None:
            return least
        if step.curvature is None or step.curvature * step_size <= 2:
            return step_size / 2
        if not self._guess:
            # Only a first guess can be wrong by any factor.
            least = (
                _PARAMETERS.min_first_contraction
                * step.distance
                / _slope(step)
            )
        return min(step_size / 2, max(1 / step.curvature, least))


def _slope(step: Step) -> float:
    """Return about how steep g and h are along a step, in all."""
    origin, target = step.origin, step.evaluate()
    before = origin.cost - origin.smooth_cost
    change = abs(target.cost - target.smooth_cost - before) / step.distance
    slope = origin.gradient_norm + (change if change < math.inf else 0.0)
    return slope or math.inf
