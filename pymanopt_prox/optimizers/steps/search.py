"""What all step size rules share."""

import abc
from collections.abc import Callable

from ..._numerics import TINY
from ..objective import Iterate, Objective
from ..status import BREAKDOWNS, Halt, Status, Stop
from ..step import Step

# With λ cut by this factor, a step is below the resolution of any point but
# zero.
_DEEPEST_CUT = 1e-60


class Direction(abc.ABC):
    """Whatever chooses the steps of one run."""

    @abc.abstractmethod
    def step(self, origin: Iterate) -> Step:
        """Return an accepted, completed step from a point."""

    def restart(self) -> None:  # noqa: B027
        """Forget what was learnt on the way, since the run has left it."""


class StepSizeRule(abc.ABC):
    """An immutable choice of step sizes."""

    @abc.abstractmethod
    def _start(self, objective: Objective) -> Direction:
        """Return the state of the rule for one run."""


def search_of(rule: StepSizeRule, objective: Objective) -> Direction:
    """Return the state with which a rule begins a run."""
    return rule._start(objective)


def backtrack(
    objective: Objective,
    origin: Iterate,
    step_size: float,
    accepts: Callable[[Step], bool],
    shorten: Callable[[float, Step | None], float],
    take: Callable[[Objective, Iterate, float], Step] = Step.take,
) -> Step:
    """Shorten a step until it is accepted.

    ``shorten`` gets ``None`` for a trial that broke down.
    """
    smallest, breakdown = None, None
    while step_size >= (smallest or TINY):
        if step_size < objective.budget.min_step_size:
            objective.budget.check(step_size)
        step = None
        try:
            step = take(objective, origin, step_size)
            if accepts(step):
                step.complete()
                step.breakdown = breakdown
                return step
            step_size = shorten(step_size, step)
        except BREAKDOWNS as error:
            breakdown = error
            if step is not None and step.negligible:
                break
            step_size = shorten(step_size, None)
        # A first guess can be wrong by any factor, so its cut does not count.
        smallest = smallest or max(_DEEPEST_CUT * step_size, TINY)
    raise Halt(
        Stop.after(breakdown) if breakdown else Stop(Status.NO_PROGRESS)
    )
