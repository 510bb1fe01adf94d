"""When a penalty parameter grows, and when a run has stalled.

σ grows where the gap c - z closes slowly (Birgin and Martínez, 2014).
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._numerics import Array
from .residuals import Gap


@dataclass(frozen=True)
class _Parameters:
    """The constants of the tests.

    Attributes:
        rate: A gap that does not fall to this share closes slowly.
        growth: The factor on its σ then.
        slow_move: If the point has moved this many times as far as the gap is
            wide, the gap gets a second chance first.
        stuck_growth: The factor if a violation has not changed at all,
        unchanged: which is by less than this share.
        stuck: After this many such iterations, feasibility is restored.
        relief: The factor on a σ whose gap is closed, after an inner run that
            failed. A weaker penalty rounds less.
        record: Progress is a fall of the largest residual to this share.
        patience: A run stalls after this many iterations without progress,
        failures: or this many failed inner runs,
        travel: or this many iterations on which the scales kept changing.
    """

    rate: float = 0.3
    growth: float = 4.0
    slow_move: float = 3.0
    stuck_growth: float = 10.0
    unchanged: float = 0.05
    stuck: int = 3
    relief: float = 0.1
    record: float = 0.9
    patience: int = 25
    failures: int = 4
    travel: int = 200


PARAMETERS = _Parameters()


class Progress:
    """Follows the residuals since a run began, or began anew.

    Attributes:
        gaps: Those of the last iteration; none before the first.
        idle: The iterations since the last progress.
        reopenings: How often gaps that were all closed have opened again.
    """

    def __init__(self) -> None:
        self.gaps: list[Gap] = []
        self.reopenings = 0
        self.idle = self._stuck = self._failures = self._travel = 0
        self._least_excess = self._violation = math.inf
        self._was_slow: list[bool] = []

    def note(
        self, excess: float, violation: float, has_failed: bool, is_stale: bool
    ) -> None:
        """Take note of an iteration.

        Args:
            excess: The largest ratio of a residual to its tolerance.
            violation: That of the sets that are not met.
            has_failed: Whether the inner run failed.
            is_stale: Whether it has left the scales behind.
        """
        change = abs(violation - self._violation)
        is_stuck = change < PARAMETERS.unchanged * violation
        self._stuck, self._violation = (self._stuck + 1) * is_stuck, violation
        if excess < PARAMETERS.record * self._least_excess:
            self._least_excess, self.idle, self._failures = excess, 0, 0
        elif not is_stale or self._failures:
            self.idle += 1
        self._failures += has_failed
        self._travel += is_stale

    def is_stuck(self) -> bool:
        """Tell whether larger penalties do not lower the violation."""
        return self._stuck >= PARAMETERS.stuck

    def has_stalled(self) -> bool:
        """Tell whether further iterations are of no use."""
        return (
            self._failures >= PARAMETERS.failures
            or self.idle > PARAMETERS.patience
            or self._travel >= PARAMETERS.travel
        )

    def advance(
        self,
        gaps: list[Gap],
        are_met: list[bool],
        moved: float,
        has_converged: bool,
        is_stale: bool,
    ) -> Array:
        """Go on to new gaps, and return the factor on each σ."""
        factors, is_slow = np.ones(len(gaps)), [False] * len(gaps)
        for index, gap in enumerate(gaps):
            if gap.excess < 1 and are_met[index]:
                if not (has_converged or is_stale):
                    factors[index] = PARAMETERS.relief
            elif self._stuck:
                factors[index] = PARAMETERS.stuck_growth
            elif has_converged and self.gaps and not is_stale:
                before = self.gaps[index].distance
                is_slow[index] = gap.distance > PARAMETERS.rate * before
                is_still = moved < PARAMETERS.slow_move * before
                if is_slow[index] and (is_still or self._was_slow[index]):
                    factors[index] = PARAMETERS.growth
        worst = max((gap.excess for gap in self.gaps), default=math.inf)
        if worst < 1 <= max(gap.excess for gap in gaps):
            self.reopenings += 1
            if self.reopenings <= PARAMETERS.failures:
                # The way back would not count against the old record.
                self._least_excess = math.inf
        self.gaps, self._was_slow = gaps, is_slow
        return factors
