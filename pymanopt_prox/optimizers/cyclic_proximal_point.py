"""Bačák's cyclic proximal point method."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymanopt

from .._numerics import TINY, TOLERANCE, Point
from ..problem import ProximalProblem, ZeroProblem, g_and_h
from ..structure import proxes_of
from ..terms.base import Term, summands_of
from ..terms.summands import Summand, cycle_of, value_of
from .budget import Budget
from .objective import Iterate, Objective, native_geometry
from .operators import Operator
from .result import ProximalResult
from .run import Callback, ProximalOptimizer, Run
from .start import first_iterate
from .status import Status, Stop
from .steps.preconditioner import warn_of_preconditioner
from .steps.prescribed import PrescribedStepSize, StoresStepSize


@dataclass(frozen=True)
class _Parameters:
    """The constants of the method.

    Attributes:
        min_cost_share: The default tolerance follows the cost down to this ×
            the first.
        short_factor: A λ < the default / this is checked against rounding, and
            a trial cycle takes λ / this.
        long_factor: A λ > this × the default is checked by such a cycle.
        max_exponent: The default λ is sought up to this power of ten.
        check_interval: The limits are looked at after this many proxes.
    """

    min_cost_share: float = 0.01
    short_factor: float = 1e3
    long_factor: float = 100.0
    max_exponent: int = 30
    check_interval: int = 16


_PARAMETERS = _Parameters()


class CyclicProximalPoint(StoresStepSize, ProximalOptimizer):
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
        smooth, term = g_and_h(problem)
        objective = _Cycles(smooth, term, self._begin())
        warn_of_preconditioner(objective.smooth)
        rule, budget = self._rule, objective.budget
        shown: dict[str, Any] = {
            "chosen": rule is not None,
            "step_size": repr(rule),
        }
        with np.errstate(all="ignore"):
            # Between several sets, a cycle may end outside all but one.
            start = first_iterate(
                objective,
                initial_point,
                term,
                must_enter=len(objective.proxes) == 1,
            )
            with Run(self, objective, start, **shown) as run:
                run.record()
                stop, unit = run.review(), objective.unit(start)
                while not stop:
                    last = run.iterate
                    harmonic = unit / (budget.iterations + 1)
                    step_size = rule.at(budget) if rule else harmonic
                    budget.check(step_size)
                    run.advance(objective.cycle(last.point, step_size))
                    way = objective.geometry.dist(
                        last.point, run.iterate.point
                    )
                    run.record(
                        gradient_mapping_norm=way / step_size,
                        step_size=step_size,
                    )
                    if self._is_relative:
                        tolerance = _relative(start.cost, run.iterate.cost)
                        run.tolerances["min_cost_change"] = tolerance
                    change = objective.change(
                        last, run.iterate, way, step_size, harmonic, unit
                    )
                    is_met = change < run.tolerances["min_cost_change"]
                    stop = run.review(
                        Stop(Status.COST_CHANGE) if is_met else None
                    )
                run.finish(stop)
        return run.result


def _relative(first: float, cost: float) -> float:
    sizes = abs(cost), _PARAMETERS.min_cost_share * abs(first), TINY
    return TOLERANCE * max(size for size in sizes if size < math.inf)


class _Cycles(Objective):
    """g + h as the proxes of its summands, with no gradient."""

    def __init__(
        self, smooth: pymanopt.Problem, term: Term | None, budget: Budget
    ) -> None:
        if proxes_of(smooth) is None:
            raise TypeError(
                "This optimizer needs the prox of every summand, so the "
                "smooth part of 'problem' must be a FrechetProblem or a bare "
                "manifold. For any other, use ProximalGradient, or "
                "AugmentedLagrangian for a sum of terms"
            )
        native = native_geometry(smooth, has_prox=True)
        summands = [] if term is None else summands_of(term)
        proxes = cycle_of(summands)
        if proxes is None or native.missing_maps():
            raise TypeError(
                "CyclicProximalPoint needs the prox of every summand for the "
                "manifold's distance. Use AugmentedLagrangian, which takes "
                "every problem"
            )
        self.proxes = proxes
        operator = Operator(
            native, Summand(native, value_of(summands), self._of_term)
        )
        super().__init__(smooth, native, operator, budget)

    def _of_term(self, point: Point, step_size: float) -> Point:
        for prox in self.proxes:
            point = self.call(prox, point, step_size)
        return point

    def cycle(self, point: Point, step_size: float) -> Iterate:
        """Apply every prox once, and evaluate the end."""
        for index, prox in enumerate(proxes_of(self.smooth) or (), 1):
            point = prox(point, step_size)
            if not index % _PARAMETERS.check_interval:
                self.budget.check()
        return self.evaluate(self._of_term(point, step_size), feasible=False)

    def unit(self, start: Iterate) -> float:
        """Return the λ at which the summands do most work, if far from 1."""
        point, dist = start.point, self.geometry.dist
        has_data = not isinstance(self.smooth, ZeroProblem)
        if has_data or not 0 < abs(start.cost) < math.inf:
            return 1.0

        def work(step_size: float) -> float:
            ends = (prox(point, step_size) for prox in self.proxes)
            return sum(dist(point, end) ** 2 for end in ends) / step_size

        if work(1.0) > max(
            work(1 / _PARAMETERS.short_factor), work(_PARAMETERS.short_factor)
        ):
            return 1.0
        powers = range(-_PARAMETERS.max_exponent, _PARAMETERS.max_exponent + 1)
        return 10.0 ** max(powers, key=lambda k: (work(10.0**k), -abs(k)))

    def change(
        self,
        last: Iterate,
        iterate: Iterate,
        way: float,
        step_size: float,
        harmonic: float,
        unit: float,
    ) -> float:
        """Return the change of the cost in a cycle, or what it hides.

        Equal costs may be chance, or due to tiny steps. So the decrease that
        the move promises counts as well.
        """
        change, far = abs(iterate.cost - last.cost), _PARAMETERS.short_factor
        has_moved = way > iterate.resolution
        if has_moved or step_size < harmonic / far:
            promise = (way / step_size) ** 2 * max(step_size, harmonic)
            promise += (iterate.resolution / step_size) ** 2 * harmonic
            change += max(promise - change, 0.0)
        if not has_moved or step_size > _PARAMETERS.long_factor * unit:
            # Only the size of its steps may keep the point on a kink.
            trial = self.cycle(iterate.point, min(step_size, unit) / far)
            if trial.cost < iterate.cost - self.noise(iterate):
                return math.inf
        return change
