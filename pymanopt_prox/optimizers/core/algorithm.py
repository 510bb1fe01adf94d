"""The intrinsic Riemannian proximal gradient method (Algorithm 1)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt

from ..._numerics import Point
from ...geometry.core.lookup import geometry_of
from ...problem import ProximalProblem
from ...terms.base import Term, functions_of
from ..result import ProximalResult
from .adaptive import AdaptiveStepSize
from .budget import Budget
from .forward_backward import ForwardBackward
from .objective import Iterate, Objective
from .prescribed import PrescribedStepSize
from .run import Callback, ProximalOptimizer, Run
from .search import Direction, StepSizeRule, search_of
from .stopping import Judge, StoppingRule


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
        callback: Gets the :class:`ProximalResult` so far after each step, and
            stops the run by returning ``True``.
        min_gradient_mapping_norm: Tolerance on dist(p, p⁺) / λ.
        min_cost_change: Tolerance on the change of g + h in one step.
        **kwargs: Arguments of Pymanopt's ``Optimizer``. ``min_gradient_norm``
            is 1e-7 and ``max_iterations`` 5000; ``min_step_size`` (on λ) and
            ``max_cost_evaluations`` are off.
    """

    def __init__(
        self,
        step_size: StepSizeRule | float | Callable[[int], float] | None = None,
        *,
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
        self._rule = step_size

    def run(
        self,
        problem: ProximalProblem | pymanopt.Problem,
        *,
        initial_point: Point | None = None,
    ) -> ProximalResult:
        """Minimise g + h.

        Args:
            problem: The problem. A plain ``pymanopt.Problem`` means h = 0.
            initial_point: Where to start; by default, a random point.
        """
        # Every value is checked, so NumPy need not warn.
        with np.errstate(all="ignore"):
            objective = self._objective(*g_and_h(problem), self._begin())
            start = objective.start(initial_point)
            direction, stopping = self._method(objective, start)
            with Run(self, objective, start, **self._shown()) as run:
                run.begin(stopping)
                while True:
                    # Choose λ, and go to p⁺ = prox(exp(p, -λ grad g(p)), λ).
                    step = direction.step(run.iterate)
                    # End the run if grad g(p⁺) + log(p⁺, z) / λ is small.
                    run.conclude(step, stopping)
        return run.outcome()

    def _objective(
        self, smooth: pymanopt.Problem, term: Term | None, budget: Budget
    ) -> Objective:
        """Return g + h with its forward-backward operator."""
        geometry = geometry_of(smooth.manifold)
        geometry.require_geodesics()
        functions = () if term is None else functions_of(term)
        operator = ForwardBackward(geometry, *functions)
        return Objective(smooth, operator, budget)

    def _method(
        self, objective: Objective, start: Iterate
    ) -> tuple[Direction, Judge]:
        """Return what chooses the steps of a run, and what ends it."""
        stopping = StoppingRule(self._min_gradient_norm)
        return search_of(self._rule, objective), stopping

    def _shown(self) -> dict[str, Any]:
        """Return what the log and the messages show of the method."""
        chosen = not isinstance(self._rule, AdaptiveStepSize)
        return {"chosen": chosen, "step_size": repr(self._rule)}


def g_and_h(problem: Any) -> tuple[pymanopt.Problem, Term | None]:
    """Return g and h."""
    if isinstance(problem, ProximalProblem):
        return problem.smooth, problem.nonsmooth
    if not isinstance(problem, pymanopt.Problem):
        raise TypeError(
            "'problem' must be a ProximalProblem or a pymanopt.Problem, "
            f"got {type(problem).__name__}"
        )
    return problem, None
