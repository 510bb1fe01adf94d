"""Bačák's cyclic proximal point method."""

import math
from collections.abc import Callable
from typing import Any

import pymanopt

from .._numerics import Point
from ..problem import ProximalProblem, summands_of
from .result import ProximalResult
from .running.objective import Objective
from .running.run import Callback, ProximalOptimizer, Run
from .steps.preconditioner import warn_of_preconditioner
from .steps.prescribed import PrescribedStepSize


class CyclicProximalPoint(ProximalOptimizer):
    r"""Minimise a sum by applying the prox of each summand in turn.

    One iteration is the cycle

    .. math::

        p^+ = \operatorname{prox}_{\lambda f_m} \circ \dots \circ
        \operatorname{prox}_{\lambda f_1}(p)

    over the summands of g, such as the squared distances to data points, and
    then those of h. It is due to Bačák (2014).
    The method is slow and has no certificate: ``gradient_norm`` is ``None``,
    and ``converged`` says only that the cost has stopped changing. Use it
    where h has no joint prox.

    Args:
        step_size: λ, as a number or a function of the iteration k = 0, 1, ….
            The default is 1 / (k + 1), rescaled if g = 0 and the weights or
            distances are far from 1. To reach the minimiser, the step sizes
            must have an infinite sum and their squares a finite one.
        callback: Gets the :class:`ProximalResult` so far after each cycle,
            and stops the run by returning ``True``.
        min_cost_change: Tolerance on the change of the cost in one cycle.
            The default is 1e-7 of the cost.
        **kwargs: Arguments of Pymanopt's ``Optimizer``, with the defaults of
            :class:`ProximalGradient`. ``min_gradient_norm`` has no effect.
    """

    def __init__(
        self,
        step_size: float | Callable[[int], float] | None = None,
        *,
        callback: Callback | None = None,
        min_cost_change: float | None = None,
        **kwargs: Any,
    ) -> None:
        tolerances = {"min_cost_change": min_cost_change or 0.0}
        super().__init__(callback=callback, tolerances=tolerances, **kwargs)
        self._is_relative = min_cost_change is None
        self._rule = (
            None if step_size is None else PrescribedStepSize(step_size)
        )

    def run(
        self,
        problem: ProximalProblem | pymanopt.Problem,
        *,
        initial_point: Point | None = None,
    ) -> ProximalResult:
        """Minimise g + h, where g is a sum of squared distances or zero.

        Args:
            problem: The problem.
            initial_point: Where to start. By default this is a random point,
                or one near the data if the smooth part has data.
        """
        objective = Objective(problem)
        summands_of(objective.smooth)
        if not objective.term.proxes or objective.geometry.missing_maps():
            raise TypeError(
                "CyclicProximalPoint needs the prox of every summand for the "
                "manifold's distance. Use AugmentedLagrangian, which takes "
                "every problem"
            )
        warn_of_preconditioner(objective)
        run = Run(
            self,
            objective,
            initial_point,
            with_gradient=False,
            chosen=self._rule is not None,
            step_size=repr(self._rule),
        )
        with run:
            run.require_start()
            run.record()
            run.check()
            unit, first = _unit(run), _finite_size(run.iterate.cost)
            while True:
                last, harmonic = run.iterate, unit / (run.iteration + 1)
                step_size = self._rule.at(run) if self._rule else harmonic
                run.check_step_size(step_size)
                point = _cycle(run, last.point, step_size)
                # Between several sets, a cycle may end outside all but one.
                iterate = objective.evaluate(point, feasible=False)
                distance = objective.geometry.dist(last.point, point)
                mapping = distance / step_size
                run.advance(iterate)
                run.record(gradient_mapping_norm=mapping, step_size=step_size)
                if self._is_relative:
                    size = max(_finite_size(iterate.cost), first / 100, 1e-300)
                    run.tolerances["min_cost_change"] = 1e-7 * size
                # Equal costs may be chance, or due to tiny steps. So the
                # decrease that the move promises must be small as well.
                change = abs(iterate.cost - last.cost)
                promise = mapping * mapping * max(step_size, harmonic)
                if distance > iterate.resolution or step_size < harmonic / 1e3:
                    promise += (iterate.resolution / step_size) ** 2 * harmonic
                    change += max(promise - change, 0.0)
                if distance <= iterate.resolution or step_size > 100 * unit:
                    if _is_held(run, min(step_size, unit)):
                        change = math.inf
                run.check(cost_change=change)
        return run.outcome()


def _finite_size(cost: float) -> float:
    return abs(cost) if math.isfinite(cost) else 0.0


def _unit(run: Run) -> float:
    """Return the λ at which the summands do most work, if it is far from 1."""
    objective, point = run.objective, run.iterate.point
    has_data = next(iter(summands_of(objective.smooth)), None) is not None
    if has_data or not 0 < abs(run.iterate.cost) < math.inf:
        return 1.0

    def work(power: int) -> float:
        step_size, dist = 10.0**power, objective.geometry.dist
        moves = (
            prox(point, step_size) for prox in objective.term.proxes or ()
        )
        return sum(dist(point, moved) ** 2 for moved in moves) / step_size

    if work(0) > max(work(-3), work(3)):
        return 1.0
    return 10.0 ** max(range(-30, 31), key=lambda k: (work(k), -abs(k)))


def _is_held(run: Run, step_size: float) -> bool:
    """Tell whether only the size of its steps keeps the point on a kink."""
    objective, iterate = run.objective, run.iterate
    point = _cycle(run, iterate.point, step_size / 1000)
    cost = objective.evaluate(point, feasible=False).cost
    return cost < iterate.cost - objective.rounding.noise(iterate)


def _cycle(run: Run, point: Point, step_size: float) -> Point:
    objective = run.objective
    for index, prox in enumerate(summands_of(objective.smooth)):
        point = prox(point, step_size)
        if index % 16 == 15:
            run.check_limits()
    for prox in objective.term.proxes or ():
        point = objective.call(prox, point, step_size)
    return point
