"""Measures the noise in the cost, and tells it from a wrong gradient.

Along a step, g changes by about the mean of its slopes at both ends. It can
miss that for three reasons: g is far from quadratic there, g is noisier than
assumed, or the gradient is wrong. Only then are evaluations spent, on central
differences that tell which.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._containers import has_single
from .._numerics import EPSILON
from .status import BREAKDOWNS, Halt, Status, Stop

# A step of this many rounding lengths, or fewer, is mostly rounding. From the
# second number on, its curvature begins to show.
NEGLIGIBLE, MEASURABLE = 4, 16


@dataclass(frozen=True)
class _Parameters:
    """The constants of the test. G is the largest size of g so far.

    Attributes:
        noise_ulps: A mismatch ≤ this × ε G is noise, with no further look.
        max_noise_share: A mismatch ≤ this × G may be noise.
        short_step: So may any, along a step ≤ this × its rounding length.
        noise_factor: Noise is ≤ this × its estimate, and ≥ the scatter of
            short differences / this.
        confirming_share: A difference confirms the gradient if it misses the
            slope by < this × the mismatch.
        long_difference: The share of a step for a first central difference.
        short_differences: The shares for the two that show a wrong gradient.
        max_scatter: Those must differ by < this × their error.
        noise_margin: The noise of g is taken as this × a mismatch from noise.
    """

    noise_ulps: float = 1e3
    max_noise_share: float = 1e-6
    short_step: float = 1e10
    noise_factor: float = 10.0
    confirming_share: float = 0.25
    long_difference: float = 0.11
    short_differences: tuple[float, float] = (1e-3, 1.3e-4)
    max_scatter: float = 0.01
    noise_margin: float = 4.0


_PARAMETERS = _Parameters()


class Mismatch(NamedTuple):
    """A step along which g has not changed as its slopes say.

    Attributes:
        size: By how much.
        slope: That of g along the whole step, at its origin.
        noise: The rounding error that is expected of g there.
        is_negligible: Whether rounding alone could have made the step.
        gain: Maps a share of the step to the change of g, if g may be probed.
    """

    size: float
    slope: float
    noise: float
    is_negligible: bool
    gain: Callable[[float], float] | None


@dataclass(eq=False)
class Precision:
    """What one run has learnt of the precision of g.

    Attributes:
        coarseness: How many times coarser than double precision g is.
        largest_cost: The largest size of g where a step has begun.
        cost_noise: The largest rounding error that was seen in g.
        curvature: The second derivative along the last step that showed it.
        takes_single: Whether g must be given its points in single precision.
    """

    coarseness: float = 1.0
    largest_cost: float = 0.0
    cost_noise: float = 0.0
    curvature: float = 0.0
    takes_single: bool = False

    def note_type(self, value: Any) -> None:
        """Take note of the type of a cost or a gradient."""
        if has_single(value):
            self.note_single()

    def note_single(self) -> None:
        """Take note that something is computed in single precision."""
        self.coarseness = float(np.finfo(np.float32).eps) / EPSILON

    def note_cost(self, cost: float) -> None:
        """Take note of a value of g."""
        if (size := abs(cost)) > self.largest_cost:
            self.largest_cost = size

    def may_be_noise(
        self, rise: float, length: float, rounding: float
    ) -> bool:
        """Tell whether an unexpected rise of g along a step may be noise."""
        return rise > 0 and (
            rise <= _PARAMETERS.max_noise_share * self.largest_cost
            or length <= _PARAMETERS.short_step * rounding
        )

    def audit(self, mismatch: Mismatch) -> None:
        """Halt on a wrong gradient, and take note of noise in the cost."""
        plain = _PARAMETERS.noise_ulps * EPSILON * self.coarseness
        plain *= self.largest_cost
        plain += _PARAMETERS.noise_factor * mismatch.noise
        is_plain = mismatch.size <= plain or mismatch.is_negligible
        if is_plain or self._shows_noise(mismatch):
            error = _PARAMETERS.noise_margin * mismatch.size
            self.cost_noise = max(self.cost_noise, error)

    def _shows_noise(self, mismatch: Mismatch) -> bool:
        if not (gain := mismatch.gain):
            return False

        def slope(part: float) -> float:
            return (gain(part) - gain(-part)) / (2 * part)

        confirming = _PARAMETERS.confirming_share * mismatch.size
        try:
            long = slope(_PARAMETERS.long_difference)
            if abs(long - mismatch.slope) < confirming:
                return False
            short, shorter = map(slope, _PARAMETERS.short_differences)
            error, scatter = (
                abs(shorter - mismatch.slope),
                abs(short - shorter),
            )
            if error < confirming:
                return False
            if shorter and scatter < _PARAMETERS.max_scatter * error:
                # A cost on random batches has changed since its gradient.
                if abs(gain(0.0)) <= mismatch.noise:
                    raise Halt(Stop(Status.WRONG_GRADIENT))
                return True
        except BREAKDOWNS:
            return False
        # Noise of the size of the mismatch scatters short differences widely.
        small = _PARAMETERS.max_noise_share * self.largest_cost
        wide = scatter / _PARAMETERS.noise_factor
        return not shorter or mismatch.size <= max(small, wide)
