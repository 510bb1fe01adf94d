"""The intrinsic Riemannian proximal gradient method."""

import math
from collections.abc import Callable
from typing import Any, NoReturn

import pymanopt

from .._numerics import Point
from .._warnings import warn
from ..geometry.attributes import preconditioner_of
from ..problem import ProximalProblem, ZeroProblem
from ..structure import proxes_of
from ..terms.base import Term
from ..terms.foreign import warn_of_inexact_proxes
from ..terms.summands import Summand, cycle_of, summands_of
from .core import algorithm as core
from .core.adaptive import AdaptiveStepSize
from .core.budget import Budget
from .core.objective import Iterate
from .core.prescribed import PrescribedStepSize
from .core.run import Callback
from .core.search import Direction, StepSizeRule, search_of
from .core.status import Stop
from .direction import DefaultDirection
from .metric import Metric
from .momentum import Momentum
from .objective import Objective, native_geometry
from .operators import has_operator, operator_for
from .preconditioner import warn_of_preconditioner
from .result import ProximalResult
from .step_length import BoundedSearch
from .stopping.messages import Diagnosis
from .stopping.rule import StoppingRule
from .stopping.tolerance import tolerance_for


class ProximalGradient(core.ProximalGradient):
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
            and ``False`` never. One iteration is then a series of them and a
            plain step. With any other rule, ``True`` adds momentum, at two
            evaluations a step.
        callback: Gets the :class:`ProximalResult` so far after each step, and
            stops the run by returning ``True``.
        min_gradient_mapping_norm: Tolerance on dist(p, p⁺) / λ.
        min_cost_change: Tolerance on the change of g + h in one step.
        **kwargs: Arguments of Pymanopt's ``Optimizer``. A given
            ``min_gradient_norm`` is absolute. The default is 1e-7, and tighter
            for a problem or a variable in small units.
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
        super().__init__(
            step_size,
            callback=callback,
            min_gradient_mapping_norm=min_gradient_mapping_norm,
            min_cost_change=min_cost_change,
            **kwargs,
        )
        if acceleration not in (None, False, True):
            raise TypeError(
                f"'acceleration' must be None, True or False, got "
                f"{acceleration!r}"
            )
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
        result = super().run(problem, initial_point=initial_point)
        smooth, term = core.g_and_h(problem)
        if result.cost == math.inf:
            _relax(result, smooth, term)
        warn_of_inexact_proxes(summands_of(term) if term else [])
        return result

    def _objective(
        self, smooth: pymanopt.Problem, term: Term | None, budget: Budget
    ) -> Objective:
        summands = [] if term is None else summands_of(term)
        if not has_operator(summands):
            raise TypeError(
                "ProximalGradient needs one term with a prox, for the "
                "manifold's distance or in its tangent spaces, and this one "
                f"has no joint prox. {advise(smooth, summands)}"
            )
        native = native_geometry(smooth)
        operator = operator_for(native, summands)
        return Objective(smooth, native, operator, budget, term, summands)

    def _method(
        self, objective: Any, start: Iterate
    ) -> tuple[Direction, StoppingRule]:
        rule = self._rule
        is_default = isinstance(rule, AdaptiveStepSize)
        metric = Metric(objective, start.point, is_adjustable=is_default)
        stopping = stopping_rule(
            objective, start, self._given_tolerance(), metric, rule
        )
        if start.cost == math.inf:
            return _Outside(), stopping
        return self._direction(objective, stopping, metric), stopping

    def _direction(
        self,
        objective: Objective,
        stopping: StoppingRule,
        metric: Metric | None,
        plain: Callable[..., BoundedSearch] = BoundedSearch,
    ) -> Direction:
        """Return what chooses the steps for an objective."""
        if not isinstance(self._rule, AdaptiveStepSize):
            warn_of_preconditioner(objective.smooth)
            search = search_of(self._rule, objective)
            return (
                Momentum(objective, search) if self._acceleration else search
            )
        function = _usable_preconditioner(objective, self._acceleration)
        return DefaultDirection(
            objective,
            stopping,
            metric,
            acceleration=True if function else self._acceleration,
            preconditioner=function,
            plain=plain,
        )

    def _shown(self) -> dict[str, Any]:
        return {**super()._shown(), "acceleration": self._acceleration}


class _Outside:
    """Ends a run whose start could not be brought into the set."""

    def step(self, origin: Iterate) -> NoReturn:
        raise Stop(Diagnosis.NO_SOLUTION)


def _relax(
    result: ProximalResult, smooth: pymanopt.Problem, term: Any
) -> None:
    """Show the cost and the violation of a point outside the set."""
    found = [s.relax(s.own(result.point)) for s in summands_of(term)]
    result.cost = float(smooth.cost(result.point)) + sum(
        f.value for f in found
    )
    result.constraint_violation = max(f.violation for f in found)


def _usable_preconditioner(
    objective: Objective, acceleration: bool | None
) -> Any:
    if acceleration is False:
        warn_of_preconditioner(objective.smooth)
    elif not objective.operator.takes_preconditioner:
        reason = "it works only with terms that act on each entry"
        warn_of_preconditioner(objective.smooth, reason)
    else:
        return preconditioner_of(objective.smooth)
    return None


def stopping_rule(
    objective: Objective,
    start: Iterate,
    given: float | None,
    metric: Metric,
    rule: StepSizeRule | None,
) -> StoppingRule:
    """Return what ends a run, for the user's tolerance and step size."""
    if given is None:
        warn_if_flat(objective, start)
    bound = tolerance_for(given, objective, start, metric)
    is_schedule = isinstance(rule, PrescribedStepSize) and callable(rule.value)
    return StoppingRule(
        objective, start, bound, metric, is_patient=is_schedule
    )


def warn_if_flat(objective: Objective, start: Iterate) -> None:
    """Warn if a random start is stationary, which only a plateau explains."""
    if (
        objective.has_random_start
        and not (
            start.gradient_norm or isinstance(objective.smooth, ZeroProblem)
        )
        and objective.native.manifold.dim
        and all(summand.is_set for summand in objective.summands)
    ):
        warn(
            "The cost is flat at the random start: its gradient is exactly "
            "zero there. Give an 'initial_point' where it is not"
        )


def advise(smooth: pymanopt.Problem, summands: list[Summand]) -> str:
    """Name the optimizers that take a term without a joint prox."""
    advice = "Use AugmentedLagrangian, which takes every problem"
    if proxes_of(smooth) is not None and cycle_of(summands):
        if not native_geometry(smooth).missing_maps():
            return f"{advice}, or the slower CyclicProximalPoint"
    return advice
