"""A term as a flat list of summands, each with one way to take its prox."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from .._numerics import Array, Point, Tangent
from ..geometry import Geometry, family_of
from ..geometry.lists import VectorList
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
        parts: If it is a convex summand plus a smooth concave one, those two.
        gradient: The Riemannian gradient of such a smooth one.
    """

    geometry: Geometry
    value: Callable[[Point], float]
    prox: Prox | None = None
    convex: Convex | None = None
    map: Map | None = None
    is_set: bool | None = None
    factor: int | None = None
    cycle: Sequence[Prox] = ()
    parts: Sequence["Summand"] = ()
    gradient: Callable[[Point], Tangent] | None = None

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

    def added_to(self, vector: Tangent, own: Tangent) -> Tangent:
        """Add a tangent vector of the summand's factor to a whole one."""
        if self.factor is None:
            return vector + own
        vector = VectorList(vector)
        vector[self.factor] = vector[self.factor] + own
        return vector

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


def coordinate_summand(
    geometry: Geometry, convex: Convex, prox: Prox | None = None
) -> Summand:
    """Return a convex function of the coordinates as a summand."""
    prox = prox or _flat_prox(geometry.manifold, convex)
    if family_of(geometry.manifold) in (
        manifolds.Symmetric,
        manifolds.SymmetricPositiveDefinite,
    ):
        convex = convex.symmetrised() or convex
    return Summand(geometry, convex.value, prox, convex, is_set=convex.is_set)


def _flat_prox(manifold: Manifold, convex: Convex) -> Prox | None:
    """Return the Euclidean prox, where that is the manifold's own."""
    family = family_of(manifold)
    if family in (manifolds.Euclidean, manifolds.ComplexEuclidean):
        return convex.prox
    symmetric = convex.symmetrised() if family is manifolds.Symmetric else None
    return symmetric.prox if symmetric else None


def joint_of(first: Summand, second: Summand) -> Summand | None:
    """Return the sum of two summands, if their proxes compose as given."""
    if first.factor != second.factor or first.map or second.map:
        return None
    convex = (
        first.convex and second.convex and second.convex.after(first.convex)
    )
    if not convex:
        return None
    joint = coordinate_summand(first.geometry, convex)
    joint.factor = first.factor
    if (
        not joint.prox
        and convex.is_cone
        and (a := first.prox)
        and (b := second.prox)
    ):
        # On a sphere, the projection on a cone is the flat one, normalised.
        joint.prox = lambda point, step_size: b(a(point, step_size), step_size)
    return joint if joint.prox or convex.is_convex else None


def merged(summands: list[Summand]) -> list[Summand]:
    """Make one of each two summands that are alone on a factor, if exact."""
    by_factor: dict[int | None, list[Summand]] = {}
    for summand in summands:
        by_factor.setdefault(summand.factor, []).append(summand)
    found: list[Summand] = []
    for own in by_factor.values():
        joint = len(own) == 2 and (joint_of(*own) or joint_of(*own[::-1]))
        found += [joint] if joint else own
    return found


def without_concave_parts(
    summands: list[Summand],
) -> tuple[list[Summand], list[Summand]]:
    """Return what is left of each summand, and the smooth parts taken off."""
    rest, concave = [], []
    for summand in summands:
        parts = [
            dataclasses.replace(p, factor=summand.factor)
            for p in summand.parts
        ]
        rest.append(parts[0] if parts else summand)
        concave += parts[1:]
    return rest, concave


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
    summands = merged(summands)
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
