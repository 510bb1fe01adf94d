"""The weighted sum of squared distances to data points."""

import functools
import math
from collections.abc import Iterator
from typing import Any

from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._numerics import Point, Tangent
from ..geometry import geometry_of
from ..geometry.positive_definite import PositiveDefiniteGeometry
from ..optimizers import AugmentedLagrangian, ProximalResult
from ..optimizers.operators import has_operator
from ..problem import ProximalProblem
from ..structure import BareProblem, Start, Structure, StructuredProblem
from ..terms.base import Prox, Term
from ..terms.distance import pull
from ..terms.summands import summands_of
from .chunks import make_sample
from .descent import Descent, takes_newton_steps
from .sample import Sample
from .starts import Starts
from .sums import DistanceSum, sum_distances


class SquaredDistances(Structure):
    """Σ w dist² / 2 over a sample.

    Args:
        sample: The data.
        with_hessian: Whether each pass keeps the Hessian, where it is cheap.
    """

    def __init__(self, sample: Sample, *, with_hessian: bool = False) -> None:
        self.sample = sample
        self.geometry = sample.geometry
        self._with_hessian = with_hessian

    def evaluate(
        self, point: Point, deadline: float = math.inf
    ) -> DistanceSum:
        return sum_distances(
            self.sample,
            point,
            deadline,
            squared=True,
            with_hessian=self._with_hessian,
        )

    def start(
        self, term: Term | None, deadline: float, max_passes: float
    ) -> Start:
        if term is not None and not has_operator(summands_of(term)):
            term = None
        return Starts(
            self.sample,
            lambda point, **limits: find_mean(
                self.sample, term, point, limits
            ),
            squared=True,
            separable=term is None,
            deadline=deadline,
            max_passes=max_passes,
        ).choose(self.evaluate)

    def proxes(self) -> Iterator[Prox]:
        for block, weights in self.sample.blocks():
            for index, weight in enumerate(weights.tolist()):
                yield functools.partial(self._pull, block[index], weight)

    def _pull(
        self, anchor: Point, weight: float, point: Point, step_size: float
    ) -> Point:
        return pull(self.geometry, point, anchor, step_size * weight)


def find_mean(
    sample: Sample,
    penalty: Term | None,
    initial_point: Point | None,
    options: dict[str, Any],
) -> ProximalResult:
    """Minimise the sum of squared distances, plus a penalty."""
    summands = [] if penalty is None else summands_of(penalty)
    newton = takes_newton_steps(options) and (
        penalty is None
        or isinstance(sample.geometry, PositiveDefiniteGeometry)
        and has_operator(summands)
        and summands[0].prox is not None
    )
    problem: Any = BareProblem(SquaredDistances(sample, with_hessian=newton))
    if penalty is not None:
        problem = ProximalProblem(problem, penalty)
        if not has_operator(summands):
            optimizer = AugmentedLagrangian(**{"verbosity": 0, **options})
            return optimizer.run(problem, initial_point=initial_point)
    return Descent(**options).run(problem, initial_point=initial_point)


class FrechetProblem(StructuredProblem):
    r"""The problem :math:`\frac12 \sum_i w_i \operatorname{dist}^2(p, q_i)`.

    This is a ``pymanopt.Problem``: Pymanopt's own optimizers can run it, and
    it can be the smooth part of a :class:`ProximalProblem`.

    Args:
        manifold: Any manifold with ``exp`` and ``log``.
        points: The data :math:`q_i`, stacked along axis 0 or in a list. An
            array is not copied without need, so leave it unchanged while the
            problem is in use. It may be a ``numpy.memmap`` or a Dask array.
        weights: One weight for each point, normalised here to sum to one.
            By default all are equal. A point of weight 0 is never looked at.
    """

    def __init__(
        self, manifold: Manifold, points: Any, weights: ArrayLike | None = None
    ) -> None:
        sample = make_sample(geometry_of(manifold), points, weights)
        self._given = manifold, points, weights
        self._distances = SquaredDistances(sample)
        super().__init__(self._distances)

    def riemannian_hessian(
        self, point: Point, tangent_vector: Tangent
    ) -> Tangent:
        """Apply the Hessian at a point, to about seven digits.

        This is a central difference of the gradient, which takes two passes.
        """
        geometry = self._distances.geometry
        point = geometry.as_point(point, "point")
        vector = geometry.as_tangent(tangent_vector, "tangent_vector")
        length = geometry.norm(point, vector)
        if length == 0:
            return vector
        spacing = max(1e-4, 1e6 * geometry.resolution(point))

        def gradient_at(offset: float) -> Tangent:
            moved = geometry.exp(point, offset / length * vector)
            gradient = self._distances.evaluate(moved).gradient
            scale = spacing / (geometry.norm(moved, gradient) or 1.0)
            # The derivative of log is parallel transport, to second order.
            ahead, behind = (
                geometry.log(point, geometry.exp(moved, s * gradient))
                for s in (scale, -scale)
            )
            return (ahead - behind) / (2 * scale)

        change = gradient_at(spacing) - gradient_at(-spacing)
        return length / (2 * spacing) * change


def sample_of(problem: FrechetProblem) -> Sample:
    """Return the checked data of a problem."""
    return problem._distances.sample
