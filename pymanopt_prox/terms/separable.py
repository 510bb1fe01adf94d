"""One term for each factor of a product manifold."""

from collections.abc import Sequence

from pymanopt.manifolds import Product

from .._numerics import Point
from ..geometry.lists import check_parts
from .base import BuiltinTerm, Parts, Prox, Term, check_term, parts_of


class Separable(BuiltinTerm):
    """h(p) = Σ hᵢ(pᵢ) on a ``Product``; the prox acts factor by factor.

    Args:
        manifold: A ``Product``.
        terms: A term for each factor, or ``None`` to leave it free.
    """

    _families = (Product,)
    _needs_geodesics = False

    def __init__(
        self, manifold: Product, terms: Sequence[Term | None]
    ) -> None:
        super().__init__(manifold)
        self.terms = tuple(
            check_parts(terms, len(manifold.manifolds), "terms")
        )
        for index, factor in enumerate(manifold.manifolds):
            if terms[index] is not None:
                check_term(terms[index], factor, f"terms[{index}]")

    def _parts(self) -> Parts:
        return separable_parts(
            [None if term is None else parts_of(term) for term in self.terms]
        )


def separable_parts(given: list[Parts | None]) -> Parts:
    """Put the parts of each factor's term side by side."""
    factors = {index: parts for index, parts in enumerate(given) if parts}

    def value(point: Point) -> float:
        return float(sum(f.value(point[i]) for i, f in factors.items()))

    def side_by_side(turn: int) -> Prox:
        def prox(point: Point, step_size: float) -> Point:
            point = list(point)
            for index, parts in factors.items():
                if parts.proxes and turn < len(parts.proxes):
                    move = parts.proxes[turn]
                    point[index] = move(point[index], step_size)
            return point

        return prox

    counts = [len(parts.proxes or ()) for parts in factors.values()]
    proxes = [side_by_side(turn) for turn in range(max([1, *counts]))]
    sets = {parts.is_set for parts in factors.values()}
    return Parts(
        value,
        proxes if all(counts) else None,
        joint=all(parts.joint for parts in factors.values()),
        is_set=False if False in sets else None if None in sets else True,
        factors=given,
    )
