"""Chooses the pieces that the inner solver takes whole."""

from typing import Any

from ..._numerics import Array, Point, Tangent
from ...geometry import Geometry
from ...geometry.embedded import embedded
from ...geometry.product import ProductGeometry
from ...terms.base import Parts
from ...terms.box import Bounds, Clipped
from ...terms.coordinates import coordinate_parts, flat_prox
from ...terms.pieces import Piece
from ...terms.separable import separable_parts
from ..steps.movers import can_move
from ..steps.tangent import TangentProx


def choose(
    pieces: list[Piece], geometry: Geometry
) -> tuple[Parts | None, list[int]]:
    """Return one term for ``ProximalGradient``, and the pieces in it.

    Their zeros and bounds will be exact. Each factor of a product may have
    its own.
    """
    slots: dict[int | None, list[int]] = {}
    for index, piece in enumerate(pieces):
        if piece.parts and can_move(piece.geometry, piece.parts):
            slots.setdefault(piece.factor, []).append(index)
    chosen = {slot: _best(pieces, rivals) for slot, rivals in slots.items()}
    if not chosen or None in chosen:
        return chosen.get(None, (None, []))
    assert isinstance(geometry, ProductGeometry)
    factors = [
        chosen.get(i, (None, []))[0] for i in range(len(geometry.factors))
    ]
    kept = [index for _, indices in chosen.values() for index in indices]
    return separable_parts(factors), kept


def _best(pieces: list[Piece], rivals: list[int]) -> tuple[Parts, list[int]]:
    """Prefer bounds with a penalty on each entry, then any set, then zeros."""
    parts: dict[int, Any] = {index: pieces[index].parts for index in rivals}
    # Composed and Constraint must each get a multiplier, so they stay apart.
    plain = [i for i in rivals if parts[i].convex and not parts[i].splits]
    entrywise = [i for i in plain if parts[i].convex.is_entrywise]
    bounds = [i for i in entrywise if isinstance(parts[i].convex, Bounds)]
    others = [i for i in entrywise if i not in bounds]
    if bounds and others:
        geometry = pieces[bounds[0]].geometry
        convex = Clipped(parts[others[0]].convex, parts[bounds[0]].convex)
        prox = flat_prox(geometry.manifold, convex)
        both = coordinate_parts(geometry.manifold, convex, prox)
        if can_move(geometry, both):
            return both, [bounds[0], others[0]]

    def rank(index: int) -> tuple[bool, ...]:
        own = parts[index]
        is_constraint = bool(own.splits and own.is_set)
        return not is_constraint, bool(own.is_set), bool(own.convex)

    best = max(rivals, key=rank)
    return parts[best], [best]


def subgradient(
    piece: Piece, point: Point, gradient: Tangent, step_size: float
) -> Array:
    """Return the multiplier of a kept function of the coordinates.

    It is the subgradient that a short step finds against the gradient of all
    the rest.
    """
    assert piece.split
    convex, ambient = piece.split.convex, embedded(piece.geometry)
    if ambient is None:
        target = point - step_size * gradient
        return (target - convex.prox(target, step_size)) / step_size
    step_size *= ambient.unit(point) ** 2
    target = point - step_size * ambient.adopt(point, gradient)
    prox = TangentProx(ambient, convex, convex.prox)
    trial = prox.solve(point, target, step_size, 0 * ambient.excess(point))
    return (trial.argument - trial.result) / step_size
