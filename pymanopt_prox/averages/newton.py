"""Newton steps for means and medians whose Hessian is nearly free."""

import contextlib

from .._numerics import Point, Tangent
from ..geometry import Geometry
from ..geometry.positive_definite import PositiveDefiniteGeometry
from ..optimizers.running.failures import BREAKDOWNS
from ..optimizers.running.iterate import Iterate
from ..optimizers.running.objective import Objective
from ..optimizers.steps.adaptive import AdaptiveSearch
from ..optimizers.steps.moves import Move
from ..optimizers.steps.step import Step
from .sums import DistanceSum

_MAX_PRODUCTS = 20


def newton_direction(
    geometry: Geometry,
    point: Point,
    evaluation: DistanceSum,
    gradient: Tangent,
    tolerance: float,
) -> tuple[Tangent, float]:
    """Solve Hess[direction] = -gradient, and return the residual's norm too.

    Unless the Hessian can do that itself, this is by conjugate gradients.
    """
    residual = search = -gradient
    (hessian, share), *others = evaluation.hessians
    if not others and (direction := hessian.solve(residual)) is not None:
        return share / evaluation.pull * direction, 0.0
    norm, inner = geometry.norm(point, gradient), geometry.inner
    direction, square = 0.0 * residual, norm * norm
    goal = _goal(norm, tolerance)
    for _ in range(_MAX_PRODUCTS):
        image = evaluation.hessian(search)
        curvature = inner(point, search, image)
        if not curvature > 0:
            break
        direction = direction + square / curvature * search
        residual = residual - square / curvature * image
        previous, square = square, inner(point, residual, residual)
        if square <= goal * goal:
            break
        search = residual + square / previous * search
    return direction, square**0.5


def _goal(norm: float, tolerance: float) -> float:
    # Newton's own error is quadratic in the gradient; go no further.
    return max(1e-3 * norm * min(1.0, norm), 0.5 * tolerance)


class NewtonSearch(AdaptiveSearch):
    """The default rule, but with a Newton step tried first."""

    def _search(self, origin: Iterate) -> Step:
        evaluation, objective = origin.evaluation, self.objective
        assert isinstance(evaluation, DistanceSum)
        if evaluation.hessians:
            solve = self._proximal if objective.has_term else self._smooth
            try:
                with contextlib.suppress(*BREAKDOWNS):
                    move, residual = solve(origin, evaluation)
                    if step := self._accept(move, residual, evaluation):
                        return step
            finally:
                # The Hessian is as large as the data; the iterate lives on.
                evaluation.hessians.clear()
        return super()._search(origin)

    def _accept(
        self, move: Move, residual: float, evaluation: DistanceSum
    ) -> Step | None:
        objective, origin = self.objective, move.origin
        self.run.check_step_size(move.step_size)
        distance, slope = move.measure()
        bound = residual + evaluation.remainder(distance, origin.gradient_norm)
        floor = objective.floor(origin, move.step_size)
        if bound + floor < self.run.tolerance.value:
            # The model is so close that another pass would only confirm it.
            point = move.point
            bend = (
                objective.geometry.inner(
                    origin.point, move.vector, evaluation.hessian(move.vector)
                )
                if objective.has_term
                else -slope
            )
            cost = origin.smooth_cost + slope + bend / 2
            value = objective.term.value(point)
            target = Iterate(
                point,
                objective.resolution(point),
                cost,
                cost + value,
                evaluation,
            )
            target.gradient_norm = origin.gradient_norm
            return _ProvedStep(objective, move, target, (bound, floor))
        step = Step(objective, move)
        ceiling = origin.cost + objective.rounding.noise(origin)
        if step.evaluate().cost > ceiling + (
            0 if objective.has_term else slope / 10
        ):
            return None
        step.complete()
        return step

    def _smooth(
        self, origin: Iterate, evaluation: DistanceSum
    ) -> tuple[Move, float]:
        geometry, point = self.objective.geometry, origin.point
        direction, residual = newton_direction(
            geometry,
            point,
            evaluation,
            origin.gradient,
            self.run.tolerance.value,
        )
        # The λ of a gradient step of the same length.
        step_size = geometry.norm(point, direction) / origin.gradient_norm
        if not step_size > 0:
            raise FloatingPointError("the Hessian is singular")
        end = geometry.exp(point, direction)
        return Move(geometry, origin, step_size, direction, end), residual

    def _proximal(
        self, origin: Iterate, evaluation: DistanceSum
    ) -> tuple[Move, float]:
        """Take the paper's steps on the quadratic model of g, plus h."""
        objective, start = self.objective, origin.point
        geometry = objective.geometry
        assert isinstance(geometry, PositiveDefiniteGeometry)
        point: Point = start
        gradient: Tangent = origin.gradient
        step_size, goal = 0.8 / evaluation.pull, 0.0
        for _ in range(2 * _MAX_PRODUCTS):
            forward = geometry.exp(point, -step_size * gradient)
            previous = point
            point = objective.call(objective.term.prox, forward, step_size)
            vector = geometry.log(start, point)
            model = origin.gradient + evaluation.hessian(vector)
            gradient = geometry.transport(start, point, model)
            pull = geometry.log(point, forward) / step_size
            residual, used = geometry.norm(point, gradient + pull), step_size
            mapping = geometry.norm(start, vector) / step_size
            goal = goal or _goal(mapping, self.run.tolerance.value)
            if residual <= goal:
                break
            # This is the short step of Barzilai and Borwein.
            back = geometry.log(point, previous)
            change = gradient + pull - back / step_size
            bend = -geometry.inner(point, change, back)
            if bend > 0:
                step_size = bend / geometry.inner(point, change, change)
                step_size = min(max(step_size, used / 4), 1 / evaluation.pull)
        return Move(geometry, origin, used, vector, point, pull), residual


class _ProvedStep(Step):
    """A last step, whose certificate is a bound and needs no pass."""

    def __init__(
        self,
        objective: Objective,
        move: Move,
        target: Iterate,
        certificate: tuple[float, float],
    ) -> None:
        super().__init__(objective, move, target)
        self._certificate = certificate

    def certificate(self) -> tuple[float, float]:
        return self._certificate

    def curvature(self) -> None:
        return None

    def complete(self) -> float:
        return 0.0
