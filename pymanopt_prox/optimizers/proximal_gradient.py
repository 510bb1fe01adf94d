"""The intrinsic Riemannian proximal gradient method."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt

from .._numerics import Point, Tangent
from ..geometry import geometry_of
from ..geometry.attributes import preconditioner_of
from ..problem import ProximalProblem, g_and_h
from ..structure import proxes_of
from ..terms.base import Term
from ..terms.foreign import warn_of_inexact_proxes
from ..terms.summands import Summand, cycle_of
from .budget import Budget
from .metric import Metric
from .objective import Objective, native_geometry
from .operators import (
    has_operator,
    operator_for,
    refuse_flat_prox,
    whole_summands,
)
from .result import ProximalResult
from .run import Callback, ProximalOptimizer, Run
from .start import first_iterate, warn_if_flat
from .status import Status, Stop
from .step import Certificate
from .steps.adaptive import AdaptiveSearch, AdaptiveStepSize
from .steps.direction import DefaultDirection
from .steps.momentum import Momentum
from .steps.preconditioner import warn_of_preconditioner
from .steps.prescribed import PrescribedStepSize, StoresStepSize, is_schedule
from .steps.search import Direction, StepSizeRule, search_of
from .stopping.rule import Decision, Restart, StoppingRule, stopping_rule


class ProximalGradient(StoresStepSize, ProximalOptimizer):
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
        smooth, term = g_and_h(problem)
        objective = _objective(smooth, term, self._begin())
        rule, given = self._rule, self._given_tolerance()
        is_default = isinstance(rule, AdaptiveStepSize)
        # Every value is checked, so NumPy need not warn.
        with np.errstate(all="ignore"):
            start = first_iterate(objective, initial_point, term)
            if initial_point is None and given is None:
                warn_if_flat(objective, start)
            metric = Metric(objective, start.point, is_adjustable=is_default)
            stopping = stopping_rule(
                objective, start, given, metric, is_patient=is_schedule(rule)
            )
            direction = self._direction(objective, stopping, metric)
            shown = {
                "step_size": repr(rule),
                "acceleration": self._acceleration,
            }
            with Run(
                self, objective, start, chosen=not is_default, **shown
            ) as run:
                decision = _judge_start(run, objective, stopping)
                while True:
                    run.tolerances["min_gradient_norm"] = (
                        stopping.tolerance.value
                    )
                    origin, stop = run.iterate, None
                    match decision:
                        case Stop():
                            stop = decision
                        case Restart(iterate=origin):
                            direction.restart()
                    if stop := run.review(stop):
                        break
                    # Choose λ, and go to p⁺ = prox(exp(p, -λ grad g(p)), λ).
                    step = direction.step(origin)
                    # This is grad g(p⁺) + log(p⁺, z) / λ.
                    certificate = step.certificate()
                    change = abs(certificate.iterate.cost - run.iterate.cost)
                    run.advance(certificate.iterate)
                    run.record(
                        gradient_norm=certificate.norm,
                        gradient_mapping_norm=step.distance / step.step_size,
                        step_size=step.step_size,
                    )
                    decision = stopping.judge(certificate)
                    decision = self._with_other_tolerances(
                        decision, certificate, change
                    )
                run.finish(stop)
        warn_of_inexact_proxes(objective.summands)
        return run.result

    def _with_other_tolerances(
        self, decision: Decision, certificate: Certificate, change: float
    ) -> Decision:
        """Let those on the gradient mapping and the cost end a run as well."""
        step, tolerances = certificate.step, self._tolerances
        assert step
        if isinstance(decision, Stop) and decision.status.is_convergence:
            return decision
        mapping = (
            step.distance + certificate.iterate.resolution
        ) / step.step_size
        if (
            mapping + certificate.error
            < tolerances["min_gradient_mapping_norm"]
        ):
            return Stop(Status.GRADIENT_MAPPING_NORM)
        if change < tolerances["min_cost_change"]:
            return Stop(Status.COST_CHANGE)
        return decision

    def _direction(
        self,
        objective: Objective,
        stopping: StoppingRule,
        metric: Metric | None,
        plain: Callable[..., AdaptiveSearch] = AdaptiveSearch,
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


def _objective(
    smooth: pymanopt.Problem, term: Term | None, budget: Budget
) -> Objective:
    summands, concave = whole_summands(term)
    refuse_flat_prox(summands)
    if not has_operator(summands):
        raise TypeError(
            "ProximalGradient needs one term with a prox, for the "
            "manifold's distance or in its tangent spaces, and this one "
            f"has no joint prox. {advise(smooth, summands)}"
        )
    native = native_geometry(smooth, has_prox=bool(summands))
    operator = operator_for(native, summands)
    return Objective(smooth, native, operator, budget, summands, concave)


def _judge_start(
    run: Run, objective: Objective, stopping: StoppingRule
) -> Decision:
    """Record the start, and decide on it if that is possible."""
    start = run.iterate
    if start.cost == math.inf:
        # No way into the set was found. The result shows how far off it is.
        found = [s.relax(s.own(start.point)) for s in objective.summands]
        cost = start.smooth_cost + sum(own.value for own in found)
        run.iterate = dataclasses.replace(start, cost=cost)
        run.record(constraint_violation=max(own.violation for own in found))
        return Stop(Status.NO_SOLUTION)
    certificate = Certificate.at_start(objective, start)
    run.record(gradient_norm=certificate and certificate.norm)
    return stopping.judge(certificate) if certificate else None


def _usable_preconditioner(
    objective: Objective, acceleration: bool | None
) -> Callable[[Point, Tangent], Tangent] | None:
    if acceleration is False:
        warn_of_preconditioner(objective.smooth)
    elif not objective.operator.takes_preconditioner:
        reason = "it works only with terms that act on each entry"
        warn_of_preconditioner(objective.smooth, reason)
    else:
        return preconditioner_of(objective.smooth)
    return None


def advise(smooth: pymanopt.Problem, summands: list[Summand]) -> str:
    """Name the optimizers that take a term without a joint prox."""
    advice = "Use AugmentedLagrangian, which takes every problem"
    if proxes_of(smooth) is not None and cycle_of(summands):
        if not geometry_of(smooth.manifold).missing_maps():
            return f"{advice}, or the slower CyclicProximalPoint"
    return advice
