"""The sum of squared distances to data points, as a Pymanopt problem."""

import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._numerics import Point, Tangent
from ..geometry import geometry_of
from ..structure import StructuredProblem
from .chunks import make_sample
from .copies import CopyDistances, weighs_copies
from .families.stacks import as_given
from .mean import SquaredDistances
from .sample import Sample

# A central difference this long has an error of about its square. It is
# longer where it would have fewer than six digits.
_SPACING, _RESOLUTIONS = 1e-4, 1e6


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
            On a manifold with k copies, the shape (N, k) gives each copy its
            own weight; these are divided by the largest sum of a column.
    """

    def __init__(
        self, manifold: Manifold, points: Any, weights: ArrayLike | None = None
    ) -> None:
        geometry = geometry_of(manifold)
        self._distances: CopyDistances | SquaredDistances = (
            CopyDistances(geometry, points, weights)
            if weighs_copies(weights)
            else SquaredDistances(make_sample(geometry, points, weights))
        )
        super().__init__(self._distances)

    def __getstate__(self) -> dict[str, Any]:
        # These are the data in use, whatever became of the caller's arrays.
        ours = {"_distances", *vars(StructuredProblem(self._distances))}
        added = {k: v for k, v in vars(self).items() if k not in ours}
        return {**added, "_given": (self.manifold, *self._distances.data())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        given = state.get("_given") or _data_of_version_2(state)
        FrechetProblem.__init__(self, *given)
        for name in state.keys() - vars(self).keys() - {"_given"}:
            setattr(self, name, state[name])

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
        spacing = max(_SPACING, _RESOLUTIONS * geometry.resolution(point))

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


def _data_of_version_2(state: dict[str, Any]) -> tuple[Manifold, Any, Any]:
    """Return the arguments of a problem, from the sample that 0.2.0 stored."""
    sample = vars(state["_distances"].sample)
    manifold = sample["geometry"].manifold
    if "_chunks" not in sample:
        return manifold, as_given(sample["_points"][:]), sample["_weights"]
    blocks, weights = zip(*sys.modules["dask"].compute(*sample["_chunks"]))
    given = None if weights[0] is None else np.concatenate(weights)
    return manifold, np.concatenate(blocks), given
