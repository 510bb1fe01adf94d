"""The first guess at the inverse Hessian, which quasi-Newton steps refine."""

from typing import Any

from ..._checks import warn
from ..._numerics import Array
from ...geometry.attributes import preconditioner_of
from ...geometry.product import ProductGeometry
from ...problem import geometry_for
from ..running.iterate import Iterate
from ..running.objective import Objective
from .factors import Factors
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
        factors: The scales of a product's factors, if it is not.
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
        geometry = self._objective.geometry
        self.factors = None
        if isinstance(geometry, ProductGeometry) and not self.is_given:
            self.factors = Factors(self._objective, geometry)

    def is_identity(self) -> bool:
        """Tell whether it changes nothing."""
        scaled = self.factors and self.factors.shares
        return not (self.is_given or self._is_metric or scaled)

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
        if not self.factors:
            return coordinates
        image = self.factors.apply(coordinates)
        return image if free is None else free * image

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
