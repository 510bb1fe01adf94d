"""The directions along which h is smooth at a point."""

import numpy as np

from ..._numerics import Array, ratio
from ...geometry import Geometry
from ...geometry.flat import is_flat
from ...geometry.product import factors_of, joined, parts_of
from ...terms.convex import Derivative, applied
from ...terms.summands import Summand
from ..step import Certificate

# The prox that finds a face moves the point by this many resolutions, so that
# its own rounding hardly counts.
_RESOLUTIONS = 1e6


class Face:
    """The derivative of the prox, which removes what h would hold.

    It is known where h is zero, or a convex function on flat space. All
    vectors are coordinates in the metric of the certificate.

    Attributes:
        size: A bound on the dimension of the face.
        slopes: The part of the certificate along it.
    """

    def __init__(self, certificate: Certificate) -> None:
        objective, iterate = certificate.objective, certificate.iterate
        self._geometry, self._point = geometry, point = (
            objective.geometry,
            iterate.point,
        )
        terms = {h.factor: h for h in objective.summands}
        step_size = certificate.step.step_size if certificate.step else 1.0
        self._derivatives: list[Derivative] = []
        self.size, slopes = 0, []
        for index, (factor, part, gradient) in enumerate(
            zip(
                factors_of(geometry),
                parts_of(geometry, point),
                parts_of(geometry, iterate.gradient),
            )
        ):
            h, size = terms.get(index) or terms.get(None), factor.manifold.dim
            derivative: Derivative = np.array(float(not h))
            if h and h.convex and h.prox and is_flat(h.geometry):
                derivative, gradient = _linearise(
                    h, factor, part, gradient, step_size
                )
            if not callable(derivative):
                size = min(
                    size,
                    derivative.sum() if derivative.ndim else size * derivative,
                )
            self._derivatives.append(derivative)
            self.size += int(size)
            slopes.append(gradient)
        residual = joined(geometry, slopes)
        self.slopes = self.project(geometry.to_coordinates(point, residual))

    def project(self, coordinates: Array) -> Array:
        """Return the part of a vector that lies along the face."""
        geometry, point = self._geometry, self._point
        parts = parts_of(
            geometry, geometry.from_coordinates(point, coordinates)
        )
        images = list(map(applied, self._derivatives, parts))
        vector = geometry.to_tangent(point, joined(geometry, images))
        return geometry.to_coordinates(point, vector)


def _linearise(
    h: Summand,
    geometry: Geometry,
    point: Array,
    gradient: Array,
    step_size: float,
) -> tuple[Derivative, Array]:
    """Return the derivative of a step's prox, and what it should project."""
    assert h.convex
    slope = geometry.norm(point, gradient)
    step_size = max(
        step_size, ratio(_RESOLUTIONS * geometry.resolution(point), slope, 0.0)
    )
    step_sizes = step_size / getattr(geometry, "weights", 1.0)
    argument = point - step_size * gradient
    result = h.convex.prox(argument, step_sizes)
    derivative = h.convex.derivative(argument, result, step_sizes)
    # A set adds nothing along its face, so the prox's rounding is spared.
    return derivative, gradient if h.is_set else (point - result) / step_size
