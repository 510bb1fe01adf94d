"""Tries to refute a verdict by a truncated Newton step.

The tolerance looks at one variable at a time, and so misses a valley that runs
across the axes. Here the directions are conjugate under differences of the
gradient (Dembo and Steihaug, 1983). With as many of them as the face of h has
dimensions, no linear change of the variables alters the step.
"""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from ..._linalg import norm
from ..._numerics import EPSILON, Array, Tangent, ratio
from ...geometry.flat import is_flat
from ...geometry.product import factors_of, parts_of
from ..objective import Iterate
from ..status import BREAKDOWNS
from ..step import Certificate
from .face import Face


@dataclass(frozen=True)
class _Parameters:
    """The constants of the attempt. A gain is a fall of the cost that counts.

    Attributes:
        always: Up to this dimension of the face, every verdict is tried.
        max_directions: For more, a verdict that rests on rounding gets this
            many directions.
        min_gain: A gain is ≥ this × the noise of the cost.
        probe_gains: A difference is long enough to raise g by this many gains.
        digits_share: It is also long enough to have this share of all digits.
        max_exit: It may leave the domain of h by ≤ this × its length.
        probe_factor: The largest factor from one of its lengths to the next.
        max_lengths: The most lengths of a difference.
        growth: The factor between two trials of a line search.
        max_trials: The most trials of one.
        max_curved_length: On a curved factor, a difference is ≤ this × the
            extent.
    """

    always: int = 10
    max_directions: int = 30
    min_gain: float = 4.0
    probe_gains: float = 100.0
    digits_share: float = 0.4
    max_exit: float = 0.01
    probe_factor: float = 1e4
    max_lengths: int = 5
    growth: float = 4.0
    max_trials: int = 30
    max_curved_length: float = 0.01


_PARAMETERS = _Parameters()


def refute(
    certificate: Certificate, gain: float, *, rests_on_rounding: bool
) -> Iterate | None:
    """Return a point that costs less by a gain, if a Newton step finds one."""
    objective, iterate = certificate.objective, certificate.iterate
    face = Face(certificate)
    count = face.size
    gain = max(gain, _PARAMETERS.min_gain * objective.noise(iterate))
    if not (count and gain) or (
        count > _PARAMETERS.always and not rests_on_rounding
    ):
        return None
    with contextlib.suppress(*BREAKDOWNS):
        model = _Model(certificate, face, gain)
        best = model.minimise(min(count, _PARAMETERS.max_directions))
        return None if best is iterate else best
    return None


