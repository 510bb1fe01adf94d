"""Momentum along geodesics, with restarts."""

import math

from ..objective import Iterate, Objective
from ..status import BREAKDOWNS, Halt
from ..step import Step
from .search import Direction


class Momentum(Direction):
    """Steps from a point beyond the iterate, on the geodesic from the last.

    The weights are those of FISTA (Beck and Teboulle, 2009). A step that
    would raise the cost is replaced by a plain one, and a step that turns
    against the momentum resets it (O'Donoghue and Candès, 2015).
    """

    def __init__(self, objective: Objective, search: Direction) -> None:
        self._objective = objective
        self._search = search
        self._previous: Iterate | None = None
        self._age = 1.0

    def step(self, origin: Iterate) -> Step:
        age = (1 + math.sqrt(1 + 4 * self._age**2)) / 2
        weight = (self._age - 1) / age
        previous, self._previous, self._age = self._previous, origin, age
        if previous and weight:
            step = self._extrapolate(previous, origin, weight)
            if step:
                return step
            self._age = 1.0
        return self._search.step(origin)

    def _extrapolate(
        self, previous: Iterate, current: Iterate, weight: float
    ) -> Step | None:
        objective, geometry = self._objective, self._objective.geometry
        try:
            back = geometry.lift(current.point, previous.point)
            point = geometry.retract(current.point, -weight * back)
            ahead = objective.evaluate(point, feasible=False)
            objective.differentiate(ahead)
            step = self._search.step(ahead)
        except BREAKDOWNS:
            return None
        except Halt as halt:
            if halt.stop.status.is_limit:
                raise
            return None
        if step.evaluate().cost > current.cost + objective.noise(current):
            return None
        to_current = geometry.lift(step.point, current.point)
        if geometry.inner(step.point, step.back, to_current) < 0:
            self._age = 1.0
        return step
