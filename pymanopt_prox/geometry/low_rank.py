"""Matrices of low rank, which have a retraction but no geodesics."""

from typing import Any

import numpy as np

from .._checks import CallableError
from .._numerics import EPSILON, Array, Point, Tangent, dot
from .generic import GenericGeometry

# Pymanopt divides by the gaps between singular values. Across a smaller
# relative gap, hardly a digit of the gradient is left.
_TIED = 1e-14


class FixedRankGeometry(GenericGeometry):
    """Points (u, s, vt) with tangent vectors (Up, M, Vp).

    No method forms a matrix of the full size. The formulas are those of
    Vandereycken (2013), on which Pymanopt's class is built.
    """

    mends_gradient = True

    def to_tangent(self, point: Point, vector: Tangent) -> Tangent:
        (u, _, vt), (left, middle, right) = point, vector
        left, right = left - u @ (u.T @ left), right - vt.T @ (vt @ right)
        return type(vector)(left, middle, right)

    def convert_gradient(self, point: Point, gradient: Any) -> Tangent:
        values = np.sort(point[1])
        if (np.diff(values) <= _TIED * values[1:]).any():
            raise CallableError(
                f"The point has equal singular values, {point[1]}. There the "
                "gradient with respect to (u, s, vt) does not determine the "
                "Riemannian one. Start with distinct singular values, or give "
                "the problem a 'riemannian_gradient'"
            )
        return super().convert_gradient(point, gradient)

    def _project(self, point: Point, vector: Tangent) -> Tangent:
        return self.to_tangent(point, vector)

    def inner(self, point: Point, a: Tangent, b: Tangent) -> float:
        return float(sum(map(np.vdot, a, b)))

    def retract(self, point: Point, vector: Tangent) -> Point:
        u, s, vt = moved = self.manifold.retraction(point, vector)
        # Keep the signs, so that the frame moves with the point.
        signs = np.copysign(1.0, dot(u.T, point[0].T)[:, 0])
        return type(moved)(u * signs, s, signs[:, None] * vt)

    def lift(self, point: Point, other: Point) -> Tangent:
        (u, s, vt), (left, values, right) = point, other
        columns = left * values @ (right @ vt.T)
        rows = right.T * values @ (left.T @ u)
        middle = u.T @ columns - np.diag(s)
        vector = self.as_tangent((columns, middle, rows), "a vector")
        return self.to_tangent(point, vector)

    def resolution(self, point: Point) -> float:
        # Pymanopt's retraction adds 2⁻⁵² to each singular value.
        return EPSILON * (2 * self.extent(point) + len(point[1]) ** 0.5)

    def extent(self, point: Point) -> float:
        return float(np.linalg.norm(point[1]))


class ElliptopeGeometry(GenericGeometry):
    """Factors with unit rows, of which a cost sees only the product."""

    compact = True

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return vector - dot(point, vector) * point

    def lift(self, point: Array, other: Array) -> Array:
        return self.to_tangent(point, other - point)

    def resolution(self, point: Array) -> float:
        return EPSILON * float(np.linalg.norm(point))
