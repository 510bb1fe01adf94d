"""The sphere, whose own ``dist`` and ``log`` blur points closer than 1e-8."""

import math
from typing import Any

import numpy as np

from ..._numerics import Array
from .own_methods import OwnMethods

# The most that rounding to four decimals changes the norm of a unit vector.
FOUR_DECIMALS = 1.5e-4


class UnitSphere(OwnMethods):
    """Takes angles from chords, and keeps every point at norm one."""

    compact = sharp = True

    def check_point(self, value: Any, name: str) -> Array:
        point = super().check_point(value, name)
        if not abs((norm := np.linalg.norm(point)) - 1) <= FOUR_DECIMALS:
            raise ValueError(f"'{name}' must have norm one, got {norm:.9g}")
        return point / norm

    def exp(self, point: Array, vector: Array) -> Array:
        end = super().exp(point, vector)
        return end / np.linalg.norm(end)

    def log(self, point: Array, other: Array) -> Array:
        # Subtract the nearer of ±point, which is exact when it matters.
        cosine = np.vdot(point, other)
        normal = self.to_tangent(point, other - np.copysign(1, cosine) * point)
        if cosine < 0 and not normal.any():
            normal.flat[abs(point).argmin()] = 1
            normal = self.to_tangent(point, normal)
        size = self.norm(point, normal)
        return self.dist(point, other) / size * normal if size else normal

    def dist(self, point: Array, other: Array) -> float:
        chords = np.linalg.norm(point - other), np.linalg.norm(point + other)
        return 2 * math.atan2(*chords)
