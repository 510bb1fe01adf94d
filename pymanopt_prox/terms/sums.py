"""Sums of terms."""

from .base import Term, add_terms, check_term
from .summands import CompoundTerm, Summand, summands_of


class Sum(CompoundTerm):
    """The result of ``a + b``."""

    def __init__(self, first: Term, second: Term) -> None:
        super().__init__(first.manifold)
        check_term(second, first.manifold, "the second summand")
        added = terms_of(second)
        # Sums share one list and each sees its start, so that building a
        # long one takes linear time.
        if isinstance(first, Sum) and first._count == len(first._terms):
            self._terms: list[Term] = first._terms
        else:
            self._terms = terms_of(first)
        self._terms += added
        self._count: int = len(self._terms)

    def _summands(self) -> list[Summand]:
        return [s for term in terms_of(self) for s in summands_of(term)]


def terms_of(term: Term) -> list[Term]:
    """Return the terms of a sum, in the order written."""
    return term._terms[: term._count] if isinstance(term, Sum) else [term]


add_terms.register(Term, Sum)
