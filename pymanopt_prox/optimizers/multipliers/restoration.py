"""Minimises the violation alone, to find a feasible point or show none near.

This is the restoration phase of Wächter and Biegler (2006), with the sum of
the squared gaps as its cost.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

from ..._numerics import Point
from ...geometry.base import fixed_generator
from ...problem import ZeroProblem
from ..core.status import BREAKDOWNS, Limit
from ..objective import Objective
from .lagrangian import InnerResult, Lagrangian
from .subproblem import RelativeTolerance


@dataclass(frozen=True)
class _Parameters:
    """The constants of the phase.

    Attributes:
        weight: The factor on σ. It is so large that of every summand only its
            domain matters.
        accuracy: A round ends when the gradient has fallen to this share of
            its first size, or of its parts.
        gain: A round that leaves more than this share of the squared gaps has
            found a stationary point.
        nudges: That may be a saddle, so a random move of each of these
            lengths, in extents, comes before the verdict.
        rounds: The most rounds, each with the slopes measured anew.
    """

    weight: float = 1e30
    accuracy: float = 1e-8
    gain: float = 0.98
    nudges: tuple[float, ...] = (1e-3, 0.1, 1.0)
    rounds: int = 50


_PARAMETERS = _Parameters()


def restore(
    objective: Objective,
    lagrangian: Lagrangian,
    point: Point,
    is_feasible: Callable[[Point], bool],
) -> tuple[Point, bool]:
    """Return a feasible point if one is found, and whether none is near."""
    native, generator = objective.native, fixed_generator()
    # No evaluation of g is spent here, but time is.
    budget = dataclasses.replace(
        objective.budget, max_cost_evaluations=math.inf
    )
    zero = Objective(
        ZeroProblem(native.manifold), native, objective.operator, budget
    )
    sets = [
        dataclasses.replace(penalty, multiplier=None)
        for penalty in lagrangian.penalties
        if penalty.summand.is_set is not False
    ]
    nudges = list(_PARAMETERS.nudges)
    for _ in range(_PARAMETERS.rounds):
        if is_feasible(point):
            break
        zero.differentiate(here := zero.evaluate(point))
        gaps = Lagrangian(
            zero, lagrangian.kept, sets, here, _PARAMETERS.weight
        )
        goal = _PARAMETERS.gain * gaps.subproblem(here)[1].cost
        found = _descend(zero, gaps, point)
        while not found.iterate.cost < goal and nudges:
            length = nudges.pop(0) * gaps.length
            with contextlib.suppress(*BREAKDOWNS):
                vector = length * native.direction(point, generator)
                other = _descend(zero, gaps, native.retract(point, vector))
                found = other if other.iterate.cost < goal else found
        point = found.iterate.point
        if not found.iterate.cost < goal:
            # A run that was cut short has proved nothing.
            return point, bool(found.stop) and not is_feasible(point)
    return point, False


def _descend(zero: Objective, gaps: Lagrangian, point: Point) -> InnerResult:
    point = gaps.metric.operator.enter(point)
    subproblem, start = gaps.subproblem(zero.evaluate(point))
    norm = subproblem.geometry.native_norm(point, start.gradient)
    share = _PARAMETERS.accuracy
    bound = RelativeTolerance(share * norm, share, gaps.weights())
    inner = gaps.minimise(subproblem, start, bound, bound)
    if inner.stop and isinstance(inner.status, Limit):
        raise inner.stop
    return inner
