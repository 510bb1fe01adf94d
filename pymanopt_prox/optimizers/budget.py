"""What a run has spent, and what it may spend."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from .status import Halt, Status, Stop

# A first pass of this many seconds is worth finishing, for the cost.
_MOMENT = 0.1
# The share of the time limit that is kept for a last step.
_SPARE_TIME = 0.05


@dataclass(eq=False)
class Budget:
    """Pymanopt's limits, with the counts of one run.

    Attributes:
        is_running: Whether the limits hold; none forbids the start.
        on_evaluation: Is called before each evaluation of g.
        criterion: Replaces the limits, for a subclass that has its own. It
            gets the step size, and returns the reason to stop, if any.
    """

    max_time: float
    max_iterations: float
    max_cost_evaluations: float
    min_step_size: float
    iterations: int = 0
    cost_evaluations: int = 0
    gradient_evaluations: int = 0
    start_time: float = field(default_factory=lambda: time.time())
    is_running: bool = False
    on_evaluation: Callable[[], None] | None = None
    criterion: Callable[[float], str | None] | None = None

    @property
    def deadline(self) -> float:
        return self.start_time + self.max_time

    @property
    def first_deadline(self) -> float:
        return self.start_time + max(self.max_time, _MOMENT)

    def is_late(self) -> bool:
        """Tell whether only the time for a last step is left."""
        return (
            time.time() > self.start_time + (1 - _SPARE_TIME) * self.max_time
        )

    def limit(self, step_size: float = math.inf) -> Stop | None:
        """Return the limit that forbids going on, or trying this step size."""
        if self.criterion:
            reason = self.criterion(step_size)
            return (
                Stop(Status.SUBCLASS, {"reason": reason}) if reason else None
            )
        if time.time() >= self.start_time + self.max_time:
            return Stop(Status.MAX_TIME)
        if self.iterations >= self.max_iterations:
            return Stop(Status.MAX_ITERATIONS)
        if step_size < self.min_step_size:
            return Stop(Status.MIN_STEP_SIZE)
        if self.cost_evaluations >= self.max_cost_evaluations:
            return Stop(Status.MAX_COST_EVALUATIONS)
        return None

    def check(self, step_size: float = math.inf) -> None:
        """Halt in the middle of a step, if a limit says so."""
        if self.is_running and (stop := self.limit(step_size)):
            raise Halt(stop)
        if self.on_evaluation:
            self.on_evaluation()
