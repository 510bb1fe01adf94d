"""The ℓ1 norm on spheres and in hyperbolic space, with its exact prox.

The prox is a normalised soft threshold, at the root of one scalar equation.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.optimize
from pymanopt.manifolds import Euclidean, Sphere
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_number
from .._numerics import EPSILON, TINY, Array, ratio, soft_threshold
from ..manifolds import lorentz
from ..manifolds.hyperboloid import Hyperboloid
from .base import BuiltinTerm

# Equal coordinates count as this far apart, which is far below rounding.
_TIE = EPSILON / 64
# Brent's least tolerances, with steps enough to bisect through all floats.
_EVERY_DIGIT = {"xtol": TINY, "rtol": 4 * EPSILON, "maxiter": 2000}


class L1Norm(BuiltinTerm):
    """h(p) = weight · Σ abs(p), which makes coordinates exactly zero.

    On ``Hyperboloid`` the sum takes in the time coordinate. On ``Sphere`` h is
    not convex; the prox is still the global minimiser, for every step size.

    Args:
        manifold: ``Euclidean``, ``Sphere`` or ``Hyperboloid``.
        weight: The factor.
    """

    _families = (Euclidean, Sphere, Hyperboloid)

    def __init__(self, manifold: Manifold, weight: float = 1.0) -> None:
        super().__init__(manifold)
        self.weight = check_number(weight, "weight")

    def _value(self, point: Array) -> float:
        return self.weight * float(abs(point).sum())

    def _prox(self, point: Array, step_size: float) -> Array:
        level = step_size * self.weight
        if not level:
            return point
        if isinstance(self.manifold, Sphere):
            return on_sphere(point.ravel(), level).reshape(point.shape)
        if isinstance(self.manifold, Hyperboloid):
            return np.apply_along_axis(on_hyperboloid, -1, point, level)
        return soft_threshold(point, level)


def on_hyperboloid(point: Array, level: float) -> Array:
    """Threshold at the t that solves t = level · sinh(d) / d.

    Here d is the distance from the point to its normalised soft threshold at
    t (Bergmann, Jasa, John and Pfeffer, "Sparse Mean on Hⁿ").
    """
    space, time = point[:-1], float(point[-1])
    sizes = abs(space)

    # The root search comes back to the ends of its bracket.
    @functools.cache
    def norm_and_sinh(t: float) -> tuple[float, float]:
        # Both Minkowski products, expanded into sums that do not cancel.
        cut = np.minimum(sizes, t)
        gain, loss = t * time + cut.dot(sizes), cut.dot(cut) - t * t
        norm = math.sqrt(1 + 2 * gain - loss)
        return norm, math.sqrt(abs(gain * gain + loss)) / norm

    def excess(t: float) -> float:
        sinh = norm_and_sinh(t)[1]
        return t - level * ratio(sinh, math.asinh(sinh))

    largest = float(sizes.max())
    threshold = _root(excess, min(level, largest), largest)
    norm = norm_and_sinh(threshold)[0]
    return lorentz.lift(soft_threshold(space, threshold) / norm)


def on_sphere(point: Array, level: float) -> Array:
    """Threshold at the t that solves t = level · sin(d) / d.

    Among points of one ℓ1 norm, a normalised soft threshold is the nearest.
    Its distance d grows with t, so the equation has at most one root, and
    without one the result is the axis of the largest coordinate.
    """
    sizes = abs(point)
    peak = sizes.argmax()
    largest = float(sizes[peak])
    # The unknown is largest - t. Ties are broken, because the minimiser
    # can need unequal values for equal coordinates.
    gaps = np.maximum(largest - sizes, _TIE * largest)
    gaps[peak] = largest

    def shrunk(height: float) -> Array:
        result = np.maximum(height - gaps, 0)
        result[peak] = height
        return result / math.sqrt(result.dot(result))

    def excess(height: float) -> float:
        angle = math.acos(min(shrunk(height).dot(sizes), 1.0))
        return level * ratio(math.sin(angle), angle) - (largest - height)

    height = _root(excess, float(gaps.min()), largest)
    return np.copysign(shrunk(height), point) + 0.0


def _root(
    function: Callable[[float], float], low: float, high: float
) -> float:
    """Return where a function turns positive, or else the nearer end."""
    if function(high) <= 0:
        return high
    if function(low) >= 0:
        return low
    return scipy.optimize.brentq(function, low, high, **_EVERY_DIGIT)
