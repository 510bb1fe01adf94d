"""Measures the noise in the cost, and tells it from a wrong gradient.

Along a step, g changes by about the mean of its slopes at both ends. It can
miss that for three reasons: g is far from quadratic there, g is noisier than
assumed, or the gradient is wrong. Only then are evaluations spent, on central
differences that tell which.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics import EPSILON
from ..geometry import arrays_of
from .core.objective import Iterate
from .core.status import BREAKDOWNS, Stop
from .core.step import Step
from .stopping.messages import Diagnosis


@dataclass(frozen=True)
class _Parameters:
    """The constants of the test.

    Attributes:
        plain_noise: A mismatch of this many roundings of the largest cost is
            noise, with no further look.
        noise_share: One of this share of the largest cost may be,
        short: and so may any along a step of this many rounding errors.
        scatter: Noise is within this factor of its estimate, and of the
            scatter that it gives short differences.
        explained: A difference that leaves less than this share of the
            mismatch has confirmed the gradient.
        long_part: The share of a step for a first central difference.
        short_parts: The shares for the two that confirm a wrong gradient.
        agreement: How closely those must agree, as a share of the error.
        margin: The factor on a mismatch that was found to be noise.
    """

    plain_noise: float = 1e3
    noise_share: float = 1e-6
    short: float = 1e10
    scatter: float = 10.0
    explained: float = 0.25
    long_part: float = 0.11
    short_parts: tuple[float, float] = (1e-3, 1.3e-4)
    agreement: float = 0.01
    margin: float = 4.0


_PARAMETERS = _Parameters()


@dataclass(eq=False)
class Precision:
    """What one run has learnt of the precision of g.

    Attributes:
        coarseness: How many times coarser than double precision g is.
        largest_cost: The largest size of g where a step has begun.
        cost_noise: The largest rounding error that was seen in g.
        curvature: The second derivative along the last step that showed it.
    """

    coarseness: float = 1.0
    largest_cost: float = 0.0
    cost_noise: float = 0.0
    curvature: float = 0.0

    def note_type(self, value: Any) -> None:
        """Take note of the type of a cost or a gradient."""
        if any(np.asarray(a).dtype.char in "efF" for a in arrays_of(value)):
            self.coarseness = float(np.finfo(np.float32).eps) / EPSILON

    def note_cost(self, iterate: Iterate) -> None:
        """Take note of the size of g at an iterate."""
        if (size := abs(iterate.smooth_cost)) > self.largest_cost:
            self.largest_cost = size

    def may_be_noise(self, step: Step, rise: float) -> bool:
        """Tell whether an unexpected rise of g is worth an audit."""
        return rise > 0 and (
            rise <= _PARAMETERS.noise_share * self.largest_cost
            or step.distance <= _PARAMETERS.short * step.grain
        )

    def audit(self, step: Step, *, can_probe: bool) -> None:
        """Stop on a wrong gradient, and take note of noise in the cost."""
        self.note_cost(origin := step.origin)
        self.curvature = step.curvature or self.curvature
        gain = step.evaluate().smooth_cost - origin.smooth_cost
        mismatch = abs(gain - step.slope - step.bend / 2)
        excess = mismatch - 2 * abs(step.bend)
        if excess <= 0 or excess <= (noise := step.objective.noise(origin)):
            return
        plain = _PARAMETERS.plain_noise * EPSILON * self.coarseness
        plain = plain * self.largest_cost + _PARAMETERS.scatter * noise
        is_plain = mismatch <= plain or step.negligible
        if is_plain or (can_probe and self._shows_noise(step, mismatch)):
            error = _PARAMETERS.margin * mismatch
            self.cost_noise = max(self.cost_noise, error)

    def _shows_noise(self, step: Step, mismatch: float) -> bool:
        objective, origin = step.objective, step.origin

        def gain(part: float) -> float:
            end = objective.geometry.retract(origin.point, part * step.vector)
            cost = objective.evaluate_smooth(end).smooth_cost
            return cost - origin.smooth_cost

        def slope(part: float) -> float:
            return (gain(part) - gain(-part)) / (2 * part)

        explained = _PARAMETERS.explained * mismatch
        try:
            if abs(slope(_PARAMETERS.long_part) - step.slope) < explained:
                return False
            short, shorter = map(slope, _PARAMETERS.short_parts)
            error, scatter = abs(shorter - step.slope), abs(short - shorter)
            if error < explained:
                return False
            if shorter and scatter < _PARAMETERS.agreement * error:
                # A cost on random batches has changed since its gradient.
                if abs(gain(0.0)) <= objective.noise(origin):
                    raise Stop(Diagnosis.WRONG_GRADIENT)
                return True
        except BREAKDOWNS:
            return False
        # Noise of the size of the mismatch scatters short differences widely.
        small = _PARAMETERS.noise_share * self.largest_cost
        wide = scatter / _PARAMETERS.scatter
        return not shorter or mismatch <= max(small, wide)
