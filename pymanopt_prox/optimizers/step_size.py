"""What all step size rules share, and the prescribed one."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._checks import CallableError, check_positive
from .failures import BREAKDOWNS, NO_PROGRESS, NOT_FINITE, failure
from .objective import Iterate
from .run import Run
from .step import Step

TakeStep = Callable[[Iterate, float], Step]


class Search(abc.ABC):
    """The state of a step size rule during one run."""

    def __init__(self, run: Run, take: TakeStep) -> None:
        self.run = run
        self.objective = run.objective
        self.take = take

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
        while step_size >= smallest:
            self.run.check_step_size(step_size)
            step = None
            try:
                step = self.take(origin, step_size)
                if accepts(step):
                    step.complete()
                    return step
                step_size = shorten(step_size, step)
            except BREAKDOWNS:
                self.objective.broke_down = True
                if step is not None and step.negligible:
                    break
                step_size = shorten(step_size, None)
        raise failure(NOT_FINITE if self.objective.broke_down else NO_PROGRESS)


class StepSizeRule(abc.ABC):
    """An immutable choice of step sizes, whose state is a :class:`Search`."""

    @abc.abstractmethod
    def _start(self, run: Run, take: TakeStep, steady: bool) -> Search:
        """Begin a run; momentum needs ``steady`` steps, of about 1 / L."""


@dataclass(frozen=True, repr=False)
class PrescribedStepSize(StepSizeRule):
    """A constant, or a function of the iteration."""

    value: Any

    def __post_init__(self) -> None:
        if isinstance(self.value, StepSizeRule | type):
            raise TypeError(
                "'step_size' must be a number or a function of the iteration "
                f"here, got {self.value!r}"
            )
        if not callable(self.value):
            step_size = check_positive(self.value, "step_size")
            object.__setattr__(self, "value", step_size)

    def __repr__(self) -> str:
        return repr(self.value)

    def at(self, run: Run) -> float:
        """Return the step size for the next step of a run."""
        step_size = self.value
        if callable(step_size):
            step_size = step_size(run.iteration)
            try:
                name = f"step_size({run.iteration})"
                step_size = check_positive(step_size, name)
            except (TypeError, ValueError) as error:
                raise CallableError(str(error)) from None
        return step_size

    def _start(self, run: Run, take: TakeStep, steady: bool) -> Search:
        return _PrescribedSearch(run, take, self)


class _PrescribedSearch(Search):
    def __init__(
        self, run: Run, take: TakeStep, rule: PrescribedStepSize
    ) -> None:
        super().__init__(run, take)
        self._rule = rule

    def step(self, origin: Iterate) -> Step:
        step_size = self._rule.at(self.run)
        self.run.check_step_size(step_size)
        step = self.take(origin, step_size)
        step.complete()
        return step
