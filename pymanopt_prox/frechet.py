"""The weighted sum of squared distances to data points."""

from collections.abc import Iterator
from typing import Any, NoReturn

import pymanopt
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from ._numerics import Point, Tangent
from ._sample import Sample
from ._sums import Evaluation, sum_distances
from .geometry import geometry_of, identical


class DistanceProblem(pymanopt.Problem):
    """A sum of distances whose cost and gradient share one pass (private)."""

    _with_hessian = False

    def __init__(
        self, manifold: Manifold, points: Any, weights: ArrayLike | None = None
    ) -> None:
        self._geometry = geometry_of(manifold)
        self._sample = Sample(self._geometry, points, weights)
        self._last: tuple[Point, Evaluation] | None = None
        # There is no function to wrap: the methods below take its place.
        super().__init__(manifold, None)

    def _sum(self, point: Point) -> Evaluation:
        raise NotImplementedError

    def _evaluate(self, point: Point) -> Evaluation:
        point = self._geometry.as_point(point, "point")
        last = self._last
        if last is None or not identical(last[0], point):
            self._last = last = point, self._sum(point)
        return last[1]

    def cost(self, point: Point) -> float:
        """Return the cost at a point."""
        return self._evaluate(point).cost

    def riemannian_gradient(self, point: Point) -> Tangent:
        """Return the gradient at a point."""
        # The product is a copy, which the caller may change.
        return 1.0 * self._evaluate(point).gradient

    def euclidean_gradient(self, *arguments: Any) -> NoReturn:
        raise NotImplementedError(
            "A sum of distances has only Riemannian derivatives"
        )

    euclidean_hessian = euclidean_gradient


class FrechetProblem(DistanceProblem):
    r"""The problem :math:`\frac12 \sum_i w_i \operatorname{dist}^2(p, q_i)`.

    This is a ``pymanopt.Problem``: Pymanopt's own optimizers can run it, and
    it can be the smooth part of a :class:`ProximalProblem`.

    Args:
        manifold: Any manifold with ``exp`` and ``log``.
        points: The data :math:`q_i`, stacked along axis 0 or in a list. An
            array is not copied without need, so leave it unchanged while the
            problem is in use. It may be a ``numpy.memmap``.
        weights: One weight for each point, normalised here to sum to one.
            By default all are equal.
    """

    def _sum(self, point: Point) -> Evaluation:
        return sum_distances(
            self._sample, point, squared=True, with_hessian=self._with_hessian
        )

    def _summands(self) -> Iterator[tuple[Point, float]]:
        """Yield each data point that counts, with its weight."""
        sample = self._sample
        for rows in sample.map(lambda rows: rows):
            block = sample.points[rows]
            for index, weight in enumerate(sample.weights(rows).tolist()):
                if weight:
                    yield block[index], weight

    def riemannian_hessian(
        self, point: Point, tangent_vector: Tangent
    ) -> Tangent:
        """Apply the Hessian at a point, to about seven digits.

        This is a central difference of the gradient, which takes two passes.
        """
        geometry = self._geometry
        point = geometry.as_point(point, "point")
        vector = geometry.as_tangent(tangent_vector, "tangent_vector")
        length = geometry.norm(point, vector)
        if length == 0:
            return vector
        spacing = max(1e-4, 1e6 * geometry.resolution(point))

        def gradient_at(offset: float) -> Tangent:
            moved = geometry.exp(point, offset / length * vector)
            gradient = self._sum(moved).gradient
            scale = spacing / (geometry.norm(moved, gradient) or 1.0)
            # The derivative of log is parallel transport, to second order.
            ahead, behind = (
                geometry.log(point, geometry.exp(moved, s * gradient))
                for s in (scale, -scale)
            )
            return (ahead - behind) / (2 * scale)

        change = gradient_at(spacing) - gradient_at(-spacing)
        return length / (2 * spacing) * change


def is_plain_sum(problem: pymanopt.Problem) -> bool:
    """Tell whether ``_sum`` gives the cost and gradient, with no override."""
    return isinstance(problem, DistanceProblem) and all(
        getattr(getattr(problem, name), "__func__", None)
        is getattr(DistanceProblem, name)
        for name in ("cost", "riemannian_gradient")
    )
