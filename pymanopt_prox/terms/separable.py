"""One term for each factor of a product manifold."""

import dataclasses
from collections.abc import Sequence

from pymanopt.manifolds import Product

from ..geometry.lists import check_parts
from .base import CompoundTerm, Term, check_term, summands_of
from .summands import Summand


class Separable(CompoundTerm):
    """h(p) = Σ hᵢ(pᵢ) on a ``Product``; the prox acts factor by factor.

    Args:
        manifold: A ``Product``.
        terms: A term for each factor, or ``None`` to leave it free.
    """

    _families = (Product,)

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

    def _summands(self) -> list[Summand]:
        return [
            dataclasses.replace(summand, factor=index)
            for index, term in enumerate(self.terms)
            if term is not None
            for summand in summands_of(term)
        ]
