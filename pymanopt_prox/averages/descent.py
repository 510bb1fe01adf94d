"""The proximal gradient method, with Newton steps and a median's pivots."""

import functools
from collections.abc import Callable
from typing import Any

from ..optimizers import ProximalGradient
from ..optimizers.metric import Metric
from ..optimizers.objective import Objective
from ..optimizers.steps.adaptive import AdaptiveSearch
from ..optimizers.steps.search import Direction
from ..optimizers.stopping.rule import StoppingRule
from .newton import NewtonSearch
from .pivoting import Pivoting


def takes_newton_steps(options: dict[str, Any]) -> bool:
    """Tell whether the user has left the choice of steps to us."""
    return options.get("step_size") is None


class Descent(ProximalGradient):
    """A silent ``ProximalGradient`` for sums of distances."""

    def __init__(self, *, has_kinks: bool = False, **options: Any) -> None:
        super().__init__(**{"verbosity": 0, **options})
        self._has_kinks = has_kinks

    def __str__(self) -> str:
        return "ProximalGradient"

    def _direction(
        self,
        objective: Objective,
        stopping: StoppingRule,
        metric: Metric | None,
        plain: Callable[..., AdaptiveSearch] = NewtonSearch,
    ) -> Direction:
        build = super()._direction
        plain = functools.partial(plain, tolerance=stopping.tolerance)
        if not self._has_kinks:
            return build(objective, stopping, metric, plain)
        return Pivoting(
            objective, lambda own: build(own, stopping, None, plain)
        )
