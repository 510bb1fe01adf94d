"""The intrinsic Riemannian proximal gradient method."""

import math
from collections.abc import Callable
from typing import Any

import pymanopt

from .._numerics import Point
from ..problem import ProximalProblem
from ..terms.base import joint_prox
from .result import ProximalResult
from .running.objective import Objective
from .running.progress import Progress
from .running.run import Callback, ProximalOptimizer, Run
from .steps.adaptive import AdaptiveStepSize
from .steps.momentum import MomentumSearch
from .steps.moves import mover_of
from .steps.prescribed import PrescribedStepSize
from .steps.search import Search, StepSizeRule, search_of
from .steps.step import Step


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
        **kwargs: Arguments of Pymanopt's ``Optimizer``. A given
            ``min_gradient_norm`` is absolute. The default is 1e-7, tighter for
            a small problem and looser where rounding forces it.
            ``max_iterations`` is 5000; ``min_step_size`` (on λ) and
            ``max_cost_evaluations`` are off.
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
                or one near the data if the smooth part has data.
        """
        objective = Objective(problem)
        objective.geometry.require_geodesics()
        joint_prox(objective.term)
        run = Run(
            self,
            objective,
            initial_point,
            chosen=not isinstance(self._rule, AdaptiveStepSize),
            step_size=repr(self._rule),
            acceleration=self._acceleration,
        )
        search = self._search(run)
        progress = Progress(objective, run.iterate)
        with run:
            _begin(run)
            while True:
                _conclude(run, search.step(run.iterate), progress)
        return run.outcome()

    def _search(self, run: Run) -> Search:
        """Return what chooses the steps of a run."""
        mover = mover_of(run.objective)
        search = search_of(self._rule, run, mover, steady=self._acceleration)
        return MomentumSearch(search) if self._acceleration else search


def _begin(run: Run) -> None:
    """Record the start, which has a certificate only if h = 0."""
    run.require_start()
    objective, start = run.objective, run.iterate
    if objective.has_term:
        run.record()
        run.check()
    else:
        run.record(gradient_norm=start.gradient_norm)
        floor = objective.floor(start, math.inf)
        # A gradient far too small to change the cost may be all rounding.
        stuck = start.gradient_norm * start.resolution < 1e-26 * abs(
            start.cost
        )
        run.tolerance.adapt(start, start.gradient_norm, floor, stuck)
        run.check(gradient_norm=start.gradient_norm + floor)


def _conclude(run: Run, step: Step, progress: Progress) -> None:
    """Record a step, and stop the run if it is the last."""
    objective, step_size = run.objective, step.step_size
    target = step.evaluate()
    (certificate, floor), mapping = (
        step.certificate(),
        step.distance / step_size,
    )
    change = target.cost - run.iterate.cost
    run.tolerance.gauge.note(step.distance, step.curvature())
    run.advance(target)
    run.record(
        gradient_norm=certificate,
        gradient_mapping_norm=mapping,
        step_size=step_size,
    )
    stuck = step.negligible or step.distance < 100 * target.resolution
    run.tolerance.adapt(target, certificate, floor, stuck)
    run.check(
        gradient_norm=certificate + floor,
        gradient_mapping_norm=mapping + floor + target.resolution / step_size,
        cost_change=change,
    )
    progress.check(target, step_size, certificate, floor, step.negligible)
    objective.forget_breakdowns()
