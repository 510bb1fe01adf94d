"""Bačák's cyclic proximal point method."""

from collections.abc import Callable
from typing import Any

import pymanopt

from .._numerics import Point
from ..problem import ProximalProblem, summands_of
from .result import ProximalResult
from .running.objective import Objective
from .running.run import Callback, ProximalOptimizer, Run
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
            The default is 1 / (k + 1). To reach the minimiser, the step sizes
            must have an infinite sum and their squares a finite one.
        callback: Gets the :class:`ProximalResult` so far after each cycle,
            and stops the run by returning ``True``.
        min_cost_change: Tolerance on the change of the cost in one cycle.
        **kwargs: Arguments of Pymanopt's ``Optimizer``, with the defaults of
            :class:`ProximalGradient`. ``min_gradient_norm`` has no effect.
    """

    def __init__(
        self,
        step_size: float | Callable[[int], float] | None = None,
        *,
        callback: Callback | None = None,
        min_cost_change: float = 1e-7,
        **kwargs: Any,
    ) -> None:
        tolerances = {"min_cost_change": min_cost_change}
        super().__init__(callback=callback, tolerances=tolerances, **kwargs)
        self._rule = PrescribedStepSize(
            _harmonic if step_size is None else step_size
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
        run = Run(
            self,
            objective,
            initial_point,
            with_gradient=False,
            step_size=repr(self._rule),
        )
        with run:
            run.record()
            run.check()
            while True:
                last, step_size = run.iterate, self._rule.at(run)
                run.check_step_size(step_size)
                point = _cycle(run, last.point, step_size)
                # Between several sets, a cycle may end outside all but one.
                iterate = objective.evaluate(point, feasible=False)
                distance = objective.geometry.dist(last.point, point)
                run.advance(iterate)
                run.record(
                    gradient_mapping_norm=distance / step_size,
                    step_size=step_size,
                )
                if distance <= iterate.resolution and _is_held(run, step_size):
                    run.check()
                else:
                    run.check(cost_change=iterate.cost - last.cost)
        return run.result()


def _harmonic(iteration: int) -> float:
    return 1 / (iteration + 1)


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
        if index % 256 == 255:
            run.check_limits()
    for prox in objective.term.proxes:
        point = prox(point, step_size)
    return point
