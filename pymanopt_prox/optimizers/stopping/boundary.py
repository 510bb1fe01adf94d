"""Tests for the boundary of the positive arrays and matrices.

The Riemannian gradient there is the Euclidean one times the point, so it
vanishes on the way to the boundary whatever the cost does. At a true infimum
the Euclidean gradient is nonnegative, or positive semidefinite. Every slope
also fades at the rim of the Poincaré ball, which a failure there names.
"""

import contextlib
import dataclasses
import math

import numpy as np

from ..._linalg import compose, hermitian
from ..._numerics import Array, Point
from ...geometry import Geometry
from ...geometry.flat import PositiveGeometry
from ...geometry.positive_definite import PositiveDefiniteGeometry
from ...geometry.positive_definite.whitening import frame_of
from ...geometry.product import factors_of, joined, parts_of
from ..objective import Iterate, Objective
from ..status import BREAKDOWNS, Status, Stop
from ..step import Certificate

# A point is near the boundary if it has shrunk this much in some direction.
_SHRUNK = 1e-5
# A point of this resolution is so near that its gradient has lost the sign.
_BLURRED = 1e-9
# The factor between two trials on the way inward.
_STRIDE = 10.0
# On that way, entries stay put whose rate of growth is under this share of the
# largest. They are not at the boundary, and their rise would hide a gain.
_LEAST_GROWTH = 1e-3
_INSTEAD: dict[type, str] = {
    PositiveGeometry: "Euclidean with the term NonNegative",
    PositiveDefiniteGeometry: (
        "the term EigenvalueBounds on Symmetric, or on ComplexEuclidean if "
        "Hermitian; or PSDFixedRank, or Elliptope for a unit diagonal"
    ),
}
_INSTEAD_OF_A_BALL = "Euclidean with the term GeodesicBall"


class Boundary:
    """The boundary of those factors that have one; often there is none.

    Args:
        native: The geometry of the manifold.
        start: The first point of the run.
        is_tested: Whether to look for one at all.
    """

    def __init__(
        self, native: Geometry, start: Point, is_tested: bool
    ) -> None:
        self._native, self._start = native, start
        self._factors = factors_of(native)
        kinds = [type(getattr(f, "factor", f)) for f in self._factors]
        self._cones = {
            index: kind
            for index, kind in enumerate(kinds)
            if is_tested and kind in _INSTEAD
        }
        self._balls = {
            index: factor
            for index, factor in enumerate(self._factors)
            if is_tested and factor.has_rim
        }

    def blurs(self, point: Point) -> bool:
        """Tell whether rounding hides the gradient across the boundary."""
        parts = parts_of(self._native, point)
        return any(
            self._factors[index].resolution(parts[index]) > _BLURRED
            for index in self._cones
        )

    def stop(self, index: int | None = None) -> Stop:
        """Name the boundary of a factor, by default of the first cone."""
        index = min(self._cones) if index is None else index
        return _stop_at(self._factors[index], _INSTEAD[self._cones[index]])

    def stop_near(self, objective: Objective, point: Point) -> Stop | None:
        """Name the boundary, if a point is near it and not held off it."""
        for index, kind in self._cones.items():
            first = parts_of(self._native, self._start)[index]
            last = parts_of(self._native, point)[index]
            shrunk = _shrunk_part(kind, first, last)
            if self.blurs(point) or (
                shrunk.any()
                and not self._is_interior(objective, point, index, shrunk)
            ):
                return self.stop(index)
        for index, factor in self._balls.items():
            part = parts_of(self._native, point)[index]
            if factor.resolution(part) > _BLURRED:
                return _stop_at(factor, _INSTEAD_OF_A_BALL)
        return None

    def _is_interior(
        self, objective: Objective, point: Point, index: int, shrunk: Array
    ) -> bool:
        """Tell whether the cost rises both if a part shrinks and if it grows.

        Then the point is small only beside the start.
        """
        parts = parts_of(self._native, point)

        def at(factor: float) -> Iterate:
            moved = [
                *parts[:index],
                parts[index] + (factor - 1) * shrunk,
                *parts[index + 1 :],
            ]
            return objective.evaluate(
                objective.operator.enter(joined(self._native, moved))
            )

        with contextlib.suppress(*BREAKDOWNS):
            here, sides = at(1.0), (at(1 / _STRIDE), at(_STRIDE))
            return min(
                side.cost for side in sides
            ) > here.cost + objective.noise(here)
        return False

    def step_inward(self, certificate: Certificate) -> Iterate | None:
        """Return a point much further inside that costs less, if one shows.

        The first trial is at least one unit away in the manifold's metric, so
        at a minimum in the interior it overshoots.
        """
        if not self._cones:
            return None
        objective, iterate = certificate.objective, certificate.iterate
        residual = objective.geometry.gradient_to_native(
            iterate.point, certificate.vector
        )
        parts = parts_of(self._native, iterate.point)
        rays = {
            i: _inward(kind, parts[i], parts_of(self._native, residual)[i])
            for i, kind in self._cones.items()
        }
        slope = sum(np.vdot(ray, ray).real for ray in rays.values())
        if not slope:
            return None
        way = math.hypot(
            *(self._factors[i].norm(parts[i], rays[i]) for i in rays)
        )
        gain = _STRIDE * _native_noise(objective, iterate)
        best, length = iterate, max(2 * gain / slope, 1 / way)
        with contextlib.suppress(*BREAKDOWNS):
            while length < math.inf:
                ends = [
                    part + length * rays[i] if i in rays else part
                    for i, part in enumerate(parts)
                ]
                objective.resolution(end := joined(self._native, ends))
                trial = objective.evaluate(objective.operator.enter(end))
                if not trial.cost < best.cost - gain:
                    break
                best, length = trial, _STRIDE * length
        return None if best is iterate else best


def _native_noise(objective: Objective, iterate: Iterate) -> float:
    """Bound the cost's rounding without weights, which are wild out here."""
    point = iterate.point
    return objective.noise(
        dataclasses.replace(
            iterate,
            resolution=objective.native.resolution(point),
            gradient_norm=objective.geometry.native_norm(
                point, iterate.gradient
            ),
        )
    )


def _stop_at(factor: Geometry, instead: str) -> Stop:
    name = type(factor.manifold).__name__
    return Stop(Status.BOUNDARY, {"manifold": name, "instead": instead})


def _shrunk_part(kind: type, first: Array, last: Array) -> Array:
    """Return the part of a point that is tiny beside the start."""
    if kind is PositiveGeometry:
        return last * (last < _SHRUNK * first)
    frame = frame_of(first)
    ratios, vectors = np.linalg.eigh(frame.whiten(last))
    return hermitian(
        frame.color(compose(vectors, ratios * (ratios < _SHRUNK)))
    )


def _inward(kind: type, point: Array, gradient: Array) -> Array:
    """Return the negative part of the Euclidean gradient."""
    if kind is PositiveGeometry:
        ray = np.maximum(-gradient / point / point, 0)
        return ray * (ray / point >= _LEAST_GROWTH * np.max(ray / point))
    frame = frame_of(point)
    euclidean = frame.coinverse @ frame.whiten(gradient) @ frame.inverse
    values, vectors = np.linalg.eigh(hermitian(euclidean))
    return hermitian(compose(vectors, np.maximum(-values, 0)))
