"""The components of a product or a power, in which a mean separates."""

import functools
import operator
from typing import Any

import numpy as np

from .._linalg import expand, flatten, unflatten
from .._numerics import Array, Point
from ..geometry import Geometry
from ..geometry.arrays import ArrayGeometry
from ..geometry.base import fixed_generator
from ..geometry.power import PowerGeometry
from ..geometry.product import ProductGeometry
from . import families
from .families.stacks import Columns
from .sample import Sample


def leaves(geometry: Geometry) -> list[Geometry]:
    """Return the geometry of one component of each factor."""
    if isinstance(geometry, ProductGeometry):
        return [leaf for f in geometry.factors for leaf in leaves(f)]
    if isinstance(geometry, PowerGeometry):
        return [geometry.factor]
    return [geometry]


def split(geometry: Geometry, value: Any) -> list[Any]:
    """Return the part of a point or a block that each leaf works on."""
    if isinstance(geometry, ProductGeometry):
        parts = value.stacks if isinstance(value, Columns) else value
        return [split(*pair)[0] for pair in zip(geometry.factors, parts)]
    if isinstance(geometry, PowerGeometry):
        return [geometry.split(value)]
    return [value]


def join(geometry: Geometry, parts: list[Any]) -> Point:
    """Undo :func:`split` for a point."""
    if isinstance(geometry, ProductGeometry):
        return [join(f, [part]) for f, part in zip(geometry.factors, parts)]
    if isinstance(geometry, PowerGeometry):
        return geometry.join(parts[0])
    return parts[0]


def splice(sample: Sample, points: list[Point], deadline: float) -> Point:
    """Take each component from the point that is the best mean in it."""
    geometry = sample.geometry
    costs = [_costs(sample, point, deadline) for point in points]
    parts = []
    for index, options in enumerate(
        zip(*(split(geometry, p) for p in points))
    ):
        choice = np.argmin([cost[index] for cost in costs], axis=0)
        if choice.ndim:
            parts.append(np.array(options)[choice, np.arange(len(choice))])
        else:
            parts.append(options[choice])
    return join(geometry, parts)


def _costs(sample: Sample, point: Point, deadline: float) -> list[Array]:
    geometry = sample.geometry

    def costs(block: Any, weights: Array, offset: int) -> list[Array]:
        parts = (
            leaves(geometry),
            split(geometry, point),
            split(geometry, block),
        )
        return [
            weights @ families.fan(leaf, here, there).distances ** 2
            for leaf, here, there in zip(*parts)
        ]

    return [
        functools.reduce(operator.add, shares)
        for shares in zip(*sample.map(costs, deadline))
    ]


def circle_means(sample: Sample, point: Point, deadline: float) -> Point:
    """Replace each component that lies on a circle by the global mean."""
    geometry = sample.geometry
    parts = split(geometry, point)
    for index, leaf in enumerate(leaves(geometry)):
        if isinstance(leaf, ArrayGeometry) and leaf.is_circle():
            parts[index] = _circle_mean(
                sample, index, leaf, parts[index], deadline
            )
    return join(geometry, parts)


def _circle_mean(
    sample: Sample,
    index: int,
    leaf: ArrayGeometry,
    base: Array,
    deadline: float,
) -> Array:
    """Unroll the circle at each gap in the data, and keep the best mean.

    One sort finds it (Hotz and Huckemann, 2015).
    """
    geometry, ndim = sample.geometry, len(leaf.shape)
    unit = _unit_tangents(leaf, base)

    def unroll(block: Any, weights: Array, offset: int) -> tuple[Array, Array]:
        logs = leaf.log(base, split(geometry, block)[index])
        return leaf.inners(base, logs, unit), weights

    arcs, weights = map(np.concatenate, zip(*sample.map(unroll, deadline)))
    order = arcs.argsort(axis=0)
    arcs, weights = np.take_along_axis(arcs, order, 0), weights[order]
    # Carry the lowest points once around, one more for each candidate.
    turn = 4 * leaf.convex_radius
    means = (weights * arcs).sum(0) + turn * weights.cumsum(0)
    gains = (weights * turn * (2 * arcs + turn)).cumsum(0)
    best = (gains - means**2).argmin(0, keepdims=True)
    mean = np.take_along_axis(means, best, 0)[0]
    mean -= turn * np.rint(mean / turn)
    return leaf.exp(base, expand(mean, ndim) * unit)


def _unit_tangents(geometry: ArrayGeometry, points: Array) -> Array:
    """Return some tangent vector of length one at each point."""
    numbers = fixed_generator().normal(size=len(flatten(points)))
    vectors = geometry.to_tangent(points, unflatten(numbers, points))
    lengths = np.sqrt(geometry.inners(points, vectors, vectors))
    return vectors / expand(lengths, len(geometry.shape))
