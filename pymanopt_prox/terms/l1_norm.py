"""The ℓ1 norm of a point's coordinates."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds import Oblique, PoincareBall, Sphere
from pymanopt.manifolds.manifold import Manifold

from .._numerics import Array, soft_threshold
from ..geometry import family_of
from ..manifolds import Hyperboloid
from .convex import Convex, Derivative, transposed
from .coordinates import CoordinateTerm, check_entries, shape_of
from .group_norm import Norms
from .intrinsic_l1 import on_sphere
from .l1_batched import on_hyperboloids, on_spheres
from .summands import Prox, Summand


class Moduli(Convex):
    """The weighted sum of the entries' absolute values."""

    is_entrywise = is_l1 = True

    def __init__(self, weight: Any) -> None:
        self.weight = weight
        self._is_free = np.equal(weight, 0)
        self._has_free = bool(self._is_free.any())
        self._complex = Norms(weight, ())

    def value(self, array: Array) -> float:
        if isinstance(self.weight, float):
            return self.weight * float(np.add.reduce(np.abs(array), None))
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

    def project_orthant(self, result: Array, array: Array) -> Array:
        kept = array * result > 0
        return array * (kept | self._is_free if self._has_free else kept)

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
        weight: The factor: a number, or an array that
            broadcasts to a point.
    """

    def __init__(self, manifold: Manifold, weight: ArrayLike = 1.0) -> None:
        super().__init__(manifold)
        shape = shape_of(self._geometry)
        self.weight = check_entries(weight, "weight", shape, weight=True)
        if self._family is PoincareBall and np.ndim(self.weight):
            raise TypeError(
                "'weight' must be a number on PoincareBall, where L1Norm is "
                "that of Hyperboloid. For the ball's own coordinates, use "
                "Composed"
            )

    @functools.cached_property
    def _family(self) -> type | None:
        return family_of(self.manifold)

    def _convex(self) -> Convex:
        return Moduli(self.weight)

    def _geodesic_prox(self) -> Prox | None:
        if self._family in (Sphere, Oblique, Hyperboloid):
            return None if np.ndim(self.weight) else self._threshold
        return None

    def _summands(self) -> list[Summand]:
        if self._family is not PoincareBall:
            return super()._summands()
        value, prox = self._on_ball, self._threshold
        return [Summand(self._geometry, value, prox, is_set=False)]

    def _on_ball(self, point: Array) -> float:
        return self._convex().value(Hyperboloid.from_poincare(point))

    def _threshold(self, point: Array, step_size: float) -> Array:
        level = step_size * self.weight
        if not level:
            return point
        if self._family is Sphere:
            return on_sphere(point.ravel(), level).reshape(point.shape)
        if self._family is Oblique:
            return on_spheres(point, level)
        if self._family is Hyperboloid:
            return on_hyperboloids(point, level)
        image = on_hyperboloids(Hyperboloid.from_poincare(point), level)
        return image[..., :-1] / (1 + image[..., -1:])
