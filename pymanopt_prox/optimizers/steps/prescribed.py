"""Step sizes that the user prescribes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..._checks import CallableError, check_positive
from ..._pickling import Picklable
from ..budget import Budget
from ..objective import Iterate, Objective
from ..status import Halt, Status, UserCodeError
from ..step import Step
from .search import Direction, StepSizeRule


@dataclass(frozen=True, repr=False)
class PrescribedStepSize(StepSizeRule):
    """A constant, or a function of the iteration."""

    value: float | Callable[[int], float]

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
                raise UserCodeError from error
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


def is_schedule(rule: StepSizeRule | None) -> bool:
    """Tell whether a rule is a function of the iteration."""
    return isinstance(rule, PrescribedStepSize) and callable(rule.value)


@dataclass
class _PrescribedSearch(Direction):
    objective: Objective
    rule: PrescribedStepSize

    def step(self, origin: Iterate) -> Step:
        step_size = self.rule.at(self.objective.budget)
        step = Step.take(self.objective, origin, step_size)
        try:
            step.complete()
        except Halt as halt:
            is_random = halt.stop.status is Status.RANDOM_GRADIENT
            if not (is_random and is_schedule(self.rule)):
                raise
            # A schedule needs only a gradient that is right on average.
            self.objective.may_be_wrong = False
        return step


class StoresStepSize(Picklable):
    """Pickles a prescribed ``_rule`` as the number or function that it was."""

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if isinstance(state["_rule"], PrescribedStepSize):
            state["_rule"] = state["_rule"].value
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(rule := state["_rule"], float) or callable(rule):
            vars(self)["_rule"] = PrescribedStepSize(rule)
