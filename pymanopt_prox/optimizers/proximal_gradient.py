"""The intrinsic Riemannian proximal gradient method."""

import math
from collections.abc import Callable
from typing import Any

import pymanopt

from .._numerics import Point
from ..problem import ProximalProblem
from ..terms.base import joint_prox
from .adaptive import AdaptiveStepSize
from .momentum import MomentumSearch
from .objective import Iterate
from .pivoting import objective_of
from .progress import Progress
from .result import ProximalResult
from .run import Callback, ProximalOptimizer, Run
from .step import Step
from .step_size import PrescribedStepSize, StepSizeRule


class ProximalGradient(ProximalOptimizer):
    r"""Minimise g + h by the intrinsic proximal gradient method.

    Each step is

    .. math::

        z = \exp_p(-\lambda \operatorname{grad} g(p)), \qquad
        p^+ = \operatorname{prox}_{\lambda h}(z).

    This is Algorithm 1 of Bergmann, Jasa, John and Pfeffer, *The Intrinsic
    Riemannian Proximal Gradient Method for Convex Optimization*. With g = 0 it
    is the proximal point method, and with h = 0 gradient descent.

    Args:
        step_size: λ, as a rule, a number or a function of the iteration
            k = 0, 1, …. The default is :class:`AdaptiveStepSize`.
        acceleration: Whether to add momentum along geodesics, which restarts
            when it stops paying. It takes two evaluations a step.
        callback: Gets the :class:`ProximalResult` so far after each step, and
            stops the run by returning ``True``.
        min_gradient_mapping_norm: Tolerance on dist(p, p⁺) / λ.
        min_cost_change: Tolerance on the change of g + h in one step.
        **kwargs: Arguments of Pymanopt's ``Optimizer``. The defaults are
            ``min_gradient_norm=1e-7`` and ``max_iterations=5000``;
            ``min_step_size`` (on λ) and ``max_cost_evaluations`` are off.
    """

    def __init__(
        self,
        step_size: StepSizeRule | float | Callable[[int], float] | None = None,
        *,
        acceleration: bool = False,
        callback: Callback | None = None,
        min_gradient_mapping_norm: float = 0.0,
        min_cost_change: float = 0.0,
        **kwargs: Any,
    ) -> None:
        tolerances = {
            "min_gradient_mapping_norm": min_gradient_mapping_norm,
            "min_cost_change": min_cost_change,
        }
        super().__init__(callback=callback, tolerances=tolerances, **kwargs)
        if step_size is None:
            step_size = AdaptiveStepSize()
        elif not isinstance(step_size, StepSizeRule):
            step_size = PrescribedStepSize(step_size)
        if acceleration not in (False, True):
            raise TypeError(
                f"'acceleration' must be True or False, got {acceleration!r}"
            )
        self._rule = step_size
        self._acceleration = bool(acceleration)

    def run(
        self,
        problem: ProximalProblem | pymanopt.Problem,
        *,
        initial_point: Point | None = None,
    ) -> ProximalResult:
        """Minimise g + h.

        Args:
            problem: The problem. A plain ``pymanopt.Problem`` means h = 0.
            initial_point: Where to start. By default this is a random point,
                or one near the data of a :class:`FrechetProblem`.
        """
        objective = objective_of(problem)
        joint_prox(objective.term)
        exp = objective.geometry.exp

        def take(origin: Iterate, step_size: float) -> Step:
            forward = exp(origin.point, -step_size * origin.gradient)
            point = objective.prox(forward, step_size)
            return Step(objective, origin, step_size, forward, point)

        run = Run(
            self,
            objective,
            initial_point,
            step_size=repr(self._rule),
            acceleration=self._acceleration,
        )
        search = self._rule._start(run, take, steady=self._acceleration)
        if self._acceleration:
            search = MomentumSearch(search)
        progress = Progress(objective, run.iterate)
        with run:
            _begin(run)
            while True:
                step = search.step(objective.origin(run.iterate))
                _conclude(run, step, progress)
        return run.result()


def _begin(run: Run) -> None:
    """Record the start, which has a certificate only if h = 0."""
    objective, start = run.objective, run.iterate
    if objective.has_term:
        run.record()
        run.check()
    else:
        run.record(gradient_norm=start.gradient_norm)
        floor = objective.floor(start, math.inf)
        run.check(gradient_norm=start.gradient_norm + floor)


def _conclude(run: Run, step: Step, progress: Progress) -> None:
    """Record a step, and stop the run if it is the last."""
    objective, step_size = run.objective, step.step_size
    target = step.evaluate()
    certificate, mapping = step.certificate(), step.distance / step_size
    change = target.cost - run.iterate.cost
    floor = objective.floor(target, step_size)
    if objective.is_exact(target):
        certificate = floor = 0.0
    run.advance(target)
    run.record(
        gradient_norm=certificate,
        gradient_mapping_norm=mapping,
        step_size=step_size,
    )
    run.check(
        gradient_norm=certificate + floor,
        gradient_mapping_norm=mapping + floor + target.resolution / step_size,
        cost_change=change,
    )
    progress.check(target, step_size, certificate, floor, step.negligible)
    objective.broke_down = False
