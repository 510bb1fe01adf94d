"""Step sizes that the user prescribes."""

from dataclasses import dataclass
from typing import Any

from ..._checks import CallableError, check_positive
from .budget import Budget
from .objective import Iterate, Objective
from .search import StepSizeRule
from .status import UsersError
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

    def at(self, budget: Budget) -> float:
        """Return the step size for the next step of a run."""
        step_size = self.value
        if callable(step_size):
            try:
                step_size = step_size(budget.iterations)
            except Exception as error:
                raise UsersError from error
            try:
                name = f"step_size({budget.iterations})"
                step_size = check_positive(step_size, name)
            except (TypeError, ValueError) as error:
                raise CallableError(str(error)) from None
        if step_size < budget.min_step_size:
            budget.check(step_size)
        return step_size

    def _start(self, objective: Objective) -> "_PrescribedSearch":
        return _PrescribedSearch(objective, self)


@dataclass
class _PrescribedSearch:
    objective: Objective
    rule: PrescribedStepSize

    def step(self, origin: Iterate) -> Step:
        step_size = self.rule.at(self.objective.budget)
        step = Step.take(self.objective, origin, step_size)
        step.complete()
        return step
