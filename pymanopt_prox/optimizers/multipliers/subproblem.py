"""What an inner run minimises, and how exactly."""

import copy
import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

from ..._linalg import norm
from ..._numerics import Array, Point, Tangent
from ...structure import Evaluation
from ...terms.box import Equality
from ...terms.summands import Summand
from ..objective import Iterate, Objective
from ..operators import Operator
from ..precision import Precision
from ..stopping.tolerance import Tolerance
from .penalties import Penalty, SplitPenalty, State

# A preconditioner is built anew after this many uses.
_LIFETIME = 20


@dataclass(kw_only=True)
class Augmented(Evaluation):
    """g plus all penalties at a point.

    Attributes:
        smooth: The iterate of g.
        states: Each penalty.
    """

    smooth: Iterate
    states: list[State]


def augmented(iterate: Iterate) -> Augmented:
    """Return the parts of an iterate of a subproblem."""
    return cast(Augmented, iterate.evaluation)


class Subproblem(Objective):
    """g plus the penalties, for fixed multipliers and parameters.

    Args:
        outer: Evaluates g.
        operator: That of the summands left in.
        summands: Those summands.
        penalties: One for each other summand.
        curvature: That of the penalties, roughly.
        is_isotropic: Whether all variables are known to have one unit.
    """

    def __init__(
        self,
        outer: Objective,
        operator: Operator,
        summands: list[Summand],
        penalties: list[Penalty],
        curvature: float,
        is_isotropic: bool,
    ) -> None:
        super().__init__(
            outer.smooth, outer.native, operator, outer.budget, summands
        )
        self.precision = Precision(outer.precision.coarseness)
        self.may_be_wrong = False
        self.is_isotropic = is_isotropic
        self._outer = outer
        self.penalties = penalties
        self._curvature = curvature

    def begin(self, smooth: Iterate) -> Iterate:
        """Return the iterate at a point where g is known."""
        start, value = self._augment(smooth), self.operator.value
        start.cost += value(start.point) if value else 0.0
        self.differentiate(start)
        self.precision.note_cost(start.smooth_cost)
        return start

    def gradient_with(self, states: list[State], point: Point) -> Array:
        """Return that of the Lagrangian for fixed multipliers, as numbers."""
        here = augmented(self._augment(Iterate(point, 0.0, 0.0, 0.0)))
        pairs = zip(here.states, states)
        here.states = [
            own._replace(multiplier=old.multiplier) for own, old in pairs
        ]
        here.smooth.gradient = self._outer.gradient(point)
        return self.native_coordinates(point, self.gradient(point, here))

    def held_at(self, iterate: Iterate) -> "Subproblem":
        """Return the subproblem in which no z may leave its present value."""
        other, states = copy.copy(self), augmented(iterate).states
        other.penalties = [
            dataclasses.replace(p, convex=Equality(s.nearest, s.nearest))
            if isinstance(p, SplitPenalty)
            else p
            for p, s in zip(self.penalties, states)
        ]
        return other

    def evaluate_smooth(self, point: Point) -> Iterate:
        return self._augment(self._outer.evaluate_smooth(point))

    def _augment(self, smooth: Iterate) -> Iterate:
        point, cost, states = smooth.point, smooth.smooth_cost, []
        for penalty in self.penalties:
            state = self.call(penalty.evaluate, penalty.summand.own(point))
            states.append(state)
            cost += state.value
        if not -math.inf < cost < math.inf:
            raise FloatingPointError(f"the augmented Lagrangian is {cost}")
        resolution, curvature = smooth.resolution, self._curvature
        if self.geometry is not self.native:
            resolution = self.resolution(point)
        found = Augmented(
            cost, None, curvature, 0.0, smooth=smooth, states=states
        )
        return Iterate(
            point, resolution, cost, cost, None, 0.0, curvature, found
        )

    def gradient(
        self, point: Point, evaluation: Evaluation | None = None
    ) -> Tangent:
        if isinstance(evaluation, Augmented):
            gradient = self._outer.differentiate(evaluation.smooth)
        else:
            gradient = self._outer.gradient(point)
            evaluation = augmented(
                self._augment(Iterate(point, 0.0, 0.0, 0.0))
            )
        for penalty, state in zip(self.penalties, evaluation.states):
            part = self.call(state.pullback, state.multiplier)
            gradient = penalty.summand.added_to(gradient, part)
        evaluation.gradient = gradient
        if self.geometry is self.native and self.native.mends_gradient:
            return gradient
        return self.tangent(point, gradient)

    def preconditioner(
        self, curvature: float
    ) -> Callable[[Point, Tangent], Tangent] | None:
        """Return a rough inverse of the Hessian, if some map has one."""
        able = [
            penalty
            for penalty in self.penalties
            if isinstance(penalty, SplitPenalty)
            and penalty.map.has_preconditioner
            and penalty.summand.factor is None
        ]
        if not (able and self.operator.takes_preconditioner):
            return None
        uses, inverse = itertools.count(), None

        def precondition(point: Point, vector: Tangent) -> Tangent:
            nonlocal inverse
            if not next(uses) % _LIFETIME or inverse is None:
                inverse = able[0].preconditioner(point, curvature)
            return inverse(point, vector)

        return precondition


class RelativeTolerance(Tolerance):
    """Asks for a share of what the update of y would add to the gradient.

    This is a relative error criterion (Eckstein and Silva, 2013). It also ends
    a run that slides off a saddle, as one does where the multipliers break a
    symmetry of the problem, because the gaps open on the way.

    Args:
        least: No less than this is asked for.
        share: That share.
        weights: For each penalty, about what one unit of its gaps adds.
    """

    def __init__(self, least: float, share: float, weights: list[Any]) -> None:
        super().__init__(least)
        self._share = share
        self._weights = weights

    def goal_at(self, iterate: Iterate) -> float:
        size = weighted_gaps(self._weights, iterate)
        return max(self._share * size, self.goal)


def weighted_gaps(weights: list[Any], iterate: Iterate) -> float:
    """Add up the norms of the gaps c - z, each entry times its weight."""
    size = 0.0
    for own, state in zip(weights, augmented(iterate).states):
        size += norm(own * (state.values - state.nearest))
    return size
