"""The proximal gradient method, with Newton steps and a median's pivots."""

from typing import Any

from ..optimizers import ProximalGradient
from ..optimizers.running.run import Run
from ..optimizers.steps.movers import Mover
from ..optimizers.steps.search import Search
from .newton import NewtonSearch
from .pivoting import Pivots, PivotSearch


def takes_newton_steps(options: dict[str, Any]) -> bool:
    """Tell whether the user has left the choice of steps to us."""
    return options.get("step_size") is None


class Descent(ProximalGradient):
    """A silent ``ProximalGradient`` for sums of distances."""

    def __init__(self, pivots: Pivots | None = None, **options: Any) -> None:
        super().__init__(**{"verbosity": 0, **options})
        self._newton = takes_newton_steps(options)
        self._pivots = pivots

    def __str__(self) -> str:
        return "ProximalGradient"

    def blank_log(self) -> dict[str, Any]:
        """Return the log with which a run begins."""
        self._initialize_log(optimizer_parameters=self._parameters())
        self._log["stopping_criteria"].update(self._tolerances)
        return self._log

    def _plain_search(self, run: Run, mover: Mover) -> Search:
        if self._newton:
            return NewtonSearch(run, mover)
        return super()._plain_search(run, mover)

    def _search(self, run: Run, mover: Mover) -> Search:
        search = super()._search(run, mover)
        return PivotSearch(search, self._pivots) if self._pivots else search
