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
        rate: A gap that does not fall to this share closes slowly.
        growth: The factor on its σ, if it does so twice in a row, or is stuck.
        relief: The factor on a σ whose gap is closed, after an inner run that
            failed. A weaker penalty rounds less.
        unchanged: A violation that changes by less than this share is stuck.
        stuck: After this many such iterations, feasibility is restored.
        record: Progress is a fall of the largest residual to this share.
        patience: A run stalls after this many iterations without progress.
        failed_weight: One whose inner run failed, or used up its steps,
            counts so many times,
        stale_weight: and one that has left its scales behind so little.
    """

    rate: float = 0.3
    growth: float = 4.0
    relief: float = 0.1
    unchanged: float = 0.05
    stuck: int = 5
    record: float = 0.9
    patience: int = 25
    failed_weight: float = 6.0
    stale_weight: float = 0.125


_PARAMETERS = _Parameters()


class Progress:
    """Follows the residuals since a run began, or began anew."""

    def __init__(self, count: int) -> None:
        self._idle = self._stuck = 0.0
        self._least_excess = self._least_gap = self._violation = math.inf
        self._distances, self._are_slow = [math.inf] * count, [False] * count

    def has_stalled(
        self,
        inner: InnerResult,
        gaps: list[Gap],
        violation: float,
        goal: float,
    ) -> bool:
        """Take note of an iteration, and tell whether more are of no use.

        Args:
            inner: How its inner run ended.
            gaps: Its gaps.
            violation: That of the sets that are not met.
            goal: What the gradient of the Lagrangian must fall below.
        """
        change = abs(violation - self._violation)
        is_stuck = change < _PARAMETERS.unchanged * violation
        self._stuck, self._violation = (self._stuck + 1) * is_stuck, violation
        norm = inner.certificate.norm if inner.certificate else math.inf
        excess = max([norm / (goal or 1.0), *(gap.excess for gap in gaps)])
        # Where the slopes fade, a gap may close only as fast as its tolerance.
        gap = max((g.width for g in gaps if g.excess >= 1), default=math.inf)
        if excess < _PARAMETERS.record * self._least_excess:
            self._least_excess, self._idle = excess, 0.0
        elif gap < _PARAMETERS.record * self._least_gap:
            self._least_gap, self._idle = gap, 0.0
        elif inner.is_stale and not inner.failure:
            self._idle += _PARAMETERS.stale_weight
        else:
            self._idle += (
                1 if inner.has_converged else _PARAMETERS.failed_weight
            )
        return (
            self._stuck >= _PARAMETERS.stuck
            or self._idle > _PARAMETERS.patience
        )

    def factors(
        self, inner: InnerResult, gaps: list[Gap], violations: list[float]
    ) -> list[float]:
        """Return the factor on each σ."""
        factors = [1.0] * len(gaps)
        is_exact = inner.has_converged and not inner.is_stale
        for index, (gap, violation) in enumerate(zip(gaps, violations)):
            is_open = gap.excess >= 1 or violation > 0
            is_slow = gap.distance > _PARAMETERS.rate * self._distances[index]
            is_slow = is_slow and is_open and is_exact
            if is_slow and (self._are_slow[index] or self._stuck):
                factors[index] = _PARAMETERS.growth
            elif inner.failure and not is_open:
                factors[index] = _PARAMETERS.relief
            self._distances[index] = gap.distance
            self._are_slow[index] = is_slow
        return factors
