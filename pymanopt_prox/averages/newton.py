"""Newton steps for means and medians whose Hessian is nearly free."""

import contextlib
import functools
from dataclasses import dataclass

from .._numerics import Point, Tangent
from ..geometry.positive_definite import PositiveDefiniteGeometry
from ..optimizers.conjugate_gradients import conjugate_gradients
from ..optimizers.objective import Iterate, Objective
from ..optimizers.operators import Move
from ..optimizers.status import BREAKDOWNS
from ..optimizers.step import Certificate, Step
from ..optimizers.steps.adaptive import AdaptiveSearch
from ..optimizers.steps.step_length import MaxStepLength
from ..optimizers.stopping.tolerance import Tolerance
from .sums import DistanceSum, pass_at


@dataclass(frozen=True)
class _Parameters:
    """The constants of the steps.

    Attributes:
        forcing: The model is solved to this share of the squared gradient,
            which is the order of Newton's own error.
        sufficient_decrease: The share of the slope that a step must gain.
        model_steps: The most proximal steps on the model.
        first_step_size: Their first λ, as a share of the largest.
        deepest_cut: The least factor from one λ to the next.
    """

    forcing: float = 1e-3
    sufficient_decrease: float = 0.1
    model_steps: int = 40
    first_step_size: float = 0.8
    deepest_cut: float = 0.25


_PARAMETERS = _Parameters()


class ProvedStep(Step):
    """A last step, whose certificate is a bound and needs no pass."""

    def __init__(
        self, step: Step, target: Iterate, bound: float, error: float
    ) -> None:
        vars(self).update(vars(step), target=target, back=-step.vector)
        self.residual = 0.0 * step.vector
        self._bounds = bound, error

    def certificate(self) -> Certificate:
        target = self.evaluate()
        return Certificate(
            self.objective, target, self.residual, *self._bounds, self
        )


class NewtonSearch(AdaptiveSearch):
    """The default rule, but with a Newton step tried first."""

    def __init__(
        self,
        objective: Objective,
        max_length: MaxStepLength,
        *,
        tolerance: Tolerance,
    ) -> None:
        super().__init__(objective, max_length)
        self._tolerance = tolerance

    def _goal(self, norm: float) -> float:
        newton = _PARAMETERS.forcing * norm * min(1.0, norm)
        return max(newton, self._tolerance.value / 2)

    def _search(self, origin: Iterate) -> Step:
        evaluation, has_term = pass_at(origin), self.objective.operator.value
        if evaluation.hessians:
            solve = self._proximal if has_term else self._smooth
            try:
                with contextlib.suppress(*BREAKDOWNS):
                    if step := self._accept(*solve(origin, evaluation)):
                        return step
            finally:
                # The Hessian is as large as the data; the iterate lives on.
                evaluation.hessians.clear()
        return super()._search(origin)

    def _accept(self, step: Step, residual: float) -> Step | None:
        objective, origin, point = self.objective, step.origin, step.point
        evaluation, value = pass_at(origin), objective.operator.value
        objective.budget.check(step.step_size)
        bound = residual + evaluation.remainder(
            step.distance, origin.gradient_norm
        )
        _, error = objective.measure(origin, origin.gradient, step.step_size)
        if bound + error < self._tolerance.value:
            # The model is so close that another pass would only confirm it.
            slope_change = -step.slope
            if value:
                image = evaluation.hessian(step.vector)
                slope_change = objective.geometry.inner(
                    origin.point, step.vector, image
                )
            cost = origin.smooth_cost + step.slope + slope_change / 2
            target = Iterate(
                point,
                objective.resolution(point),
                cost,
                cost + (value(point) if value else 0.0),
                step.vector * 0.0,
                curvature=origin.curvature,
                evaluation=evaluation,
            )
            proved = ProvedStep(step, target, bound, error)
            if self._tolerance.is_met(proved.certificate()):
                return proved
        ceiling = origin.cost + objective.noise(origin)
        if not value:
            ceiling += _PARAMETERS.sufficient_decrease * step.slope
        if step.evaluate().cost > ceiling:
            return None
        step.complete()
        return step

    def _smooth(
        self, origin: Iterate, evaluation: DistanceSum
    ) -> tuple[Step, float]:
        """Solve Hess[V] = -gradient; return the residual's norm too."""
        geometry, point = self.objective.geometry, origin.point
        norm, residual = origin.gradient_norm, 0.0
        (hessian, share), *others = evaluation.hessians
        vector = None if others else hessian.solve(-origin.gradient)
        if vector is not None:
            vector = share / evaluation.weight_sum * vector
        else:
            vector, residual = conjugate_gradients(
                evaluation.hessian,
                -origin.gradient,
                self._goal(norm) / norm,
                inner=functools.partial(geometry.inner, point),
            )
        # The λ of a gradient step of the same length.
        step_size = geometry.norm(point, vector) / norm
        if not step_size > 0:
            raise FloatingPointError("the Hessian is singular")
        end = geometry.exp(point, vector)
        return Step(
            self.objective, origin, step_size, Move(vector, end)
        ), residual

    def _proximal(
        self, origin: Iterate, evaluation: DistanceSum
    ) -> tuple[Step, float]:
        """Take the paper's steps on the quadratic model of g, plus h."""
        objective, start = self.objective, origin.point
        geometry = objective.geometry
        assert isinstance(geometry, PositiveDefiniteGeometry)
        assert objective.operator.prox
        point: Point = start
        gradient: Tangent = origin.gradient
        step_size = _PARAMETERS.first_step_size / evaluation.weight_sum
        goal = 0.0
        for _ in range(_PARAMETERS.model_steps):
            forward = geometry.exp(point, -step_size * gradient)
            previous = point
            point = objective.call(objective.operator.prox, forward, step_size)
            vector = geometry.log(start, point)
            model = origin.gradient + evaluation.hessian(vector)
            gradient = geometry.transport(start, point, model)
            subgradient = geometry.log(point, forward) / step_size
            residual = geometry.norm(point, gradient + subgradient)
            used = step_size
            mapping = geometry.norm(start, vector) / step_size
            goal = goal or self._goal(mapping)
            if residual <= goal:
                break
            # This is the short step of Barzilai and Borwein.
            back = geometry.log(point, previous)
            change = gradient + subgradient - back / step_size
            slope_change = -geometry.inner(point, change, back)
            if slope_change > 0:
                step_size = slope_change / geometry.inner(
                    point, change, change
                )
                step_size = min(
                    max(step_size, _PARAMETERS.deepest_cut * used),
                    1 / evaluation.weight_sum,
                )
        return Step(
            objective, origin, used, Move(vector, point, subgradient)
        ), residual
