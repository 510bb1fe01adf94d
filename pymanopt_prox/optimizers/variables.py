"""The parts of a point that may each have a unit of their own."""

import numpy as np

from .._numerics import Array, Point, Tangent, ratio
from ..geometry import Geometry
from ..geometry.base import fixed_generator
from ..geometry.flat import EuclideanGeometry
from ..geometry.power import PowerGeometry
from ..geometry.product import factors_of, parts_of
from .core.objective import Iterate
from .objective import Objective


def is_flat(geometry: Geometry) -> bool:
    """Tell whether a geometry is a linear space of arrays."""
    if isinstance(geometry, PowerGeometry):
        geometry = geometry.factor
    return isinstance(geometry, EuclideanGeometry)


class Variables:
    """Each entry of a flat factor is a variable, and so is a curved factor.

    Args:
        geometry: The manifold's own.
        point: Any point of it.

    Attributes:
        slices: Where the variables of each factor lie among all.
        is_entry: Whether each variable is an entry of a flat factor.
    """

    def __init__(self, geometry: Geometry, point: Point) -> None:
        self._geometry = geometry
        self.slices: list[slice] = []
        owners, flags, count = [], [], 0
        for factor, part in zip(
            factors_of(geometry), parts_of(geometry, point)
        ):
            zero = factor.as_tangent(factor.manifold.zero_vector(part), "zero")
            numbers = len(factor.to_coordinates(part, zero))
            own = part.size if is_flat(factor) else 1
            owners.append(np.arange(count, count + own).repeat(numbers // own))
            flags.append(np.full(own, is_flat(factor)))
            self.slices.append(slice(count, count := count + own))
        self._owners, self.is_entry = map(np.concatenate, (owners, flags))

    def norms(self, coordinates: Array) -> Array:
        """Return the norm of each variable's coordinates."""
        if len(self._owners) == len(self.is_entry):
            return abs(coordinates)
        return np.sqrt(np.bincount(self._owners, coordinates * coordinates))

    def sizes(self, point: Point) -> Array:
        """Return the length that counts as large for each variable."""
        geometry = self._geometry
        pairs = zip(factors_of(geometry), parts_of(geometry, point))
        return np.concatenate(
            [abs(p).ravel() if is_flat(f) else [f.extent(p)] for f, p in pairs]
        )

    def direction(
        self, point: Point, lengths: Array, generator: np.random.Generator
    ) -> Tangent:
        """Draw a tangent vector that moves each variable by its length."""
        geometry = self._geometry
        vector = geometry.direction(point, generator)
        coordinates = geometry.to_coordinates(point, vector)
        factors = ratio(lengths, self.norms(coordinates), 0.0)
        return geometry.from_coordinates(
            point, factors[self._owners] * coordinates
        )

    def relative_direction(self, point: Point) -> Tangent:
        """Return a tangent vector that moves each variable by its own size."""
        return self.direction(point, self.sizes(point), fixed_generator())

    def least_curvatures(
        self,
        later: Objective,
        end: Iterate,
        earlier: Objective,
        start: Iterate,
    ) -> Array:
        """Bound the Hessian's diagonal from below, by two known gradients.

        If y = H s for a positive semidefinite H, then yⱼ² ≤ Hⱼⱼ sᵀy by the
        inequality of Cauchy and Schwarz, whatever the units.
        """
        geometry, point = self._geometry, end.point
        step = geometry.to_coordinates(
            point, geometry.lift(point, start.point)
        )
        change = later.native_coordinates(point, end.gradient)
        change = change - earlier.native_coordinates(
            start.point, start.gradient
        )
        changes = self.norms(change)
        return (
            changes
            * ratio(1.0, float(changes @ self.norms(step)), 0.0)
            * changes
        )
