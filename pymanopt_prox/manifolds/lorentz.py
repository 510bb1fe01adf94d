"""Formulas of the hyperboloid model, for single points and stacks.

The textbook formulas go through the Minkowski product, which loses t² ulp at
a point of time t and half of all digits for close points. These read the
space coordinates only, and split vectors into their parts along and across
the radial direction, where nothing cancels.
"""

import math
from typing import Any

import numpy as np

from .._numerics import Array, dot, ratio, select

# Up to this time the plain formulas lose only a digit.
_NEAR_ORIGIN = 3.0
# A time that is off by this share may only have been printed to few digits.
ROUNDED = 1e-4


def time_of(point: Array) -> Any:
    """Return the time coordinate, shaped like a result of ``dot``."""
    return point[-1] if point.ndim == 1 else point[..., -1:]


def join(space: Array, time: Any) -> Array:
    """Append a time coordinate to space coordinates."""
    result = np.empty((*space.shape[:-1], space.shape[-1] + 1))
    result[..., :-1] = space
    result[..., -1:] = time
    return result


def lift(space: Array) -> Array:
    """Return the point with these space coordinates."""
    return join(space, np.sqrt(1 + dot(space, space)))


def lift_tangent(point: Array, space: Array) -> Array:
    """Return the tangent vector with these space coordinates."""
    return join(space, dot(point[..., :-1], space) / time_of(point))


def minkowski(a: Array, b: Array) -> Any:
    """Return the Minkowski product of two ambient vectors."""
    return dot(a[..., :-1], b[..., :-1]) - time_of(a) * time_of(b)


def inner(point: Array, a: Array, b: Array) -> Any:
    """Return the inner product of two tangent vectors."""
    space, time = point[..., :-1], time_of(point)
    same, a, b = a is b, a[..., :-1], b[..., :-1]
    if (time if point.ndim == 1 else time.max()) <= _NEAR_ORIGIN:
        along = dot(space, a)
        product = along * (along if same else dot(space, b))
        return dot(a, b) - product / time**2
    radial = space * ratio(1.0, np.sqrt(dot(space, space)))
    along_a, along_b = dot(radial, a), dot(radial, b)
    across = dot(a - along_a * radial, b - along_b * radial)
    return across + (along_a / time) * (along_b / time)


def exp(point: Array, tangent_vector: Array) -> Array:
    """Return the end of the geodesic with this initial velocity."""
    length = np.sqrt(abs(inner(point, tangent_vector, tangent_vector)))
    return lift(
        np.cosh(length) * point[..., :-1]
        + ratio(np.sinh(length), length) * tangent_vector[..., :-1]
    )


def _boost(point: Array, other: Array) -> tuple[Any, Array, Array, Any]:
    """Apply to ``other`` the boost that takes ``point`` to the origin.

    Returns:
        The image's radial coordinate, its part across the radial direction,
        that direction, and the sinh of the distance.
    """
    space, target = point[..., :-1], other[..., :-1]
    radius = np.sqrt(dot(space, space))
    radial = space * ratio(1.0, radius)
    along = dot(radial, target)
    difference = target - space
    # Both have the same part across; the shorter one gives it accurately.
    close = 2 * along > radius
    shorter = select(close, difference, target)
    gain = dot(radial, shorter)
    across = shorter - gain * radial
    width = np.sqrt(dot(across, across))
    # Where first - second cancels, expand it by first + second.
    first, second = time_of(point) * along, radius * time_of(other)
    scale = ratio(1.0, abs(first) + second)
    gain = select(close, gain, along - radius)
    offset = radius * width
    depth = select(
        2 * first > second,
        gain * ((along + radius) * scale) - offset * (offset * scale),
        first - second,
    )
    return depth, across, radial, np.hypot(depth, width)


def _chord(point: Array, other: Array) -> tuple[Array, float] | None:
    """Return the chord's space part and sinh(dist / 2), near the origin."""
    if point.ndim > 1 or other.ndim > 1:
        return None
    times = float(point[-1]), float(other[-1])
    if not max(times) <= _NEAR_ORIGIN:
        return None
    space, chord = point[:-1], other[:-1] - point[:-1]
    square = float(chord.dot(chord))
    rise = (square + 2 * float(space.dot(chord))) / sum(times)
    return chord, math.sqrt(abs(square - rise * rise)) / 2


def dist(point: Array, other: Array) -> Any:
    """Return the geodesic distance."""
    if near := _chord(point, other):
        return 2 * np.arcsinh(near[1])
    return np.arcsinh(_boost(point, other)[-1])


def log(point: Array, other: Array) -> Array:
    """Return the initial velocity of the geodesic to ``other``."""
    if near := _chord(point, other):
        chord, half = near
        chord -= 2 * half * half * point[:-1]
        chord *= ratio(math.asinh(half), half * math.hypot(1, half))
        return lift_tangent(point, chord)
    depth, across, radial, sinh = _boost(point, other)
    scale = ratio(np.arcsinh(sinh), sinh)
    space = scale * across + (scale * depth * time_of(point)) * radial
    return lift_tangent(point, space)
