"""Estimates of the rounding error in costs and certificates."""

import math
from typing import Any

import numpy as np

from ..._numerics import EPSILON
from ...geometry import arrays_of
from .iterate import Iterate

_SINGLE_TO_DOUBLE = 2.0**29


class Rounding:
    """What one run has learnt of the precision of g.

    Attributes:
        coarseness: How many times coarser than double precision g is.
        cost_scale: The largest size of g at an iterate so far.
    """

    def __init__(self) -> None:
        self.coarseness = 1.0
        self.cost_scale = 0.0
        self._cost_noise = self._curvature = 0.0

    def note_precision(self, value: Any) -> None:
        """Take note of the type of a cost or a gradient."""
        types = [np.asarray(array).dtype for array in arrays_of(value)]
        if any(kind.char in "efF" for kind in types):
            self.coarseness = _SINGLE_TO_DOUBLE

    def note_cost(self, cost: float) -> None:
        """Take note of g at an iterate."""
        self.cost_scale = max(self.cost_scale, abs(cost))

    def note_noise(self, error: float) -> None:
        """Take note of a rounding error that was seen in g."""
        self._cost_noise = max(self._cost_noise, error)

    def note_curvature(self, curvature: float) -> None:
        """Take note of a second derivative of g; older ones fade."""
        self._curvature = max(abs(curvature), 0.8 * self._curvature)

    def noise(self, iterate: Iterate) -> float:
        """Bound the rounding error of the cost near an iterate."""
        error = EPSILON * abs(iterate.smooth_cost)
        error += iterate.gradient_norm * iterate.resolution
        if iterate.cost < math.inf:
            error += EPSILON * abs(iterate.cost)
        return 16 * self.coarseness * error + self._cost_noise

    def floor(
        self,
        iterate: Iterate,
        step_size: float,
        prox: float | None,
        unit: float,
    ) -> float:
        """Estimate the rounding error of a certificate.

        Args:
            iterate: Where the certificate holds.
            step_size: The step size that led there.
            prox: The error of the subgradient of h, if there is an h.
            unit: ``Geometry.unit`` there.
        """
        floor = 0.0
        if iterate.evaluation:
            floor = iterate.evaluation.gradient_error(
                iterate.resolution / unit
            )
        if prox is not None:
            floor = max(floor, unit * (prox + EPSILON * iterate.gradient_norm))
        if self.coarseness > 1:
            # The gradient is that of a point rounded to single precision.
            steepest = max(self._curvature, 1 / step_size)
            rounding = iterate.resolution * steepest
            rounding += EPSILON * iterate.gradient_norm
            floor = max(floor, 4 * self.coarseness * unit * rounding)
        return floor
