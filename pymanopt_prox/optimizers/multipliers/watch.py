"""Tells a run of the augmented Lagrangian method that cannot succeed."""

import math

from ...terms.pieces import Relaxed
from ..running import failures
from ..running.failures import Failure, GaveUp
from .layout import Layout

# Multipliers this many times the cost's own forces prove nothing feasible.
_HOPELESS = 1e8
_PATIENCE = 25


class Watch:
    """Follows the violations and the residuals of one run.

    Attributes:
        stuck: For how many updates a violation has not fallen.
    """

    def __init__(self, layout: Layout) -> None:
        self.stuck = 0
        self._layout = layout
        self._last = self._least = self._best = math.inf
        self._idle = self._failures = 0

    def check_feasibility(
        self, found: list[Relaxed], distances: dict[int, float], pull: float
    ) -> None:
        """Stop if ever larger multipliers no longer lessen the violation.

        Args:
            found: Each piece at the iterate.
            distances: The gap of each penalty, as a length.
            pull: The multipliers' force, over that of the cost.
        """
        self._least = min(self._least, max([0, *(f.violation for f in found)]))
        unmet = {i: d for i, d in distances.items() if not found[i].is_inside}
        distance = math.hypot(*unmet.values())
        is_stuck = distance > 0 and abs(distance - self._last) < distance / 20
        self.stuck = self.stuck + 1 if is_stuck else 0
        self._last = distance
        if self.stuck >= 4 and pull > _HOPELESS:
            name = self._layout.name(max(unmet, key=unmet.__getitem__))
            raise GaveUp(
                failures.INFEASIBLE, summand=name, violation=self._least
            )

    def check_progress(
        self, excess: float, failure: Failure | None, residual: float
    ) -> None:
        """Stop if the residuals have stopped falling.

        Args:
            excess: The largest ratio of a residual to its tolerance.
            failure: Why the inner run gave up, if it did.
            residual: The largest residual.
        """
        if excess < 0.9 * self._best or self.stuck:
            self._best = min(self._best, excess)
            self._idle = self._failures = 0
        else:
            self._idle += 1
        self._failures += failure is not None and not self.stuck
        if self._failures > 3 or self._idle > _PATIENCE or self.stuck > 40:
            raise GaveUp(failure or failures.NO_PROGRESS, floor=2 * residual)
