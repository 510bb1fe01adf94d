"""The intrinsic Riemannian proximal gradient method."""

import math
from collections.abc import Callable
from typing import Any

import pymanopt

from .._numerics import Point
from ..problem import ProximalProblem
from .result import ProximalResult
from .running.objective import Objective
from .running.run import Callback, ProximalOptimizer, Run
from .steps.adaptive import AdaptiveStepSize
from .steps.momentum import MomentumSearch
from .steps.movers import Mover, mover_of
from .steps.preconditioner import warn_of_preconditioner
from .steps.prescribed import PrescribedStepSize
from .steps.quasi_newton import QuasiNewtonSearch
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

    A convex function of the coordinates that has no such prox is taken in the
    tangent space, as in ManPG (Chen, Ma, So and Zhang, 2020).

    Args:
        step_size: λ, as a rule, a number or a function of the iteration
            k = 0, 1, …. The default is :class:`AdaptiveStepSize`.
        acceleration: With the default rule, ``None`` turns to quasi-Newton
            steps when plain ones are slow, ``True`` takes them from the start
            and ``False`` never. One iteration is then a burst of them and a
            plain step. With any other rule, ``True`` adds momentum, at two
            evaluations a step.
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
        acceleration: bool | None = None,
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
        if acceleration not in (None, False, True):
            raise TypeError(
                f"'acceleration' must be None, True or False, got "
                f"{acceleration!r}"
            )
        self._rule = step_size
        self._acceleration = (
            None if acceleration is None else bool(acceleration)
        )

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
        mover = mover_of(objective)
        run = Run(
            self,
            objective,
            initial_point,
            chosen=not isinstance(self._rule, AdaptiveStepSize),
            enter=mover.enter,
            **self._parameters(),
        )
        search = self._search(run, mover)
        with run:
            _begin(run)
            while True:
                _conclude(run, search.step(run.iterate))
        return run.outcome()

    def _parameters(self) -> dict[str, Any]:
        """Return what the log shows of the method."""
        return {
            "step_size": repr(self._rule),
            "acceleration": self._acceleration,
        }

    def _search(self, run: Run, mover: Mover) -> Search:
        """Return what chooses the steps of a run."""
        is_default = isinstance(self._rule, AdaptiveStepSize)
        if is_default and self._acceleration is not False:
            plain = self._plain_search(run, mover)
            return QuasiNewtonSearch(plain, eager=bool(self._acceleration))
        warn_of_preconditioner(run.objective)
        if self._acceleration:
            return MomentumSearch(search_of(self._rule, run, mover))
        return self._plain_search(run, mover)

    def _plain_search(self, run: Run, mover: Mover) -> Search:
        return search_of(self._rule, run, mover)


def _begin(run: Run) -> None:
    """Record the start, which has a certificate only if h = 0."""
    run.require_start()
    objective, start = run.objective, run.iterate
    if start.cost == math.inf:
        run.give_up_outside()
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


def _conclude(run: Run, step: Step) -> None:
    """Record a step, and stop the run if it is the last."""
    objective, step_size = run.objective, step.step_size
    target = step.evaluate()
    certificate, floor = step.certificate()
    mapping = step.distance / step_size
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
    run.progress.check(target, step_size, certificate, floor, step.negligible)
    objective.forget_breakdowns()
