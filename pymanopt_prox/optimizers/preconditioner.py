"""The initial inverse Hessian, which L-BFGS refines."""

from collections.abc import Callable
from typing import Any

import pymanopt

from .._checks import warn
from .._numerics import Array, Point, Tangent
from ..geometry.attributes import preconditioner_of
from ..geometry.embedded import Embedded
from .conjugate_gradients import conjugate_gradients
from .objective import Objective

# Takes a point, the coordinates of a gradient, and which of them are free.
Preconditioner = Callable[[Point, Array, Array | None], Array]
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

    def given(point: Point, coordinates: Array, free: Array | None) -> Array:
        assert function
        vector = geometry.from_coordinates(point, coordinates)
        vector = geometry.release(point, geometry.to_tangent(point, vector))
        image = objective.native.as_tangent(
            objective.call(function, point, vector),
            "the result of 'preconditioner'",
        )
        image = geometry.to_coordinates(point, geometry.receive(point, image))
        return image if free is None else free * image

    def metric(point: Point, coordinates: Array, free: Array | None) -> Array:
        """Invert the manifold's own metric on the free coordinates."""

        def restricted(method: Any, numbers: Array) -> Array:
            image = method(point, geometry.from_coordinates(point, numbers))
            image = geometry.to_coordinates(point, image)
            return image if free is None else free * image

        return conjugate_gradients(
            lambda numbers: restricted(geometry.adopt, numbers),
            coordinates,
            _ACCURACY,
            lambda numbers: restricted(geometry.release, numbers),
        )[0]

    if function:
        return given
    # Steps in the coordinates' metric still gain from the manifold's own.
    base = getattr(geometry, "base", geometry)
    return (
        metric if isinstance(base, Embedded) and base.changes_metric else None
    )
