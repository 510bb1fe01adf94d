"""The ℓ1 norm on spheres and in hyperbolic space, with its exact prox.

The prox is a normalised soft threshold, at the root of one scalar equation.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.optimize

from .._numerics import EPSILON, TINY, Array, ratio, soft_threshold
from ..manifolds import lorentz

# Equal coordinates count as this far apart, which is far below rounding.
_TIE = EPSILON / 64
# Brent's least tolerances, with steps enough to bisect through all floats.
_EVERY_DIGIT = {"xtol": TINY, "rtol": 4 * EPSILON, "maxiter": 2000}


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
