"""The initial inverse Hessian, which L-BFGS refines."""

import functools
from collections.abc import Callable
from typing import Any

import pymanopt

from ..._numerics import Array, Point, Tangent
from ..._warnings import warn
from ...geometry.attributes import preconditioner_of
from ...geometry.embedded import Embedded
from ..conjugate_gradients import conjugate_gradients
from ..objective import Objective

# Takes a point, the result of its prox and the coordinates of a gradient.
# Returns the part of those that h does not hold, and its image.
Preconditioner = Callable[[Point, Any, Array], tuple[Array, Array]]
# L-BFGS corrects what a rough solve leaves.
_ACCURACY = 0.02


def warn_of_preconditioner(smooth: pymanopt.Problem, reason: str = "") -> None:
    """Warn if the problem has a preconditioner, which will not be used."""
    if preconditioner_of(smooth) is not None:
        reason = reason or (
            "only the quasi-Newton steps of ProximalGradient's default rule "
            "use it"
        )
        warn(f"The problem's preconditioner is ignored: {reason}")


def preconditioner_for(
    objective: Objective, function: Callable[[Point, Tangent], Tangent] | None
) -> Preconditioner | None:
    """Return a given preconditioner in coordinates, or else the metric's."""
    geometry = objective.geometry

    def given(point: Point, free: Any, coordinates: Array) -> Array:
        assert function
        vector = geometry.from_coordinates(point, coordinates)
        vector = geometry.gradient_to_native(
            point, geometry.to_tangent(point, vector)
        )
        image = objective.native.as_tangent(
            objective.call(function, point, vector),
            "the result of 'preconditioner'",
        )
        image = geometry.vector_from_native(point, image)
        return free * geometry.to_coordinates(point, image)

    def metric(point: Point, free: Any, coordinates: Array) -> Array:
        """Invert the manifold's own metric on the free coordinates."""

        def restricted(method: Any, numbers: Array) -> Array:
            image = method(point, geometry.from_coordinates(point, numbers))
            return free * geometry.to_coordinates(point, image)

        return conjugate_gradients(
            functools.partial(restricted, geometry.gradient_from_native),
            coordinates,
            _ACCURACY,
            functools.partial(restricted, geometry.gradient_to_native),
        )[0]

    def apply(
        point: Point, result: Any, numbers: Array
    ) -> tuple[Array, Array]:
        free = objective.operator.free(result)
        own = free * numbers
        return own, (given if function else metric)(point, free, own)

    # Steps in the coordinates' metric still gain from the manifold's own.
    base = getattr(geometry, "base", geometry)
    is_cone = isinstance(base, Embedded) and base.changes_metric
    return apply if function or is_cone else None
