"""Hyperbolic space, as the hyperboloid and as the Poincaré ball."""

from typing import Any

import numpy as np

from .._linalg import drop, expand
from .._numerics import EPSILON, Array, dot, ratio, select
from ..manifolds import lorentz
from .arrays import ArrayGeometry
from .base import Segment

# Here, 37.5 from the origin, neighbouring floats are a distance 1 apart.
_MAX_TIME = 1e16


class HyperboloidGeometry(ArrayGeometry):
    """The hyperboloid; ``shape`` counts the time coordinate."""

    curvature_bounds = (-1.0, -1.0)

    def inners(self, points: Array, a: Array, b: Array) -> Any:
        return drop(lorentz.inner(points, a, b))

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return lorentz.lift_tangent(point, vector[..., :-1])

    def to_frame(self, points: Array, vectors: Array) -> Array:
        # This is parallel transport to the origin, where time is zero.
        along = lorentz.time_of(vectors) / (1 + lorentz.time_of(points))
        return lorentz.join(vectors[..., :-1] - along * points[..., :-1], 0.0)

    def from_frame(self, points: Array, arrays: Array) -> Array:
        space, flat = points[..., :-1], arrays[..., :-1]
        along = dot(space, flat) / (1 + lorentz.time_of(points))
        return lorentz.lift_tangent(points, flat + along * space)

    def exp(self, point: Array, vector: Array) -> Array:
        return lorentz.exp(point, vector)

    def log(self, point: Array, other: Array) -> Array:
        return lorentz.log(point, other)

    def distances(self, points: Array, others: Array) -> Any:
        return drop(lorentz.dist(points, others))

    def segment(self, point: Array, other: Array) -> Segment:
        length = lorentz.dist(point, other)

        # Unlike exp, this sum does not cancel on the way in from far out.
        def at(fraction: Any) -> Array:
            travelled = expand(fraction) * length
            sinh = np.sinh(length)
            start = ratio(np.sinh(length - travelled), sinh, 1.0)
            end = ratio(np.sinh(travelled), sinh, 0.0)
            return self.repair(start * point + end * other)

        return drop(length), at

    def resolutions(self, points: Array) -> Any:
        time = drop(lorentz.time_of(points))
        return select(time <= _MAX_TIME, EPSILON / 2 * time, np.inf)

    def defects(self, points: Array) -> Any:
        space = points[..., :-1]
        time = drop(np.sqrt(1 + dot(space, space)))
        defects = abs(points[..., -1] / time - 1)
        return np.where(time <= _MAX_TIME, defects, np.inf)

    def repair(self, points: Array) -> Array:
        return lorentz.lift(points[..., :-1])

    def explain(self, point: Array) -> str:
        if abs(point).max() >= _MAX_TIME / 2:
            return (
                "is beyond the range of double precision, which ends at time "
                f"{_MAX_TIME:g}, a distance 37.5 from the origin"
            )
        if self.defects(np.roll(point, -1)) <= self.tolerance:
            return (
                "is not on the hyperboloid: it looks time-first, as in "
                "geomstats and geoopt. Put time last with "
                "numpy.roll(points, -1, axis=-1)"
            )
        if self.defects(-point) <= self.tolerance:
            return "is on the lower sheet of the hyperboloid: negate it"
        return (
            "is not on the hyperboloid: its time coordinate is "
            f"{point[-1]:.9g}, not {self.repair(point)[-1]:.9g}."
            + self.explain_shape(point)
        ).rstrip(".")

    def explain_shape(self, array: Array) -> str:
        if array.ndim and np.all(np.linalg.norm(array, axis=-1) < 1):
            return (
                " It looks like the Poincaré ball's coordinates: convert "
                "them with Hyperboloid.from_poincare."
            )
        if array.shape[-1:] == (self.size - 1,):
            return " Hyperboloid(n) has n + 1 coordinates, time last."
        return ""


class PoincareGeometry(ArrayGeometry):
    """The Poincaré ball, with Möbius sums expanded so nothing cancels."""

    curvature_bounds = (-1.0, -1.0)
    has_rim = True

    def inners(self, points: Array, a: Array, b: Array) -> Any:
        return drop(4 * dot(a, b) / _margin(points) ** 2)

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return vector

    def to_frame(self, points: Array, vectors: Array) -> Array:
        return 2 / _margin(points) * vectors

    def from_frame(self, points: Array, arrays: Array) -> Array:
        return _margin(points) / 2 * arrays

    def exp(self, point: Array, vector: Array) -> Array:
        margin = _margin(point)
        length = np.sqrt(dot(vector, vector))
        radius = np.tanh(length / margin)
        aim = vector * ratio(1.0, length) + radius * point
        end = point + ratio(margin * radius, dot(aim, aim), 0.0) * aim
        # The ball is open: stop just short of its boundary.
        norm = np.sqrt(dot(end, end))
        return end * select(
            norm < 1 - EPSILON, 1.0, ratio(1 - 2 * EPSILON, norm)
        )

    def log(self, point: Array, other: Array) -> Array:
        margin, chord = _margin(point), other - point
        aim = margin * chord - dot(chord, chord) * point
        length = expand(self.distances(point, other)) * margin / 2
        return ratio(length, np.sqrt(dot(aim, aim))) * aim

    def distances(self, points: Array, others: Array) -> Any:
        chord = others - points
        square = dot(chord, chord) / (_margin(points) * _margin(others))
        return drop(2 * np.arcsinh(np.sqrt(square)))

    def segment(self, point: Array, other: Array) -> Segment:
        length = self.distances(point, other)
        forward, backward = self.log(point, other), self.log(other, point)

        # Set out from the nearer end: errors grow with the way travelled.
        def at(fraction: Any) -> Array:
            part = expand(fraction)
            return self.exp(
                select(part <= 0.5, point, other),
                select(part <= 0.5, part * forward, (1 - part) * backward),
            )

        return length, at

    def resolutions(self, points: Array) -> Any:
        margin = drop(_margin(points))
        return select(margin > 0, ratio(EPSILON, margin), np.inf)

    def defects(self, points: Array) -> Any:
        return 0 * self.resolutions(points)

    def explain(self, point: Array) -> str:
        norm = np.linalg.norm(point)
        if norm < 1 + self.tolerance:
            return (
                "is on the boundary of the ball, beyond the range that its "
                "precision can hold. Compute it in double precision, or on "
                "Hyperboloid"
            )
        return (
            f"is outside the unit ball: its norm is {norm:.9g}."
            + self.explain_shape(point)
        ).rstrip(".")

    def explain_shape(self, array: Array) -> str:
        if array.ndim and array.size:
            squares = np.abs(array.reshape(-1, array.shape[-1])[0]) ** 2
            if np.isclose(
                2 * squares.max(), squares.sum() + 1, rtol=lorentz.ROUNDED
            ):
                return (
                    " It looks like hyperboloid coordinates: convert them "
                    "with Hyperboloid.to_poincare."
                )
        return ""


def _margin(points: Array) -> Any:
    return 1 - dot(points, points)
