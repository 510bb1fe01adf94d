"""When a penalty parameter grows, and when a run has stalled.

σ grows where the gap c - z closes slowly (Birgin and Martínez, 2014).
"""

import math
from dataclasses import dataclass

from .lagrangian import InnerResult
from .residuals import Gap


@dataclass(frozen=True)
class _Parameters:
    """The constants of the tests.

    Attributes:
        slow_rate: A gap closes slowly if it stays > this × its last size.
        growth: The factor on its σ, if it does so twice in a row, or is stuck.
        relief: The factor on a σ whose gap is closed, after an inner run that
            failed. A weaker penalty rounds less.
        stuck_change: A violation is stuck if it changes by < this × its size.
        max_stuck: After this many such iterations, feasibility is restored.
        record_share: Progress is a largest residual < this × the best.
        max_idle: A run stalls after this many iterations without progress.
        failed_weight: An iteration whose inner run failed, or used up its
            steps, counts as this many.
        suspect_failures: After this many of those in a row, a kink is sought.
        stale_weight: One that has left its scales behind counts as this many.
    """

    slow_rate: float = 0.3
    growth: float = 4.0
    relief: float = 0.1
    stuck_change: float = 0.05
    max_stuck: int = 5
    record_share: float = 0.9
    max_idle: int = 25
    failed_weight: float = 6.0
    suspect_failures: int = 5
    stale_weight: float = 0.125


_PARAMETERS = _Parameters()


@dataclass
class _History:
    """A gap's last distance, and how often in a row it has closed slowly."""

    distance: float = math.inf
    slow: int = 0
    is_open: bool = True


class Progress:
    """Follows the residuals since a run began, or began anew."""

    def __init__(self, count: int) -> None:
        self._idle = self._stuck = 0.0
        self._failures = 0
        self._least_excess = self._least_gap = self._violation = math.inf
        self._histories = [_History() for _ in range(count)]

    def note(
        self,
        inner: InnerResult,
        gaps: list[Gap],
        violations: list[float],
        goal: float,
    ) -> None:
        """Take note of an iteration.

        Args:
            inner: How its inner run ended.
            gaps: Its gaps.
            violations: That of each penalty, or zero where it is met.
            goal: What the gradient of the Lagrangian must fall below.
        """
        self._note_gaps(inner, gaps, violations)
        is_vain = not (inner.is_solved or inner.is_stale)
        self._failures = (self._failures + 1) * is_vain
        violation = math.hypot(*violations)
        change = abs(violation - self._violation)
        is_stuck = change < _PARAMETERS.stuck_change * violation
        self._stuck, self._violation = (self._stuck + 1) * is_stuck, violation
        norm = inner.certificate.norm if inner.certificate else math.inf
        excess = max([norm / (goal or 1.0), *(gap.excess for gap in gaps)])
        # Where the slopes fade, a gap may close only as fast as its tolerance.
        gap = max((g.width for g in gaps if g.excess >= 1), default=math.inf)
        if excess < _PARAMETERS.record_share * self._least_excess:
            self._least_excess, self._idle = excess, 0.0
        elif gap < _PARAMETERS.record_share * self._least_gap:
            self._least_gap, self._idle = gap, 0.0
        elif inner.is_stale and not inner.has_failed:
            self._idle += _PARAMETERS.stale_weight
        else:
            self._idle += 1 if inner.is_solved else _PARAMETERS.failed_weight

    def _note_gaps(
        self, inner: InnerResult, gaps: list[Gap], violations: list[float]
    ) -> None:
        is_exact = inner.is_solved and not inner.is_stale
        for history, gap, violation in zip(self._histories, gaps, violations):
            history.is_open = gap.excess >= 1 or violation > 0
            is_slow = gap.distance > _PARAMETERS.slow_rate * history.distance
            is_slow = is_slow and history.is_open and is_exact
            history.slow = history.slow + 1 if is_slow else 0
            history.distance = gap.distance

    def is_struggling(self) -> bool:
        """Tell whether so many inner runs have failed that a cause is due."""
        return self._failures >= _PARAMETERS.suspect_failures

    def has_stalled(self) -> bool:
        """Tell whether more iterations are of no use."""
        return (
            self._stuck >= _PARAMETERS.max_stuck
            or self._idle > _PARAMETERS.max_idle
        )

    def factors(self, inner: InnerResult) -> list[float]:
        """Return the factor on each σ, after the inner run last noted."""

        def factor(history: _History) -> float:
            if history.slow > 1 or (history.slow and self._stuck):
                return _PARAMETERS.growth
            is_eased = inner.has_failed and not history.is_open
            return _PARAMETERS.relief if is_eased else 1.0

        return list(map(factor, self._histories))
