"""The first guess at the inverse Hessian, which quasi-Newton steps refine."""

import contextlib
import math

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


def warn_of_preconditioner(objective: Objective, reason: str = "") -> None:
    """Warn if the problem has a preconditioner, which will not be used."""
    if preconditioner_of(objective.smooth) is not None:
        reason = reason or (
            "only the quasi-Newton steps of ProximalGradient's default rule "
            "use it"
        )
        warn(f"The problem's preconditioner is ignored: {reason}")


class Preconditioner:
    """The user's preconditioner, or a scale for each factor of a product.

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
        self.forget()

    def forget(self) -> None:
        """Give all factors the same scale."""
        self.shares: list[float] = []
        self.weights: Array | None = None
        self.steepest = 0.0
        self._moves = math.inf

    def is_identity(self) -> bool:
        """Tell whether it changes nothing."""
        return not self.is_given and self.weights is None

    def apply(self, iterate: Iterate, coordinates: Array) -> Array:
        """Apply it to the coordinates of a gradient."""
        if not self._function:
            weights = self.weights
            return coordinates if weights is None else weights * coordinates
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
