"""Hyperbolic space in the hyperboloid model."""

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._checks import as_array, check_count
from .._numerics import Array, dot, ratio
from . import lorentz


class Hyperboloid(Manifold):
    r"""Hyperbolic space as the upper sheet of a hyperboloid.

    Points are the :math:`x \in \mathbb{R}^{n+1}` with
    :math:`x_1^2 + \dots + x_n^2 - x_{n+1}^2 = -1` and :math:`x_{n+1} > 0`:
    the time coordinate comes last. The metric is the Minkowski product and
    the sectional curvature is -1. For ``k > 1`` a point is an array of shape
    ``(k, n + 1)``.

    Args:
        n: The dimension.
        k: The number of copies in the product.

    Note:
        For the gradient and Hessian conversions see section 7.6 of Boumal,
        *An Introduction to Optimization on Smooth Manifolds*, 2023.
    """

    def __init__(self, n: int, *, k: int = 1) -> None:
        self._n = n = check_count(n, "n", minimum=1)
        self._k = k = check_count(k, "k", minimum=1)
        self._space_shape = (n,) if k == 1 else (k, n)
        name = f"Hyperboloid H({n})" + (f"^{k}" if k > 1 else "")
        super().__init__(name, k * n)

    @property
    def typical_dist(self) -> float:
        return float(np.sqrt(self.dim))

    def inner_product(
        self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> float:
        vectors = _floats(point, tangent_vector_a, tangent_vector_b)
        return float(np.sum(lorentz.inner(*vectors)))

    def norm(self, point: Array, tangent_vector: Array) -> float:
        square = self.inner_product(point, tangent_vector, tangent_vector)
        return float(np.sqrt(abs(square)))

    def dist(self, point_a: Array, point_b: Array) -> float:
        return float(np.linalg.norm(lorentz.dist(*_floats(point_a, point_b))))

    def projection(self, point: Array, vector: Array) -> Array:
        point, vector = _floats(point, vector)
        vector = vector + lorentz.minkowski(point, vector) * point
        return lorentz.lift_tangent(point, vector[..., :-1])

    to_tangent_space = projection

    def euclidean_to_riemannian_gradient(
        self, point: Array, euclidean_gradient: Array
    ) -> Array:
        point, gradient = _floats(point, euclidean_gradient)
        space = gradient[..., :-1] + dot(point, gradient) * point[..., :-1]
        return lorentz.lift_tangent(point, space)

    def euclidean_to_riemannian_hessian(
        self,
        point: Array,
        euclidean_gradient: Array,
        euclidean_hessian: Array,
        tangent_vector: Array,
    ) -> Array:
        return (
            self.euclidean_to_riemannian_gradient(point, euclidean_hessian)
            + dot(*_floats(point, euclidean_gradient)) * tangent_vector
        )

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        return lorentz.exp(*_floats(point, tangent_vector))

    retraction = exp

    def log(self, point_a: Array, point_b: Array) -> Array:
        return lorentz.log(*_floats(point_a, point_b))

    def transport(
        self, point_a: Array, point_b: Array, tangent_vector_a: Array
    ) -> Array:
        """Transport a tangent vector in parallel along the geodesic."""
        a, b, vector = _floats(point_a, point_b, tangent_vector_a)
        distance = lorentz.dist(a, b)
        along = lorentz.inner(a, lorentz.log(a, b), vector)
        turn = along * ratio(np.tanh(distance / 2), distance, 0.5)
        return lorentz.lift_tangent(b, (vector + turn * (a + b))[..., :-1])

    def pair_mean(self, point_a: Array, point_b: Array) -> Array:
        a, b = _floats(point_a, point_b)
        scale = 2 * np.cosh(lorentz.dist(a, b) / 2)
        return lorentz.lift((a + b)[..., :-1] / scale)

    def random_point(self) -> Array:
        """Return a point of time 1 + abs(N(0, 1)), in any direction."""
        direction = np.random.normal(size=self._space_shape)
        time = 1 + np.abs(np.random.normal(size=(*direction.shape[:-1], 1)))
        scale = np.sqrt((time**2 - 1) / dot(direction, direction))
        return lorentz.lift(scale * direction)

    def random_tangent_vector(self, point: Array) -> Array:
        (point,) = _floats(point)
        # Carrying a Gaussian over from the origin keeps it isotropic.
        vector = np.random.normal(size=self._space_shape)
        space = point[..., :-1]
        vector += dot(space, vector) / (1 + lorentz.time_of(point)) * space
        vector = lorentz.lift_tangent(point, vector)
        return vector / self.norm(point, vector)

    def zero_vector(self, point: Array) -> Array:
        return np.zeros(np.shape(point))

    @staticmethod
    def from_poincare(points: ArrayLike) -> Array:
        """Map points of the Poincaré ball to the hyperboloid.

        Args:
            points: One point or a stack, coordinates along the last axis.

        Returns:
            The same points with one more coordinate.
        """
        ball = _coordinates(points)
        margin = 1 - dot(ball, ball)
        if not np.all(margin > 0):
            raise ValueError("'points' must lie inside the unit ball")
        return lorentz.lift(2 * ball / margin)

    @staticmethod
    def to_poincare(points: ArrayLike) -> Array:
        """Map points of the hyperboloid to the Poincaré ball.

        Args:
            points: One point or a stack, coordinates along the last axis.

        Returns:
            The same points with one coordinate less.
        """
        given = _coordinates(points)
        space = given[..., :-1]
        time = np.sqrt(1 + dot(space, space))
        if np.any(abs(lorentz.time_of(given) / time - 1) > lorentz.ROUNDED):
            raise ValueError(
                "'points' must lie on the hyperboloid, with time last"
            )
        return space / (1 + time)


def _floats(*arrays: ArrayLike) -> list[Array]:
    return [np.asarray(array, dtype=float) for array in arrays]


def _coordinates(points: ArrayLike) -> Array:
    array = as_array(points, "points")
    if not array.ndim or array.dtype.kind == "c":
        raise TypeError("'points' must be real vectors")
    if not np.isfinite(array).all():
        raise ValueError("'points' contains NaN or infinity")
    return array.astype(float, copy=False)
