"""Newton steps for means and medians whose Hessian is nearly free."""

from .._numerics import Tangent
from ..optimizers.running.failures import BREAKDOWNS
from ..optimizers.running.iterate import Iterate
from ..optimizers.steps.adaptive import AdaptiveSearch
from ..optimizers.steps.moves import Move
from ..optimizers.steps.step import Step
from .sums import DistanceSum

_MAX_PRODUCTS = 20


class NewtonSearch(AdaptiveSearch):
    """The default rule, but with a Newton step tried first."""

    def _search(self, origin: Iterate) -> Step:
        evaluation, objective = origin.evaluation, self.objective
        assert isinstance(evaluation, DistanceSum)
        if evaluation.hessians and not objective.has_term:
            try:
                step = self._newton_step(origin)
                change = step.evaluate().cost - origin.cost
                if change <= step.slope / 10 + objective.rounding.noise(
                    origin
                ):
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
        move = Move(geometry, origin, step_size, direction, point)
        return Step(self.objective, move)

    def _direction(self, origin: Iterate) -> Tangent:
        """Solve Hess[direction] = -gradient by conjugate gradients."""
        assert isinstance(origin.evaluation, DistanceSum)
        point, inner = origin.point, self.objective.geometry.inner
        norm = origin.gradient_norm
        # Newton's own error is quadratic in the gradient; go no further.
        goal = max(
            1e-3 * norm * min(1.0, norm), 0.3 * self.run.tolerance.value
        )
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
