"""g plus the penalties, and the inner run that minimises it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._numerics import Point, Tangent
from ...geometry.lists import VectorList
from ...structure import Evaluation
from ...terms.summands import Summand
from ..core.objective import Iterate, Precision
from ..core.status import BREAKDOWNS, Limit, Status, Stop, raise_as_breakdown
from ..core.step import Certificate, Step
from ..direction import DefaultDirection
from ..metric import Metric
from ..objective import Objective
from ..operators import Operator
from ..panoc import WarmStart
from ..stopping.derivatives import audit_step
from ..stopping.rule import StoppingRule
from .penalties import Penalty, SplitPenalty, State

# A preconditioner is built anew after this many uses.
_LIFETIME = 20
# The most steps of an inner run, each of which may be a series of PANOC.
_MAX_STEPS = 30


@dataclass
class Augmented(Evaluation):
    """g plus all penalties at a point.

    Attributes:
        smooth: The iterate of g, unless g is left out.
        states: Each penalty.
    """

    smooth: Any = None
    states: list[State] = field(default_factory=list)


class Subproblem(Objective):
    """The augmented Lagrangian, for fixed multipliers and parameters.

    Args:
        outer: Evaluates g.
        operator: That of the summands left in.
        summands: Those summands.
        penalties: One for each other summand.
        curvature: That of the penalties, roughly.
        with_cost: Whether g counts; if not, the violation is minimised.
    """

    def __init__(
        self,
        outer: Objective,
        operator: Operator,
        summands: list[Summand],
        penalties: list[Penalty],
        curvature: float,
        *,
        with_cost: bool = True,
    ) -> None:
        super().__init__(
            outer.smooth, outer.native, operator, outer.budget, None, summands
        )
        self.precision = Precision(outer.precision.coarseness)
        self.penalties = penalties
        self._outer = outer if with_cost else None
        self._curvature = curvature
        # The copies of this objective for other metrics share this list.
        self._latest: list[State] = []

    def is_isotropic(self) -> bool:
        return bool(self.structure)

    def audit(self, step: Step) -> None:
        audit_step(step, can_probe=False)

    def begin(self, smooth: Iterate) -> Iterate:
        """Return the iterate at a point where g is known."""
        point, value = smooth.point, self.operator.value
        start = self._augment(point, self.resolution(point), smooth)
        start.cost += value(point) if value else 0.0
        self.differentiate(start)
        self.precision.largest_cost = abs(start.smooth_cost)
        return start

    def evaluate_smooth(self, point: Point, resolution: float) -> Iterate:
        outer = self._outer
        smooth = outer.evaluate_smooth(point, resolution) if outer else None
        return self._augment(point, resolution, smooth)

    def _states(self, point: Point) -> list[State]:
        try:
            return [p.evaluate(p.summand.own(point)) for p in self.penalties]
        except Exception as error:
            raise_as_breakdown(error)
            raise

    def _augment(
        self, point: Point, resolution: float, smooth: Iterate | None
    ) -> Iterate:
        cost = smooth.smooth_cost if smooth and self._outer else 0.0
        for state in (states := self._states(point)):
            cost += state.value
        if not -math.inf < cost < math.inf:
            raise FloatingPointError(f"the augmented Lagrangian is {cost}")
        found = Augmented(cost, None, self._curvature, 0.0, smooth, states)
        return Iterate(
            point, resolution, cost, cost, None, 0.0, self._curvature, found
        )

    def gradient(self, point: Point, evaluation: Any = None) -> Tangent:
        outer = self._outer
        states = evaluation.states if evaluation else self._states(point)
        if not outer:
            zero = self.native.manifold.zero_vector(point)
            gradient = self.native.as_tangent(zero, "the zero vector")
        elif evaluation:
            gradient = outer.differentiate(evaluation.smooth)
        else:
            gradient = outer.gradient(point)
        for penalty, state in zip(self.penalties, states):
            part = self.call(state.pullback, state.multiplier)
            if (factor := penalty.summand.factor) is None:
                gradient = gradient + part
            else:
                gradient = VectorList(gradient)
                gradient[factor] = gradient[factor] + part
        if evaluation:
            evaluation.gradient, self._latest[:] = gradient, states
        if self.geometry is self.native and self.native.mends_gradient:
            return gradient
        return self.tangent(point, gradient)

    def preconditioner(
        self, curvature: float
    ) -> Callable[[Point, Tangent], Tangent] | None:
        """Return a rough inverse of the Hessian, if some map has one."""
        operator, inverse, uses = self.operator, None, 0
        assert isinstance(operator, Operator)
        able = [
            (index, p)
            for index, p in enumerate(self.penalties)
            if isinstance(p, SplitPenalty)
            and p.map.has_preconditioner
            and p.summand.factor is None
        ]
        if not able or (operator.value and not operator.is_entrywise):
            return None
        index, penalty = able[0]

        def precondition(point: Point, vector: Tangent) -> Tangent:
            nonlocal inverse, uses
            if inverse is None or not uses % _LIFETIME:
                inverse = penalty.preconditioner(
                    self._latest[index], curvature
                )
            uses += 1
            return inverse(point, vector)

        return precondition


class InnerResult(NamedTuple):
    """How an inner run ended.

    Attributes:
        iterate: Its last iterate.
        certificate: The certificate there, unless no step was taken.
        stop: Why; ``None`` if it was cut short.
        warm_start: What it has learnt.
    """

    iterate: Iterate
    certificate: Certificate | None
    stop: Stop | None
    warm_start: WarmStart

    @property
    def status(self) -> Status | None:
        return self.stop.status if self.stop else None


def minimise(
    subproblem: Subproblem,
    start: Iterate,
    stopping: StoppingRule,
    metric: Metric,
    warm_start: WarmStart | None,
    curvature: float,
    is_enough: Callable[[Certificate], bool],
    interrupts: Callable[[Iterate], bool] | None = None,
) -> InnerResult:
    """Take the default rule's steps, until a verdict or ``is_enough``."""
    direction = DefaultDirection(
        subproblem,
        stopping,
        metric,
        acceleration=True,
        preconditioner=subproblem.preconditioner(curvature),
        warm_start=warm_start,
        interrupts=interrupts,
    )
    iterate, certificate, stop = start, None, None
    precision = subproblem.precision
    try:
        for _ in range(_MAX_STEPS):
            certificate = direction.step(iterate).certificate()
            iterate = certificate.iterate
            precision.largest_cost = max(
                precision.largest_cost, abs(iterate.cost)
            )
            stop = stopping.verdict(certificate)
            if is_enough(certificate) or stop:
                break
    except Stop as raised:
        stop = raised
    except BREAKDOWNS as error:
        stop = Stop.after(error)
    if stop and isinstance(stop.status, Limit) and not certificate:
        raise stop
    return InnerResult(iterate, certificate, stop, direction.warm_start)
