"""The prox of the ℓ1 norm on spheres and in hyperbolic space.

It is a normalised soft threshold, at the root of one scalar equation.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.optimize

from .._numerics import EPSILON, Array, ratio, soft_threshold
from ..manifolds import lorentz

# From this many points on, their roots are sought together.
_MANY = 8


def on_spheres(points: Array, strength: float) -> Array:
    """Return the prox of each column."""
    if points.shape[1] < _MANY:
        return np.stack([on_sphere(x, strength) for x in points.T], axis=1)
    sizes = abs(points)
    largest = sizes.max(0)

    def update(threshold: Array, sizes: Array) -> Array:
        shrunk = np.maximum(sizes - threshold, 0)
        cuts = sizes - shrunk
        # The sine comes from what is cut, so that a small one is accurate.
        norms, mixed = _products(shrunk, shrunk), _products(shrunk, cuts)
        sines = np.sqrt(
            abs(_products(cuts, cuts) - mixed * mixed / norms) + 1e-300
        )
        angles = np.arctan2(sines, (norms + mixed) / np.sqrt(norms))
        return strength * sines / angles

    # Past the second largest entry, the result is an axis all the same. Near
    # a tie for the largest, only the search for one point is accurate.
    peaks = sizes == largest
    seconds = np.where(peaks.sum(0) > 1, largest, (sizes * ~peaks).max(0))
    ceilings = np.minimum(seconds, (1 - 1e-3) * largest)
    thresholds, open_ = _fixed_points(update, strength, ceilings, sizes)
    result = soft_threshold(points, thresholds)
    result /= np.sqrt(_products(result, result))
    for index in np.flatnonzero(open_ | (thresholds > 0.998 * largest)):
        result[:, index] = on_sphere(points[:, index], strength)
    return result


def on_hyperboloids(points: Array, strength: float) -> Array:
    """Return the prox of one point, or of each row."""
    if points.ndim == 1:
        return _on_hyperboloid(points, strength)
    if len(points) < _MANY:
        return np.stack([_on_hyperboloid(x, strength) for x in points])
    columns = np.ascontiguousarray(points.T)

    def update(threshold: Array, sizes: Array) -> Array:
        cuts = np.minimum(sizes[:-1], threshold)
        gains = threshold * sizes[-1] + _products(cuts, sizes[:-1])
        losses = _products(cuts, cuts) - threshold * threshold
        squares = abs(gains * gains + losses) / (1 + 2 * gains - losses)
        sinh = np.sqrt(squares + 1e-300)
        return strength * sinh / np.arcsinh(sinh)

    sizes = abs(columns)
    ceilings = sizes[:-1].max(0)
    thresholds, open_ = _fixed_points(update, strength, ceilings, sizes)
    space = soft_threshold(columns[:-1], thresholds)
    cuts = np.minimum(sizes[:-1], thresholds)
    gains = thresholds * sizes[-1] + _products(cuts, sizes[:-1])
    space /= np.sqrt(1 + 2 * gains - _products(cuts, cuts) + thresholds**2)
    result = lorentz.join(
        space.T, np.sqrt(1 + _products(space, space))[:, None]
    )
    for index in np.flatnonzero(open_):
        result[index] = _on_hyperboloid(points[index], strength)
    return result


def _products(a: Array, b: Array) -> Array:
    return np.einsum("ik,ik->k", a, b)


def _fixed_points(
    update: Callable[[Array, Array], Array],
    start: float,
    ceilings: Array,
    columns: Array,
) -> tuple[Array, Array]:
    """Solve t = min(update(t), ceiling) for each column, by secants.

    Returns:
        The solutions, and a mask of those that were not found.
    """
    found = np.minimum(start, ceilings)
    open_ = np.zeros(len(found), bool)
    index = np.arange(len(found))
    old = found.copy()
    new = np.minimum(update(old, columns), ceilings)
    before = old - new
    for _ in range(12):
        excess = new - np.minimum(update(new, columns), ceilings)
        slopes = (excess - before) / (new - old + 1e-300)
        step = excess / np.clip(slopes, 0.02, 50.0)
        going = (
            abs(step) * np.minimum(abs(new - old) / (new + 1e-300) * 1e3, 1)
            > 4 * EPSILON * new
        )
        old, before = new, excess
        found[index] = new = np.minimum(np.maximum(new - step, 0), ceilings)
        if not going.any():
            return found, open_
        if going.mean() < 0.6:
            index, columns, ceilings = (
                index[going],
                columns[:, going],
                ceilings[going],
            )
            old, new, before = old[going], new[going], before[going]
            going = going[going]
    open_[index[going]] = True
    return found, open_


def _on_hyperboloid(point: Array, strength: float) -> Array:
    """Threshold at the t that solves t = strength · sinh(d) / d.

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
        return t - strength * ratio(sinh, math.asinh(sinh))

    largest = float(sizes.max())
    threshold = _root(excess, min(strength, largest), largest)
    norm = norm_and_sinh(threshold)[0]
    return lorentz.lift(soft_threshold(space, threshold) / norm)


def on_sphere(point: Array, strength: float) -> Array:
    """Threshold at the t that solves t = strength · sin(d) / d.

    Among points of one ℓ1 norm, a normalised soft threshold is the nearest.
    Its distance d grows with t, so the equation has at most one root, and
    without one the result is the axis of the largest coordinate.
    """
    sizes = abs(point)
    peak = sizes.argmax()
    largest = float(sizes[peak])
    # The unknown is largest - t. Ties are broken far below rounding, because
    # the minimiser can need unequal values for equal coordinates.
    gaps = np.maximum(largest - sizes, EPSILON / 64 * largest)
    gaps[peak] = largest

    def shrunk(height: float) -> Array:
        result = np.maximum(height - gaps, 0)
        result[peak] = height
        return result / math.sqrt(result.dot(result))

    def excess(height: float) -> float:
        angle = math.acos(min(shrunk(height).dot(sizes), 1.0))
        return strength * ratio(math.sin(angle), angle) - (largest - height)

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
    return scipy.optimize.brentq(
        function, low, high, xtol=1e-300, rtol=4 * EPSILON, maxiter=2000
    )
