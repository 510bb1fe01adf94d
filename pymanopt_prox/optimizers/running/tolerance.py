"""The tolerance on the certificate, which by default has no unit."""

import math

from ..._numerics import EPSILON
from .gauge import Gauge, Scale
from .iterate import Iterate
from .objective import Objective

ORDINARY = 1e-7
# No certificate passes that leaves the point this uncertain, relatively.
_LOOSEST = 1e-6


class Tolerance:
    """The user's tolerance, or else one that follows the problem's scale.

    The default is 1e-7 where a large gradient is at least 1/2. For a smaller
    problem it tightens, until the point is known to 3e-7 of its extent along
    the flattest direction seen. It loosens only to a few rounding errors.

    Attributes:
        value: The tolerance at the latest iterate.
        is_fixed: Whether the user gave it.
        gauge: Is told of each step.
    """

    def __init__(
        self, objective: Objective, start: Iterate, given: float | None
    ) -> None:
        self.value = ORDINARY if given is None else given
        self.gauge = Gauge(objective, start)
        self._objective = objective
        self.is_fixed = given is not None
        self._latest = math.inf
        self._largest = 0.0

    def adapt(
        self, iterate: Iterate, measure: float, floor: float, stuck: bool
    ) -> None:
        """Set ``value`` for an iterate, if its certificate may be small.

        Args:
            iterate: The iterate.
            measure: Its certificate.
            floor: The known part of that one's rounding error.
            stuck: Whether there is reason to think that rounding rules.
        """
        if self.is_fixed:
            return
        gauge, self._latest = self.gauge, measure + floor
        self._largest = max(self._largest, measure)
        self.value = min(self.value, ORDINARY)
        if not stuck:
            length = iterate.resolution / EPSILON
            rough = Scale(length, iterate.gradient_norm, 0.0, gauge.steepest)
            unit = self._objective.geometry.unit(iterate.point)
            noise = floor + unit * _rounding(iterate, rough)
            if self._latest >= max(ORDINARY, 8 * noise):
                return
            # Looking closer may take a gradient, and rarely loosens.
            if not iterate.evaluation and (scale := gauge.glance(iterate)):
                self.value = self._choose(iterate, [scale], floor, 4)
                if self._latest >= self.value:
                    return
        scales = gauge.scales(iterate, gauge.length(iterate))
        self.value = self._choose(iterate, scales, floor, 16 if stuck else 4)

    def _choose(
        self, iterate: Iterate, scales: list[Scale], floor: float, errors: int
    ) -> float:
        scales = [scale for scale in scales if scale.size() > 0]
        if not scales:
            # Where g is flat, the certificates or else h tell the size.
            length = self.gauge.length(iterate) or 1.0
            size = abs(iterate.cost - iterate.smooth_cost) / length
            size = size if self._largest < 1e-12 * size else self._largest
            if not size:
                return ORDINARY
            scales = [Scale(0.0, size, 0.0, 0.0)]
        wanted = min(map(wanted_for, scales))
        if self._objective.rounding.coarseness > 1:
            return wanted
        noise = floor + sum(_rounding(iterate, scale) for scale in scales)
        # Rounding can hide a point at the origin, whose extent says nothing.
        limit = max(
            _LOOSEST * max(scale.size(), _root(iterate, scale))
            for scale in scales
        )
        return max(wanted, min(errors * noise, limit))

    def settle(self, iterate: Iterate) -> bool:
        """Loosen to where a run has stalled, if the point is accurate."""
        if self.is_fixed or self._objective.rounding.coarseness > 1:
            return False
        length = self.gauge.length(iterate, generous=True)
        size = max(s.size() for s in self.gauge.scales(iterate, length))
        limit = max(min(ORDINARY, _LOOSEST * size), 1e-10 * size)
        if not self._latest < limit:
            return False
        self.value = max(self.value, 2 * self._latest)
        return True


def wanted_for(scale: Scale) -> float:
    """Return the default tolerance for a scale, rounding apart."""
    size = min(scale.size(), 1.0)
    weakest = 3 * scale.flattest * scale.length
    return ORDINARY * min(1.0, max(weakest, 4 * size * size, 1e-3 * size))


def _root(iterate: Iterate, scale: Scale) -> float:
    """Return the size of the parts of the gradient of a sum of squares."""
    return math.sqrt(abs(iterate.smooth_cost)) * math.sqrt(scale.steepest)


def _rounding(iterate: Iterate, scale: Scale) -> float:
    return EPSILON * (scale.size() + _root(iterate, scale))
