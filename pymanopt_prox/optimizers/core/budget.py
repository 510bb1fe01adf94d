"""What a run has spent, and what it may spend."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from .status import Limit, Stop


@dataclass(eq=False)
class Budget:
    """Pymanopt's limits, with the counts of one run.

    Attributes:
        is_running: Whether the limits hold; none forbids the start.
        clock: The time of the last check.
        on_evaluation: Gets the time before each evaluation of g.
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
    clock: float = 0.0
    on_evaluation: Callable[[float], None] | None = None

    @property
    def deadline(self) -> float:
        return self.start_time + self.max_time

    def check(self, step_size: float = math.inf) -> None:
        """Stop if a limit forbids going on, or trying this step size."""
        if not self.is_running:
            return
        now = self.clock = time.time()
        if now >= self.start_time + self.max_time:
            raise Stop(Limit.MAX_TIME)
        if self.iterations >= self.max_iterations:
            raise Stop(Limit.MAX_ITERATIONS)
        if step_size < self.min_step_size:
            raise Stop(Limit.MIN_STEP_SIZE)
        if self.cost_evaluations >= self.max_cost_evaluations:
            raise Stop(Limit.MAX_COST_EVALUATIONS)
        if self.on_evaluation:
            self.on_evaluation(now)