class _Model:
    """The quadratic model of g on a face, learnt as it goes."""

    def __init__(
        self, certificate: Certificate, face: Face, gain: float
    ) -> None:
        self._objective = certificate.objective
        self._geometry = geometry = certificate.objective.geometry
        self._iterate = iterate = certificate.iterate
        self._face, self._gain = face, gain
        self._gradient = geometry.to_coordinates(
            iterate.point, iterate.gradient
        )
        self._slopes = face.slopes
        step = certificate.step
        self._curvature = 1 / step.step_size if step else 1.0

    def minimise(self, count: int) -> Iterate:
        """Return the lowest point found with so many conjugate directions."""
        residual, step, fall = self._slopes, 0 * self._slopes, 0.0
        pairs: list[tuple[Array, Array]] = []
        downhill = first = None
        for _ in range(count):
            way = -self._face.project(residual)
            # A second round removes what rounding left of the first.
            for other, image in 2 * pairs:
                way = way - (way @ image) * other
            if not (found := self._difference(self._face.project(way))):
                break
            way, image = found
            slope, curvature = self._slopes @ way, way @ image
            if not curvature > 0:
                downhill = -np.sign(slope) * way
                break
            self._curvature = min(self._curvature, curvature / (way @ way))
            step = step - slope / curvature * way
            fall += slope * slope / curvature / 2
            if first is None and fall > self._gain:
                first = step, fall
            residual = residual - (residual @ way) / curvature * image
            pairs.append((way, image / curvature))
        best = self._shorten(step, fall)
        if best is self._iterate and first and first[0] is not step:
            # The later directions may have lost their conjugacy.
            best = self._shorten(*first)
        if downhill is None:
            return best
        return self._extend(best, step * (best is not self._iterate), downhill)

    def _difference(self, way: Array) -> tuple[Array, Array] | None:
        """Return a multiple of a way, and the gradient's change along it."""
        objective, geometry = self._objective, self._geometry
        point = self._iterate.point
        if not (size := norm(way)):
            return None
        vector = geometry.from_coordinates(point, way / size)
        energy, longest = (
            _PARAMETERS.probe_gains * self._gain,
            self._longest(vector),
        )
        coarseness = objective.precision.coarseness
        rounding = coarseness * self._iterate.resolution
        length = max(
            math.sqrt(energy / self._curvature),
            rounding / (EPSILON * coarseness) ** _PARAMETERS.digits_share,
        )
        length, found = min(length, longest), None
        for _ in range(_PARAMETERS.max_lengths):
            try:
                end = geometry.retract(point, length * vector)
                # g may be defined only within the domain of h.
                inside = objective.operator.enter(end)
                if (
                    geometry.norm(end, geometry.lift(end, inside))
                    > _PARAMETERS.max_exit * length
                ):
                    raise FloatingPointError("the way leaves the face")
                end = inside
                gradient = geometry.to_coordinates(
                    end, objective.gradient(end)
                )
                if not np.isfinite(gradient).all():
                    raise FloatingPointError("the gradient is not finite")
            except BREAKDOWNS:
                if found:
                    break
                longest = length = length / _PARAMETERS.probe_factor
                continue
            found = (
                length / size * way,
                self._face.project(gradient - self._gradient),
            )
            rise = abs(found[0] @ found[1])
            # The slopes may be all rounding, so their change must exceed them.
            noise = norm(self._slopes) * length
            if rise > max(self._gain, noise) or length >= longest:
                break
            factor = max(
                math.sqrt(ratio(energy, rise, math.inf)),
                _PARAMETERS.growth * ratio(noise, rise, 0.0),
            )
            length = min(
                length * min(factor, _PARAMETERS.probe_factor), longest
            )
        return found

    def _longest(self, vector: Tangent) -> float:
        native, point = self._objective.native, self._iterate.point
        lengths = [
            ratio(factor.extent(part), factor.norm(part, own), math.inf)
            for factor, part, own in zip(
                factors_of(native),
                parts_of(native, point),
                parts_of(native, vector),
            )
            if not is_flat(factor)
        ]
        return _PARAMETERS.max_curved_length * min(lengths, default=math.inf)

    def _try(self, step: Array) -> Iterate | None:
        objective, geometry = self._objective, self._geometry
        operator, point = objective.operator, self._iterate.point
        with contextlib.suppress(*BREAKDOWNS):
            vector = geometry.from_coordinates(point, step)
            vector = operator.project_orthant(point, point, vector)
            return objective.evaluate(
                operator.enter(geometry.follow(point, vector))
            )
        return None

    def _gains(self, trial: Iterate) -> bool:
        """Tell whether a fall exceeds the rounding where it ends."""
        goal = self._iterate.cost - self._gain
        if not trial.cost < goal:
            return False
        self._objective.differentiate(trial)
        return trial.cost + self._objective.noise(trial) < goal

    def _shorten(self, step: Array, fall: float) -> Iterate:
        """Cut a step back until it gains, or no longer promises to."""
        share = 1.0
        for _ in range(_PARAMETERS.max_trials):
            if not share * fall > self._gain:
                break
            trial = self._try(share * step)
            if trial and self._gains(trial):
                return trial
            share /= _PARAMETERS.growth
        return self._iterate

    def _extend(self, best: Iterate, origin: Array, way: Array) -> Iterate:
        """Go ever further along a way, until the cost rises."""
        for _ in range(_PARAMETERS.max_trials):
            trial = self._try(origin + way)
            if not (trial and trial.cost < best.cost + self._gain):
                break
            if trial.cost < best.cost - self._gain:
                if not self._gains(trial):
                    break
                best = trial
            way = _PARAMETERS.growth * way
        return best
