"""The parts of a point that may each have a unit or a weight of their own."""

import numpy as np

from .._numerics import Array, Point, ratio
from .base import Geometry
from .flat import EuclideanGeometry, PositiveGeometry, is_flat
from .power import PowerGeometry
from .product import factors_of, parts_of


def _labels(factor: Geometry, point: Point) -> Array:
    """Number the variables of one factor, in an array like its point."""
    leaf = factor.factor if isinstance(factor, PowerGeometry) else factor
    if isinstance(leaf, EuclideanGeometry | PositiveGeometry):
        return np.arange(point.size).reshape(point.shape)
    if isinstance(factor, PowerGeometry) and factor.count > 1:
        shape = -1, *factor.factor.shape
        copies = np.arange(factor.count).repeat(leaf.size)
        return factor.join(copies.reshape(shape))
    return np.zeros((), int)


def has_variables(geometry: Geometry) -> bool:
    """Tell whether a manifold has parts that can be scaled one by one."""
    if isinstance(geometry, PowerGeometry):
        return geometry.count > 1
    return isinstance(geometry, EuclideanGeometry | PositiveGeometry) or (
        len(factors_of(geometry)) > 1
    )


class Variables:
    """Each flat or positive entry is a variable, and so is each curved copy.

    Args:
        geometry: The manifold's own.
        point: Any point of it.

    Attributes:
        is_linear: Whether each variable is an entry of a linear space.
    """

    def __init__(self, geometry: Geometry, point: Point) -> None:
        self._geometry = geometry
        self._labels: list[Array] = []
        self._ends: list[int] = []
        owners, flags, count = [], [], 0
        for factor, part in zip(
            factors_of(geometry), parts_of(geometry, point)
        ):
            zero = factor.as_tangent(factor.manifold.zero_vector(part), "zero")
            numbers = len(factor.to_coordinates(part, zero))
            self._labels.append(labels := _labels(factor, part))
            owners.append(count + labels.repeat(numbers // labels.size))
            flags.append(np.full(labels.max() + 1, is_flat(factor)))
            self._ends.append(count := count + len(flags[-1]))
        self._owners, self.is_linear = map(np.concatenate, (owners, flags))

    def norms(self, coordinates: Array) -> Array:
        """Return the norm of each variable's coordinates."""
        if len(self._owners) == len(self.is_linear):
            return abs(coordinates)
        return np.sqrt(np.bincount(self._owners, coordinates * coordinates))

    def sizes(self, point: Point) -> Array:
        """Return the length that counts as large for each variable."""
        geometry = self._geometry
        factors = zip(factors_of(geometry), parts_of(geometry, point))
        return np.concatenate(
            [
                abs(p).ravel() if is_flat(f) else np.full(count, f.extent(p))
                for (f, p), count in zip(factors, np.diff([0, *self._ends]))
            ]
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

    def by_factor(self, values: Array) -> list[Array]:
        """View the values of each factor's variables."""
        return np.split(values, self._ends[:-1])

    def by_entry(self, values: Array) -> list[Array]:
        """Spread a value for each variable over the entries of each factor."""
        pairs = zip(self.by_factor(values), self._labels)
        return [np.asarray(own[labels]) for own, labels in pairs]

    def way(self, point: Point, other: Point) -> Array:
        """Return how far each variable moves from one point to another."""
        vector = self._geometry.lift(point, other)
        return self.norms(self._geometry.to_coordinates(point, vector))

    def differ(self, point: Point, other: Point, share: float) -> bool:
        """Tell whether some variable has moved by a share of its size."""
        sizes = np.maximum(self.sizes(point), self.sizes(other))
        return bool(np.any(self.way(point, other) > share * sizes))
