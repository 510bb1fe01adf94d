"""The default step size rule."""

import collections
import math
from dataclasses import dataclass

from ..running.iterate import Iterate
from ..running.run import Run
from .leash import Leash
from .movers import Mover
from .search import Search, StepSizeRule
from .step import Step

# A step is compared with the highest of this many recent costs.
_MEMORY = 10
_SUFFICIENT_DECREASE = 1e-4
# The factor on λ after a step along which g did not bend upward.
_GROWTH = 10.0


@dataclass(frozen=True)
class AdaptiveStepSize(StepSizeRule):
    """Take λ from the curvature of g along the last step.

    This is a Barzilai-Borwein step that needs no vector transport: the long
    one, or the short one after a step that overshot. It is accepted if g + h
    falls enough below the highest of its last ten values, and shortened
    otherwise. So the cost may rise for a step, but never above its start.
    Nothing depends on the scale of the cost, and g need not be convex.
    """

    def _start(self, run: Run, mover: Mover) -> Search:
        return AdaptiveSearch(run, mover)


class AdaptiveSearch(Search):
    """Barzilai-Borwein steps with a nonmonotone safeguard."""

    def __init__(self, run: Run, mover: Mover) -> None:
        super().__init__(run, mover)
        evaluation = run.iterate.evaluation
        is_intrinsic = bool(evaluation and evaluation.spread)
        self.leash = Leash(run.objective.geometry, is_intrinsic)
        self._guess: float | None = None
        self._costs: collections.deque[float] = collections.deque(
            maxlen=_MEMORY
        )

    def restart(self) -> None:
        self._guess = None
        self._costs.clear()

    def step(self, origin: Iterate) -> Step:
        self._costs.append(origin.cost)
        step = self._search(origin)
        self._guess = min(self._next_guess(step), 1e300)
        faded = step.evaluate().gradient_norm < origin.gradient_norm
        self.leash.note(step.curvature(), faded)
        return step

    def _search(self, origin: Iterate) -> Step:
        step_size = self._guess or self._first_guess(origin)
        if self.leash.may_hold(step_size * origin.gradient_norm):
            longest = self.leash.longest(origin.point, origin.gradient)
            step_size = min(step_size, longest)
        return self.backtrack(origin, step_size, self._accepts, self._shorten)

    def _first_guess(self, origin: Iterate) -> float:
        if origin.evaluation and origin.evaluation.stiffness > 0:
            return 1 / origin.evaluation.stiffness
        # A step of length one, whatever the scale of the cost.
        slope = origin.gradient_norm or abs(origin.cost - origin.smooth_cost)
        length = max(1.0, 1e6 * origin.resolution)
        return min(length / slope, 1e300) if slope else 1.0

    def _next_guess(self, step: Step) -> float:
        curvature = step.curvature()
        if curvature is None:
            # A longer step is the only way to see past the rounding.
            return 4 * step.step_size
        if curvature <= 0:
            return _GROWTH * step.step_size
        if curvature * step.step_size <= 1:
            return 1 / curvature
        # After an overshoot, the short step damps what the long one excited.
        steepness = max(curvature, step.steepness())
        return curvature / steepness / steepness

    def _accepts(self, step: Step) -> bool:
        mapping = step.distance / step.step_size
        decrease = _SUFFICIENT_DECREASE * mapping * step.distance
        margin = max(self._costs) - decrease - step.evaluate().cost
        noise = self.objective.rounding.noise
        if self._guess is None and abs(margin) <= noise(step.origin):
            # The cost cannot tell how wild the first guess is; gradients can.
            return (step.curvature() or 0.0) * step.step_size <= 2
        if margin >= 0:
            return True
        # This may be noise, which completing the step would measure.
        step.complete()
        return step.negligible or -margin <= noise(step.origin)

    def _shorten(self, step_size: float, step: Step | None) -> float:
        if step is None:
            return step_size / 10
        curvature = step.curvature()
        if curvature is None or curvature * step_size <= 2:
            return step_size / 2
        # At a kink, or where g is very steep, the estimate is far too
        # cautious. Only a first guess can be wrong by any factor.
        least = step_size / 10 if self._guess else self._least(step)
        return min(step_size / 2, max(1 / curvature, least))

    def _least(self, step: Step) -> float:
        """Return a λ large enough to go a fair part of the same way."""
        origin, target = step.origin, step.evaluate()
        term_change = (target.cost - target.smooth_cost) - (
            origin.cost - origin.smooth_cost
        )
        slope = origin.gradient_norm
        if math.isfinite(term_change):
            slope += abs(term_change) / step.distance
        return 1e-2 * step.distance / slope if slope else 0.0
