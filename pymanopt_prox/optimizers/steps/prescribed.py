"""Step sizes that the user prescribes."""

from dataclasses import dataclass
from typing import Any

from ..._checks import CallableError, check_positive
from ..running.failures import UsersError
from ..running.iterate import Iterate
from ..running.run import Run
from .movers import Mover
from .search import Search, StepSizeRule
from .step import Step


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
            try:
                step_size = step_size(run.iteration)
            except Exception as error:
                raise UsersError(error) from None
            try:
                name = f"step_size({run.iteration})"
                step_size = check_positive(step_size, name)
            except (TypeError, ValueError) as error:
                raise CallableError(str(error)) from None
        return step_size

    def _start(self, run: Run, mover: Mover) -> Search:
        return _PrescribedSearch(run, mover, self)


class _PrescribedSearch(Search):
    def __init__(
        self, run: Run, mover: Mover, rule: PrescribedStepSize
    ) -> None:
        super().__init__(run, mover)
        self._rule = rule

    def step(self, origin: Iterate) -> Step:
        step_size = self._rule.at(self.run)
        self.run.check_step_size(step_size)
        step = self.take(origin, step_size)
        step.complete()
        return step
