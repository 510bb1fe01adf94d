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
from ..objective import Objective
from ..status import BREAKDOWNS, Halt
from .lagrangian import InnerResult, Lagrangian, Outcome
from .subproblem import RelativeTolerance


@dataclass(frozen=True)
class _Parameters:
    """The constants of the phase.

    Attributes:
        weight: The factor on σ. It is so large that of every summand only its
            domain matters.
        accuracy: A round ends at a gradient ≤ this × its first size, or that
            of its parts.
        stationary_share: A round that leaves > this × the squared gaps has
            found a stationary point.
        nudges: That may be a saddle, so a random move of each of these
            lengths, in extents, comes before the verdict.
        max_rounds: Each round measures the slopes anew.
    """

    weight: float = 1e30
    accuracy: float = 1e-8
    stationary_share: float = 0.98
    nudges: tuple[float, ...] = (1e-3, 0.1, 1.0)
    max_rounds: int = 50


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
    for _ in range(_PARAMETERS.max_rounds):
        if is_feasible(point):
            break
        zero.differentiate(here := zero.evaluate(point))
        gaps = Lagrangian(
            zero, lagrangian.kept, sets, here, _PARAMETERS.weight
        )
        goal = _PARAMETERS.stationary_share * gaps.subproblem(here)[1].cost
        found = _descend(zero, gaps, point)
        while not found.iterate.cost < goal and nudges:
            length = nudges.pop(0) * gaps.length
            with contextlib.suppress(*BREAKDOWNS):
                moved = native.nearby(point, length, generator)
                other = _descend(zero, gaps, moved)
                found = other if other.iterate.cost < goal else found
        point = found.iterate.point
        if not found.iterate.cost < goal:
            # A run that was cut short has proved nothing.
            return (
                point,
                found.outcome is not Outcome.UNFINISHED
                and not is_feasible(point),
            )
    return point, False


def _descend(zero: Objective, gaps: Lagrangian, point: Point) -> InnerResult:
    point = gaps.metric.operator.enter(point)
    subproblem, start = gaps.subproblem(zero.evaluate(point))
    norm = subproblem.geometry.native_norm(point, start.gradient)
    share = _PARAMETERS.accuracy
    bound = RelativeTolerance(share * norm, share, gaps.weights())
    inner = gaps.minimise(subproblem, start, bound, bound)
    if inner.stop and inner.outcome is Outcome.INTERRUPTED:
        raise Halt(inner.stop)
    return inner
