"""Newton steps for means and medians whose Hessian is nearly free."""

from dataclasses import dataclass

from .._numerics import Tangent
from .adaptive import AdaptiveSearch, AdaptiveStepSize, SteadySearch
from .failures import BREAKDOWNS
from .objective import Iterate
from .run import Run
from .step import Step
from .step_size import Search, TakeStep

_MAX_PRODUCTS = 20


@dataclass(frozen=True)
class NewtonStepSize(AdaptiveStepSize):
    """The default rule, but with a Newton step tried first (private)."""

    def _start(self, run: Run, take: TakeStep, steady: bool) -> Search:
        return (SteadySearch if steady else _NewtonSearch)(run, take)


class _NewtonSearch(AdaptiveSearch):
    def _search(self, origin: Iterate) -> Step:
        evaluation, objective = origin.evaluation, self.objective
        if evaluation and evaluation.hessians and not objective.has_term:
            try:
                step = self._newton_step(origin)
                change = step.evaluate().cost - origin.cost
                if change <= step.slope / 10 + objective.noise(origin):
                    step.complete()
                    return step
            except BREAKDOWNS:
                pass
        return super()._search(origin)

    def _newton_step(self, origin: Iterate) -> Step:
        geometry = self.objective.geometry
        direction = self._direction(origin)
        # The λ of a gradient step of the same length.
        length = geometry.norm(origin.point, direction)
        step_size = length / origin.gradient_norm
        if not step_size > 0:
            raise FloatingPointError("the Hessian is singular")
        self.run.check_step_size(step_size)
        point = geometry.exp(origin.point, direction)
        return Step(self.objective, origin, step_size, point, point, direction)

    def _direction(self, origin: Iterate) -> Tangent:
        """Solve Hess[direction] = -gradient by conjugate gradients."""
        assert origin.evaluation
        point, inner = origin.point, self.objective.geometry.inner
        norm = origin.gradient_norm
        # Newton's own error is quadratic in the gradient; go no further.
        goal = max(1e-3 * norm * min(1.0, norm), 0.3 * self.run.tolerance)
        residual = search = -origin.gradient
        direction, square = 0.0 * residual, norm * norm
        for _ in range(_MAX_PRODUCTS):
            image = origin.evaluation.hessian(search)
            curvature = inner(point, search, image)
            if not curvature > 0:
                break
            direction = direction + square / curvature * search
            residual = residual - square / curvature * image
            previous, square = square, inner(point, residual, residual)
            if square <= goal * goal:
                break
            search = residual + square / previous * search
        # The Hessian is as large as the data, and the iterate lives on.
        origin.evaluation.hessians.clear()
        return direction
