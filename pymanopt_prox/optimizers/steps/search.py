"""What all step size rules share."""

import abc
from collections.abc import Callable

from ..running.failures import (
    BREAKDOWNS,
    NO_PROGRESS,
    NO_SOLUTION,
    NOT_FINITE,
    GaveUp,
    NoSolution,
)
from ..running.iterate import Iterate
from ..running.run import Run
from .movers import Mover
from .step import Step


class Search(abc.ABC):
    """The state of a step size rule during one run."""

    def __init__(self, run: Run, mover: Mover) -> None:
        self.run = run
        self.objective = run.objective
        self.mover = mover

    def take(self, origin: Iterate, step_size: float) -> Step:
        """Return a trial step, with nothing evaluated yet."""
        return Step(self.objective, self.mover(origin, step_size))

    def restart(self) -> None:  # noqa: B027
        """Forget the past, because g has changed."""

    @abc.abstractmethod
    def step(self, origin: Iterate) -> Step:
        """Return an accepted, completed step from a point."""

    def backtrack(
        self,
        origin: Iterate,
        step_size: float,
        accepts: Callable[[Step], bool],
        shorten: Callable[[float, Step | None], float],
    ) -> Step:
        """Shorten a step until it is accepted.

        ``shorten`` gets ``None`` for a trial that broke down.
        """
        # By then any step is below the resolution of any point but zero.
        smallest = max(1e-60 * step_size, 1e-300)
        failure = NO_PROGRESS
        while step_size >= smallest:
            self.run.check_step_size(step_size)
            step = None
            try:
                step = self.take(origin, step_size)
                if accepts(step):
                    step.complete()
                    return step
                step_size = shorten(step_size, step)
            except BREAKDOWNS as error:
                unsolved = isinstance(error, NoSolution)
                failure = NO_SOLUTION if unsolved else NOT_FINITE
                self.objective.broke_down = True
                if step is not None and step.negligible:
                    break
                step_size = shorten(step_size, None)
        raise GaveUp(failure)


class StepSizeRule(abc.ABC):
    """An immutable choice of step sizes, whose state is a :class:`Search`."""

    @abc.abstractmethod
    def _start(self, run: Run, mover: Mover) -> Search:
        """Begin a run."""


def search_of(rule: StepSizeRule, run: Run, mover: Mover) -> Search:
    """Return the state with which a rule begins a run."""
    return rule._start(run, mover)
