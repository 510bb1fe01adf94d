"""The parts of a point that may each have a unit of their own."""

import numpy as np

from .._numerics import Array, Point, ratio
from .base import Geometry
from .flat import is_flat
from .product import factors_of, parts_of


class Variables:
    """Each entry of a flat factor is a variable, and so is a curved factor.

    Args:
        geometry: The manifold's own.
        point: Any point of it.

    Attributes:
        is_entry: Whether each variable is an entry of a flat factor.
    """

    def __init__(self, geometry: Geometry, point: Point) -> None:
        self._geometry = geometry
        self._ends: list[int] = []
        owners, flags, count = [], [], 0
        for factor, part in zip(
            factors_of(geometry), parts_of(geometry, point)
        ):
            zero = factor.as_tangent(factor.manifold.zero_vector(part), "zero")
            numbers = len(factor.to_coordinates(part, zero))
            own = part.size if is_flat(factor) else 1
            owners.append(np.arange(count, count + own).repeat(numbers // own))
            flags.append(np.full(own, is_flat(factor)))
            self._ends.append(count := count + own)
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

    def nearby(
        self, point: Point, lengths: Array, generator: np.random.Generator
    ) -> Point:
        """Move each variable by its length, in a random direction."""
        geometry = self._geometry
        vector = geometry.direction(point, generator)
        coordinates = geometry.to_coordinates(point, vector)
        factors = ratio(lengths, self.norms(coordinates), 0.0)
        coordinates = factors[self._owners] * coordinates
        return geometry.retract(
            point, geometry.from_coordinates(point, coordinates)
        )

    def by_factor(self, values: Array, point: Point) -> list[Array]:
        """View a value for each variable in the shape of its factor."""
        views = np.split(values, self._ends[:-1])
        return [
            own.reshape(part.shape) if own.size > 1 else own
            for own, part in zip(views, parts_of(self._geometry, point))
        ]

    def way(self, point: Point, other: Point) -> Array:
        """Return how far each variable moves from one point to another."""
        vector = self._geometry.lift(point, other)
        return self.norms(self._geometry.to_coordinates(point, vector))

    def differ(self, point: Point, other: Point, share: float) -> bool:
        """Tell whether some variable has moved by a share of its size."""
        sizes = np.maximum(self.sizes(point), self.sizes(other))
        return bool(np.any(self.way(point, other) > share * sizes))
