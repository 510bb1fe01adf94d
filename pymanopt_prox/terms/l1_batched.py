"""The prox of the ℓ1 norm on many spheres or hyperboloids at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._numerics import EPSILON, TINY, Array, soft_threshold
from ..manifolds import lorentz
from .intrinsic_l1 import on_hyperboloid, on_sphere


@dataclass(frozen=True)
class _Parameters:
    """The constants of the search for the thresholds.

    Attributes:
        min_points: From this many points on, their roots are sought together.
        tie_share: A threshold stays this share below the largest entry. Within
            twice that, the search for one point takes over.
        max_rounds: So it does after this many secant steps.
        slope_bounds: Bounds on a secant's slope, which rounding can spoil.
        error_factor: The next relative step is ≤ this × the product of the
            last two, as the secant method has the order 1.6.
        copy_share: The open columns are copied once only this share is left.
    """

    min_points: int = 8
    tie_share: float = 1e-3
    max_rounds: int = 12
    slope_bounds: tuple[float, float] = (0.02, 50.0)
    error_factor: float = 1e3
    copy_share: float = 0.6


_PARAMETERS = _Parameters()


def on_spheres(points: Array, level: float) -> Array:
    """Return the prox of each column."""
    if points.shape[1] < _PARAMETERS.min_points:
        return np.stack([on_sphere(x, level) for x in points.T], axis=1)
    sizes = abs(points)
    largest = sizes.max(0)

    def update(threshold: Array, sizes: Array) -> Array:
        shrunk = np.maximum(sizes - threshold, 0)
        cuts = sizes - shrunk
        # The sine comes from what is cut, so that a small one is accurate.
        norms, mixed = _products(shrunk, shrunk), _products(shrunk, cuts)
        sines = np.sqrt(
            abs(_products(cuts, cuts) - mixed * mixed / norms) + TINY
        )
        angles = np.arctan2(sines, (norms + mixed) / np.sqrt(norms))
        return level * sines / angles

    # Past the second largest entry, the result is an axis all the same. Near
    # a tie for the largest, only the search for one point is accurate.
    peaks = sizes == largest
    seconds = np.where(peaks.sum(0) > 1, largest, (sizes * ~peaks).max(0))
    ceilings = np.minimum(seconds, (1 - _PARAMETERS.tie_share) * largest)
    thresholds, open_ = _fixed_points(update, level, ceilings, sizes)
    result = soft_threshold(points, thresholds)
    result /= np.sqrt(_products(result, result))
    is_tied = thresholds > (1 - 2 * _PARAMETERS.tie_share) * largest
    for index in np.flatnonzero(open_ | is_tied):
        result[:, index] = on_sphere(points[:, index], level)
    return result


def on_hyperboloids(points: Array, level: float) -> Array:
    """Return the prox of one point, or of each row."""
    if points.ndim == 1:
        return on_hyperboloid(points, level)
    if len(points) < _PARAMETERS.min_points:
        return np.stack([on_hyperboloid(x, level) for x in points])
    columns = np.ascontiguousarray(points.T)

    def update(threshold: Array, sizes: Array) -> Array:
        cuts = np.minimum(sizes[:-1], threshold)
        gains = threshold * sizes[-1] + _products(cuts, sizes[:-1])
        losses = _products(cuts, cuts) - threshold * threshold
        squares = abs(gains * gains + losses) / (1 + 2 * gains - losses)
        sinh = np.sqrt(squares + TINY)
        return level * sinh / np.arcsinh(sinh)

    sizes = abs(columns)
    ceilings = sizes[:-1].max(0)
    thresholds, open_ = _fixed_points(update, level, ceilings, sizes)
    space = soft_threshold(columns[:-1], thresholds)
    cuts = np.minimum(sizes[:-1], thresholds)
    gains = thresholds * sizes[-1] + _products(cuts, sizes[:-1])
    space /= np.sqrt(1 + 2 * gains - _products(cuts, cuts) + thresholds**2)
    result = lorentz.join(
        space.T, np.sqrt(1 + _products(space, space))[:, None]
    )
    for index in np.flatnonzero(open_):
        result[index] = on_hyperboloid(points[index], level)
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
    for _ in range(_PARAMETERS.max_rounds):
        excess = new - np.minimum(update(new, columns), ceilings)
        slopes = (excess - before) / (new - old + TINY)
        step = excess / np.clip(slopes, *_PARAMETERS.slope_bounds)
        share = _PARAMETERS.error_factor * abs(new - old) / (new + TINY)
        going = abs(step) * np.minimum(share, 1) > 4 * EPSILON * new
        old, before = new, excess
        found[index] = new = np.minimum(np.maximum(new - step, 0), ceilings)
        if not going.any():
            return found, open_
        if going.mean() < _PARAMETERS.copy_share:
            index = index[going]
            columns = columns[:, going]
            ceilings = ceilings[going]
            old, new, before = old[going], new[going], before[going]
            going = going[going]
    open_[index[going]] = True
    return found, open_
