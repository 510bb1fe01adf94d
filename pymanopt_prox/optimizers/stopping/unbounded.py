"""Tells a cost that falls without end from one with a far minimiser."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

from ..._numerics import Array, Point
from ..objective import Iterate, Objective
from ..status import BREAKDOWNS
from ..step import Certificate
from .rounding import cost_noise, neighbours


@dataclass(frozen=True)
class _Parameters:
    """The constants of the tests.

    Attributes:
        depth: A cost is unbounded if it is < -this × the start's size.
        single_depth: The same in single precision, which ends at 3e38.
        min_way: For that, the point must have moved by ≥ this × the extent.
        stride: The factor between the looks along a slope.
        home_growth: A run is near its start while its resolution is ≤ this ×
            the start's.
        far_growth: It has gone far once that factor is > this, and has drowned
            if the noise of its cost has grown as much.
        hidden_share: For that, the noise must also be > this × the fall since
            it was last near its start.
        work_share: The noise counts as ≥ this × Σ |r| |way|, for a residual r.
    """

    depth: float = 1e60
    single_depth: float = 1e24
    min_way: float = 10.0
    stride: float = 1e3
    home_growth: float = 10.0
    far_growth: float = 1e3
    hidden_share: float = 0.01
    work_share: float = 0.1


_PARAMETERS = _Parameters()


class UnboundedTest:
    """Follows how deep and how far a run has gone.

    Args:
        objective: Evaluates the problem.
        start: Its first iterate.

    Attributes:
        enter: Moves a point into the domain of h.
    """

    def __init__(self, objective: Objective, start: Iterate) -> None:
        self.enter: Callable[[Point], Point] = objective.operator.enter
        self._native = objective.native
        self._start = self._home = start
        self._first_resolution = start.resolution
        if objective.geometry is not objective.native:
            self._first_resolution = self._native.resolution(start.point)
        self._first_noise = objective.noise(start)
        is_single = objective.precision.coarseness > 1
        depth = _PARAMETERS.single_depth if is_single else _PARAMETERS.depth
        self._bottom = -depth * (abs(start.cost) + start.gradient_norm or 1.0)

    def note(self, iterate: Iterate) -> None:
        """Take note of the next iterate."""
        if not (
            self._native.compact
            or self._has_grown(iterate, _PARAMETERS.home_growth)
        ):
            self._home = iterate

    def _has_grown(self, iterate: Iterate, factor: float) -> bool:
        resolution = self._native.resolution(iterate.point)
        return resolution > factor * self._first_resolution

    def is_bottomless(self, iterate: Iterate) -> bool:
        """Tell whether a cost is very low, far out, and free to go on."""
        geometry, start = self._native, self._start.point
        if geometry.compact or not iterate.cost < self._bottom:
            return False
        way = geometry.norm(start, geometry.lift(start, iterate.point))
        near = _PARAMETERS.min_way * max(1.0, geometry.extent(start))
        return not way < near and self.has_room(iterate)

    def has_room(self, iterate: Iterate) -> bool:
        """Tell whether the domain of h goes on, far beyond the run's way."""
        geometry, start = self._native, self._start.point
        way = geometry.lift(start, iterate.point)
        with contextlib.suppress(*BREAKDOWNS):
            end = geometry.retract(start, _PARAMETERS.stride**2 * way)
            if geometry.resolution(end) < math.inf:
                room = geometry.norm(
                    start, geometry.lift(start, self.enter(end))
                )
                return not room < _PARAMETERS.stride * geometry.norm(
                    start, way
                )
        return True

    def falls_forever(
        self,
        evaluate: Callable[[Point], Iterate],
        iterate: Iterate,
        previous: Iterate | None = None,
    ) -> bool:
        """Follow a step, or the whole run, onward in ever larger strides."""
        geometry, origin = self._native, iterate.point
        previous = previous or Iterate(self._start.point, 0, 0, math.inf)
        with contextlib.suppress(*BREAKDOWNS):
            stride = -geometry.lift(origin, previous.point)
            while iterate.cost < previous.cost and not geometry.compact:
                if self.is_bottomless(iterate):
                    return True
                stride = _PARAMETERS.stride * stride
                ahead = evaluate(geometry.retract(origin, stride))
                previous, iterate = iterate, ahead
        return False

    def has_run_far(self, certificate: Certificate, is_rounded: bool) -> bool:
        """Tell whether the run has gone so far that its slope may be lost."""
        native, home, iterate = (
            self._native,
            self._home.point,
            certificate.iterate,
        )
        if native.compact or not self._has_grown(
            iterate, _PARAMETERS.far_growth
        ):
            return False
        way = native.norm(home, native.lift(home, iterate.point))
        doubt = max(
            certificate.objective.noise(iterate), certificate.norm * way
        )
        # A gradient that is exactly zero out there may be all rounding too.
        return (
            is_rounded or not certificate.norm or doubt > self._hidden(iterate)
        )

    def _hidden(self, iterate: Iterate) -> float:
        return _PARAMETERS.hidden_share * abs(self._home.cost - iterate.cost)

    def has_drowned(self, certificate: Certificate) -> bool:
        """Tell whether the cost has fallen until rounding hides the fall."""
        native, objective = self._native, certificate.objective
        iterate, point = certificate.iterate, certificate.iterate.point
        noise = max(objective.noise(iterate), cost_noise(certificate))
        # This is what the slope that rounding would excuse makes of the way.
        way = native.to_coordinates(
            point, native.lift(point, self._home.point)
        )
        work = _doubtful_slopes(certificate) @ abs(way)
        noise = max(noise, _PARAMETERS.work_share * float(work))
        return noise > max(
            _PARAMETERS.far_growth * self._first_noise, self._hidden(iterate)
        )

    def further(self, certificate: Certificate) -> Iterate | None:
        """Return the point twice as far out, if the fall goes on there."""
        native, home = self._native, self._home.point
        objective, iterate = certificate.objective, certificate.iterate
        with contextlib.suppress(*BREAKDOWNS):
            end = native.retract(home, 2 * native.lift(home, iterate.point))
            ahead = objective.evaluate(objective.operator.enter(end))
            gain = max(objective.noise(iterate), self._hidden(iterate))
            if ahead.cost < iterate.cost - gain:
                objective.differentiate(ahead)
                return ahead
        return None


def _doubtful_slopes(certificate: Certificate) -> Array:
    """Return the size of a residual, or of its rounding if it is zero."""
    objective, iterate = certificate.objective, certificate.iterate
    point, coarseness = iterate.point, objective.precision.coarseness
    if not certificate.norm:
        with contextlib.suppress(*BREAKDOWNS):
            other = next(neighbours(objective.native, point, coarseness))
            gradient = objective.native_coordinates(point, iterate.gradient)
            return abs(objective.probe(other) - gradient)
    return abs(objective.native_coordinates(point, certificate.vector))
