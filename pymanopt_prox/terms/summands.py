"""A term as a flat list of summands, each with one way to take its prox."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._numerics import Array, Point
from ..geometry import Geometry
from .convex import SLACK, TINY_STEP, Convex
from .maps import Identity, Map, Pullback

Prox = Callable[[Point, float], Point]

# A point within this many roundings of a set is inside, however steep the map
# is that describes the set.
_NEAR = 1e6


class Relaxed(NamedTuple):
    """A summand at the nearest point of its domain, and how far that is."""

    value: float
    violation: float = 0.0
    is_inside: bool = True


@dataclass(eq=False)
class Summand:
    """One summand of h. It has a ``prox``, a ``convex`` function, or both.

    Attributes:
        geometry: That of the manifold, or of the factor that it acts on.
        value: The summand, at a checked point of that geometry.
        prox: Its prox for the distance of that geometry, if known.
        convex: The summand as a convex function of the values of ``map``.
        map: A smooth map of the point; ``None`` for its coordinates.
        is_set: Whether it is an indicator function; ``None`` if not known.
        factor: The index of the factor, if it acts on only one.
        cycle: The proxes of its own summands, if it has none as a whole.
    """

    geometry: Geometry
    value: Callable[[Point], float]
    prox: Prox | None = None
    convex: Convex | None = None
    map: Map | None = None
    is_set: bool | None = None
    factor: int | None = None
    cycle: Sequence[Prox] = ()

    def own(self, point: Point) -> Point:
        """Return the part of a point that the summand acts on."""
        return point if self.factor is None else point[self.factor]

    def on_whole(self, prox: Prox) -> Prox:
        """Extend a prox of the summand's factor to the whole point."""
        index = self.factor
        if index is None:
            return prox
        return lambda point, step_size: [
            prox(part, step_size) if i == index else part
            for i, part in enumerate(point)
        ]

    def function(self) -> Map:
        """Return the map whose values ``convex`` takes."""
        return self.map or Identity(self.geometry)

    def relax(self, point: Point) -> Relaxed:
        """Evaluate the summand at its own point, with a set counting as 0."""
        if self.convex:
            array, pullback = self.function()(point)
            return relax(self.convex, array, pullback, self.geometry, point)
        if (value := self.value(point)) != math.inf:
            return Relaxed(value)
        assert self.prox
        nearest = self.prox(point, TINY_STEP)
        gap, value = self.geometry.dist(point, nearest), self.value(nearest)
        slack = SLACK * max(1.0, self.geometry.extent(point))
        return Relaxed(value if value < math.inf else 0.0, gap, gap <= slack)


def relax(
    convex: Convex,
    array: Array,
    pullback: Pullback,
    geometry: Geometry,
    point: Point,
) -> Relaxed:
    """Evaluate a convex function of a map, with a set counting as 0."""
    if (value := convex.value(array)) != math.inf:
        return Relaxed(value)
    nearest = convex.prox(array, TINY_STEP)
    gaps = np.asarray(array - nearest)
    value = 0.0 if convex.is_set else convex.value(nearest)
    is_inside = bool(
        np.all(abs(gaps) <= SLACK * np.maximum(1.0, abs(nearest)))
    )
    if not is_inside:
        near = _NEAR * geometry.rounding(point, pullback(gaps))
        is_inside = bool(np.vdot(gaps, gaps).real <= near < math.inf)
    size = abs(gaps).max() if convex.is_entrywise else np.linalg.norm(gaps)
    return Relaxed(
        value if value < math.inf else 0.0, float(size), bool(is_inside)
    )


def value_of(summands: list[Summand]) -> Callable[[Point], float]:
    """Return the sum of some summands."""
    if len(summands) == 1 and summands[0].factor is None:
        return summands[0].value
    return lambda point: float(sum(s.value(s.own(point)) for s in summands))


def are_disjoint(summands: list[Summand]) -> bool:
    """Tell whether no two summands act on the same part of a point."""
    factors = {summand.factor for summand in summands}
    return len(summands) == len(factors) and (
        None not in factors or len(factors) == 1
    )


def cycle_of(summands: list[Summand]) -> list[Prox] | None:
    """Return the prox of every summand, if each has one.

    The sets come last, so that a cycle over them ends inside one.
    """
    if not all(summand.prox or summand.cycle for summand in summands):
        return None
    return [
        summand.on_whole(prox)
        for summand in sorted(summands, key=lambda s: bool(s.is_set))
        for prox in ([summand.prox] if summand.prox else summand.cycle)
    ]


def joint_prox(summands: list[Summand]) -> Prox:
    """Return the prox of the sum for the manifold's distance, or refuse."""
    if not (are_disjoint(summands) and all(s.prox for s in summands)):
        raise TypeError(
            "This term has no joint prox in closed form for the distance of "
            "its manifold. ProximalGradient takes one function of the "
            "coordinates without it, AugmentedLagrangian takes every term, "
            "and CyclicProximalPoint a sum of terms that each have a prox"
        )
    proxes = cycle_of(summands) or []

    def prox(point: Point, step_size: float) -> Point:
        for one in proxes:
            point = one(point, step_size)
        return point

    return prox


def lenient_value(summands: list[Summand], point: Point) -> float:
    """Return h at the nearest point of its domain, if that is close."""
    found = [s.relax(s.own(point)) for s in summands]
    if all(summand.is_inside for summand in found):
        return sum(summand.value for summand in found)
    return math.inf
