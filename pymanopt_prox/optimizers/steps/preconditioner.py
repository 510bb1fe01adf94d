"""The first guess at the inverse Hessian, which quasi-Newton steps refine."""

import contextlib
import math
from typing import Any

import numpy as np

from ..._checks import warn
from ..._numerics import Array
from ...geometry.attributes import preconditioner_of
from ...geometry.base import fixed_generator
from ...geometry.product import ProductGeometry, VectorList
from ...problem import geometry_for
from ..running.failures import BREAKDOWNS
from ..running.iterate import Iterate
from ..running.objective import Objective
from .linear import conjugate_gradients


def warn_of_preconditioner(objective: Objective, reason: str = "") -> None:
    """Warn if the problem has a preconditioner, which will not be used."""
    if preconditioner_of(objective.smooth) is not None:
        reason = reason or (
            "only the quasi-Newton steps of ProximalGradient's default rule "
            "use it"
        )
        warn(f"The problem's preconditioner is ignored: {reason}")


class Preconditioner:
    """The user's preconditioner, the metric, or a scale for each factor.

    Attributes:
        is_given: Whether it is the user's.
        shares: The scale of each factor; the smallest is one.
        weights: The same for each coordinate.
        steepest: The curvature of the factor whose share is one.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._function = preconditioner_of(objective.smooth)
        convex = objective.term.convex
        if self._function and objective.has_term:
            if not (convex and convex.is_entrywise):
                reason = "it works only with terms that act on each entry"
                warn_of_preconditioner(objective, reason)
                self._function = None
        self.is_given = self._function is not None
        # Steps in the coordinates' metric still gain from the manifold's own.
        self._is_metric = (
            not self.is_given and objective.geometry.changes_metric
        )
        self.forget()

    def forget(self) -> None:
        """Give all factors the same scale."""
        self.shares: list[float] = []
        self.weights: Array | None = None
        self.steepest = 0.0
        self._moves = math.inf

    def is_identity(self) -> bool:
        """Tell whether it changes nothing."""
        return not (self.is_given or self._is_metric or self.shares)

    def first_scale(self, iterate: Iterate, step_size: float) -> float:
        """Return its factor before any move has shown a better one."""
        if self.is_given:
            return 1.0
        unit = self._objective.geometry.unit(iterate.point)
        return step_size / unit**2 if self._is_metric else step_size

    def apply(
        self, iterate: Iterate, coordinates: Array, free: Array | None
    ) -> Array:
        """Apply it to a gradient that is zero except where ``free`` is one."""
        if self.is_given:
            image = self._users(iterate, coordinates)
            return image if free is None else free * image
        if self._is_metric:
            return self._metric(
                iterate, coordinates, 1.0 if free is None else free
            )
        weights = self.weights
        return coordinates if weights is None else weights * coordinates

    def _metric(
        self, iterate: Iterate, coordinates: Array, free: Any
    ) -> Array:
        """Invert the manifold's own metric on the free coordinates."""
        geometry, point = self._objective.geometry, iterate.point

        def restricted(method: Any) -> Any:
            return lambda numbers: (
                free
                * geometry.to_coordinates(
                    point,
                    method(point, geometry.from_coordinates(point, numbers)),
                )
            )

        return conjugate_gradients(
            restricted(geometry.adopt),
            restricted(geometry.release),
            coordinates,
        )

    def _users(self, iterate: Iterate, coordinates: Array) -> Array:
        objective, point = self._objective, iterate.point
        geometry = objective.geometry
        vector = geometry.from_coordinates(point, coordinates)
        native = geometry_for(objective.smooth)
        vector = geometry.release(point, geometry.to_tangent(point, vector))
        image = objective.call(self._function, point, vector)
        image = native.as_tangent(image, "the result of 'preconditioner'")
        return geometry.to_coordinates(point, geometry.receive(point, image))

    def rescale(self, iterate: Iterate, moves: int) -> bool:
        """Measure the factors before some moves; tell if their scales changed.

        This takes a gradient for each, so it is skipped if they are many.
        """
        geometry = self._objective.geometry
        if self._function or not isinstance(geometry, ProductGeometry):
            return False
        slices = geometry.slices(iterate.point)
        self._moves += moves
        if self._moves < 4 * len(slices):
            return False
        self._moves = 0
        slopes = np.array(
            [self._steepness(geometry, iterate, i) for i in range(len(slices))]
        )
        steepest = float(slopes.max())
        if not 0 < steepest < math.inf:
            return False
        shares = steepest / np.where(slopes > 0, slopes, steepest)
        changes = shares / (self.shares or 1.0)
        if changes.max() < 4 * changes.min():
            return False
        self.shares, self.steepest = shares.tolist(), steepest
        self.weights = np.repeat(shares, [s.stop - s.start for s in slices])
        return True

    def _steepness(
        self, geometry: ProductGeometry, iterate: Iterate, index: int
    ) -> float:
        """Return how fast one factor's gradient changes as it moves."""
        factor, point = geometry.factors[index], iterate.point[index]
        length = 1e-4 * (factor.extent(point) or 1.0)
        vector = VectorList(0.0 * iterate.gradient)
        vector[index] = length * factor.direction(point, fixed_generator())
        with contextlib.suppress(*BREAKDOWNS):
            moved = geometry.retract(iterate.point, vector)
            gradient = self._objective.gradient(moved)[index]
            change = factor.to_coordinates(moved[index], gradient)
            change = change - factor.to_coordinates(
                point, iterate.gradient[index]
            )
            size = factor.to_coordinates(point, vector[index])
            return math.sqrt(change.dot(change) / size.dot(size))
        return 0.0
