"""A term taken apart into pieces, each with a prox of one kind."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numerics import Point
from ..geometry import Geometry
from ..geometry.flat import EuclideanGeometry
from ..geometry.product import ProductGeometry
from .base import Parts, Split
from .convex import TINY_STEP
from .foreign import FlatTerm
from .maps import Identity

# How far outside a set still counts as inside, for sizes up to one.
_SLACK = 2e-7


class Piece(NamedTuple):
    """One summand, or the part of it that acts on one factor or one map.

    Attributes:
        geometry: That of the factor, or of the whole manifold.
        factor: The index of the factor, if the piece acts on only one.
        parts: The piece as a term, if it is one.
        split: The piece as a convex function of a map. Without it, the piece
            has a prox for the manifold's distance.
    """

    geometry: Geometry
    factor: int | None
    parts: Parts | None
    split: Split | None

    def own(self, point: Point) -> Point:
        """Return the part of a point that the piece acts on."""
        return point if self.factor is None else point[self.factor]


class Relaxed(NamedTuple):
    """A piece at the nearest point of its domain, and how far that is."""

    value: float
    violation: float = 0.0
    is_inside: bool = True


def pieces_of(
    parts: Parts, geometry: Geometry, factor: int | None = None
) -> Iterator[Piece]:
    """Yield the pieces of a term, in the order written."""
    if parts.summands:
        for summand in parts.summands:
            yield from pieces_of(summand, geometry, factor)
    elif parts.factors and isinstance(geometry, ProductGeometry):
        for index, own in enumerate(parts.factors):
            if own:
                yield from pieces_of(own, geometry.factors[index], index)
    elif parts.splits:
        whole = parts if parts.convex or parts.joint else None
        for split in parts.splits:
            yield Piece(geometry, factor, whole, split)
    elif parts.convex or type(geometry) is EuclideanGeometry:
        split = Split(Identity(geometry), parts.convex or FlatTerm(parts))
        yield Piece(geometry, factor, parts, split)
    else:
        yield Piece(geometry, factor, parts, None)


def relax(piece: Piece, point: Point) -> Relaxed:
    """Evaluate a piece, with a set counting as zero."""
    point = piece.own(point)
    if piece.split:
        return _relax_split(piece.split, piece.geometry, point)
    assert piece.parts
    if (value := piece.parts.value(point)) != math.inf:
        return Relaxed(value)
    nearest = piece.parts.prox(point, TINY_STEP)
    gap, value = (
        piece.geometry.dist(point, nearest),
        piece.parts.value(nearest),
    )
    slack = _SLACK * max(1.0, piece.geometry.extent(point))
    return Relaxed(value if value < math.inf else 0.0, gap, gap <= slack)


def _relax_split(split: Split, geometry: Geometry, point: Point) -> Relaxed:
    convex, (array, pullback) = split.convex, split.map(point)
    if (value := convex.value(array)) != math.inf:
        return Relaxed(value)
    nearest = convex.prox(array, TINY_STEP)
    gaps = np.asarray(array - nearest)
    value = 0.0 if convex.is_set else convex.value(nearest)
    is_inside = np.all(abs(gaps) <= _SLACK * np.maximum(1.0, abs(nearest)))
    if not is_inside:
        # For a very steep map, what counts is how far the point is off.
        slope = geometry.norm(point, pullback(gaps))
        is_inside = (
            np.vdot(gaps, gaps).real <= 1e-10 * geometry.extent(point) * slope
        )
    size = abs(gaps).max() if convex.is_entrywise else np.linalg.norm(gaps)
    return Relaxed(
        value if value < math.inf else 0.0, float(size), bool(is_inside)
    )


def lenient_value(parts: Parts, geometry: Geometry, point: Point) -> float:
    """Return a term's value, with sets met as closely as a solver does."""
    found = [relax(piece, point) for piece in pieces_of(parts, geometry)]
    if all(piece.is_inside for piece in found):
        return sum(piece.value for piece in found)
    return math.inf
