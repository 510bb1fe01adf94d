"""The ℓ1 norm of a point's coordinates."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike
from pymanopt.manifolds import Oblique, PoincareBall, Sphere
from pymanopt.manifolds.manifold import Manifold

from .._numerics import EPSILON, Array, ratio, soft_threshold
from ..geometry import family_of
from ..manifolds import Hyperboloid, lorentz
from .base import Parts, Prox
from .convex import Convex, Derivative, transposed
from .coordinates import CoordinateTerm, check_entries, shape_of
from .group_norm import Norms


class Moduli(Convex):
    """The weighted sum of the entries' absolute values."""

    is_entrywise = True

    def __init__(self, weight: Any) -> None:
        self.weight = weight
        self._complex = Norms(weight, ())

    def value(self, array: Array) -> float:
        if isinstance(self.weight, float):
            return self.weight * float(abs(array).sum())
        return float((self.weight * abs(array)).sum())

    def prox(self, array: Array, step_size: Any) -> Array:
        if array.dtype.kind == "c":
            return self._complex.prox(array, step_size)
        return soft_threshold(array, step_size * self.weight)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        if array.dtype.kind == "c":
            return self._complex.derivative(array, result, step_size)
        return abs(array) >= step_size * self.weight

    def free(self, result: Array) -> Array:
        return result != 0

    def confine(self, result: Array, array: Array) -> Array:
        return array * ((array * result > 0) | (self.weight == 0))

    def symmetrised(self) -> Convex:
        return Moduli((self.weight + transposed(self.weight)) / 2)


class L1Norm(CoordinateTerm):
    """h(p) = Σ weight · abs(p), which makes coordinates exactly zero.

    Complex entries count by their modulus. On ``Hyperboloid`` the sum takes
    in the time coordinate. On ``PoincareBall`` it is that same function,
    carried over by the isometry. On ``Sphere`` and ``Oblique`` h is not
    convex; the prox is still the global minimiser, for every step size.

    Args:
        manifold: Any manifold whose point is one array.
        weight: The strength of the penalty: a number, or an array that
            broadcasts to a point.
    """

    def __init__(self, manifold: Manifold, weight: ArrayLike = 1.0) -> None:
        super().__init__(manifold)
        shape = shape_of(self._geometry)
        self.weight = check_entries(weight, "weight", shape, weight=True)
        self._family = family_of(manifold)
        if self._family is PoincareBall and np.ndim(self.weight):
            raise TypeError(
                "'weight' must be a number on PoincareBall, where L1Norm is "
                "that of Hyperboloid. For the ball's own coordinates, use "
                "Composed"
            )

    def _convex(self) -> Convex:
        return Moduli(self.weight)

    def _geodesic_prox(self, convex: Convex) -> Prox | None:
        if self._family in (Sphere, Oblique, Hyperboloid):
            return None if np.ndim(self.weight) else self._prox
        return super()._geodesic_prox(convex)

    def _parts(self) -> Parts:
        if self._family is PoincareBall:
            return Parts(self._value, [self._prox], is_set=False)
        return super()._parts()

    def _value(self, point: Array) -> float:
        return self._convex().value(Hyperboloid.from_poincare(point))

    def _prox(self, point: Array, step_size: float) -> Array:
        strength = step_size * self.weight
        if not strength:
            return point
        if self._family is Sphere:
            return _on_sphere(point.ravel(), strength).reshape(point.shape)
        if self._family is Oblique:
            return np.stack([_on_sphere(x, strength) for x in point.T], axis=1)
        shrink = _on_ball if self._family is PoincareBall else _on_hyperboloid
        if point.ndim == 1:
            return shrink(point, strength)
        return np.stack([shrink(x, strength) for x in point])


def _on_ball(point: Array, strength: float) -> Array:
    image = _on_hyperboloid(Hyperboloid.from_poincare(point), strength)
    return image[:-1] / (1 + image[-1])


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


def _on_sphere(point: Array, strength: float) -> Array:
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
