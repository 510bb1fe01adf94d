"""Holds the change of g along a step against what the gradients predict."""

from typing import Protocol

from ..._numerics import EPSILON, Point
from ..running.failures import BREAKDOWNS, WRONG_GRADIENT, GaveUp
from ..running.iterate import Iterate
from ..running.objective import Objective


class Curve(Protocol):
    """What an audit reads of a step."""

    objective: Objective
    origin: Iterate
    slope: float
    negligible: bool

    def along(self, part: float) -> Point: ...

    def evaluate(self) -> Iterate: ...


def audit(step: Curve, bend: float) -> None:
    """Stop on a wrong gradient, and take note of noise in the cost.

    A clear mismatch has three causes: g is far from quadratic along the step,
    g is noisier than assumed, or the gradient is wrong. Only then do we spend
    evaluations, on finite differences that tell which.
    """
    rounding, origin = step.objective.rounding, step.origin
    gain = step.evaluate().smooth_cost - origin.smooth_cost
    mismatch = gain - step.slope - bend / 2
    excess = abs(mismatch) - 2 * abs(bend)
    if excess <= 0 or excess <= (noise := rounding.noise(origin)):
        return
    plausible = 1e3 * EPSILON * rounding.coarseness * rounding.cost_scale
    if abs(mismatch) > 10 * noise + plausible and not step.negligible:
        if origin.evaluation or not _is_noise(step, mismatch):
            return
    rounding.note_noise(4 * abs(mismatch))


def _is_noise(step: Curve, mismatch: float) -> bool:
    def gain(part: float) -> float:
        cost = step.objective.smooth_cost(step.along(part))
        return cost - step.origin.smooth_cost

    try:
        coarse, fine = ((gain(t) - gain(-t)) / (2 * t) for t in (0.37, 0.11))
        error = fine - step.slope
        if abs(error) < abs(mismatch) / 4:
            return False
        # Without noise, such short steps change g a thousand times less.
        jitter = max(abs(gain(t)) for t in (1e-4, -2e-4, 3e-4))
    except BREAKDOWNS:
        return False
    if not fine or jitter > (abs(mismatch) + abs(step.slope)) / 100:
        return True
    consistent = abs(coarse - fine) < abs(error) / 100
    if consistent and abs(error - mismatch) < abs(error) / 3:
        raise GaveUp(WRONG_GRADIENT)
    return abs(mismatch) <= 1e-6 * step.objective.rounding.cost_scale
