"""Minimises the violation alone, to find a feasible point or show none near.

This is the restoration phase of Wächter and Biegler (2006), with the sum of
the squared gaps as its cost.
"""

import contextlib
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

from ..._numerics import Point
from ...geometry.base import fixed_generator
from ...terms.summands import Summand
from ..core.objective import Iterate
from ..core.status import BREAKDOWNS, Limit
from ..metric import Metric
from ..objective import Objective
from ..operators import operator_for
from ..stopping.rule import StoppingRule
from .penalties import Penalty
from .scaling import measure_scales
from .subproblem import Subproblem, minimise


@dataclass(frozen=True)
class _Parameters:
    """The constants of the phase.

    Attributes:
        weight: σ, in units of the slopes. It is so large that of every
            summand only its domain matters.
        accuracy: A round ends when the gradient has fallen to this share.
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
    rounds: int = 20


_PARAMETERS = _Parameters()


def restore(
    objective: Objective,
    kept: list[Summand],
    penalties: list[Penalty],
    smooth: Iterate,
    is_feasible: Callable[[Point], bool],
) -> tuple[Iterate, bool]:
    """Return a point of least violation, and whether that is proved local.

    Args:
        objective: Evaluates g.
        kept: The summands that stay in the subproblem.
        penalties: Those of the others.
        smooth: The iterate of g to start from.
        is_feasible: Tells when to stop.
    """
    native, nudges = objective.native, list(_PARAMETERS.nudges)
    operator, generator = operator_for(native, kept), fixed_generator()
    sets = [p for p in penalties if p.summand.is_set is not False]
    for _ in range(_PARAMETERS.rounds):
        if is_feasible(smooth.point):
            break
        scales = measure_scales(objective, smooth, sets, native)
        weighted = [
            dataclasses.replace(
                penalty,
                parameter=_PARAMETERS.weight / slopes.entries**2,
                multiplier=None,
            )
            for penalty, slopes in zip(sets, scales.slopes)
        ]
        subproblem = Subproblem(
            objective,
            operator,
            kept,
            weighted,
            _PARAMETERS.weight,
            with_cost=False,
        )
        first = subproblem.begin(smooth)
        found = _descend(subproblem, first, is_feasible)
        while not found.cost < _PARAMETERS.gain * first.cost and nudges:
            length = nudges.pop(0) * scales.length
            with contextlib.suppress(*BREAKDOWNS):
                vector = length * native.direction(found.point, generator)
                point = operator.enter(native.retract(found.point, vector))
                other = subproblem.begin(
                    dataclasses.replace(smooth, point=point)
                )
                other = _descend(subproblem, other, is_feasible)
                if other.cost < _PARAMETERS.gain * found.cost:
                    found = other
        try:
            end = objective.evaluate(found.point)
            objective.differentiate(end)
        except BREAKDOWNS:
            break
        smooth = end
        if not found.cost < _PARAMETERS.gain * first.cost:
            return smooth, not is_feasible(smooth.point)
    return smooth, False


def _descend(
    subproblem: Subproblem,
    start: Iterate,
    is_feasible: Callable[[Point], bool],
) -> Iterate:
    if not start.gradient_norm:
        return start
    norm = subproblem.geometry.native_norm(start.point, start.gradient)
    metric = Metric(subproblem, start.point, is_adjustable=True)
    stopping = StoppingRule(
        subproblem, start, _PARAMETERS.accuracy * norm, metric
    )
    inner = minimise(
        subproblem,
        start,
        stopping,
        metric,
        None,
        _PARAMETERS.weight,
        lambda certificate: is_feasible(certificate.iterate.point),
    )
    if inner.stop and isinstance(inner.stop.status, Limit):
        raise inner.stop
    return inner.iterate
