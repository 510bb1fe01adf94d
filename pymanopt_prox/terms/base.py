"""The interface of a term, sums of terms, and how optimizers call them."""

import abc
import copy
import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from .._checks import CallableError, check_number
from .._numerics import Point
from ..geometry import (
    arrays_of,
    family_of,
    geometry_of,
    same_manifold,
)
from ..geometry.attributes import is_decorated
from ..geometry.pickling import Packed
from .convex import Convex
from .maps import Map

Prox = Callable[[Point, float], Point]


class Term(abc.ABC):
    """A function h on a manifold, with its proximal map.

    For a term of your own, subclass this and define ``__call__`` and
    ``prox``. :func:`~pymanopt_prox.diagnostics.check_prox` tests the pair.
    ``a + b`` is the sum of two terms, which has no prox of its own and is
    for :class:`~pymanopt_prox.AugmentedLagrangian`.

    Args:
        manifold: The manifold that h is defined on.
    """

    def __init__(self, manifold: Manifold) -> None:
        self.manifold = manifold

    @abc.abstractmethod
    def __call__(self, point: Point) -> float:
        """Return h at a point; for a set, 0 inside and ``inf`` outside."""

    @abc.abstractmethod
    def prox(self, point: Point, step_size: float) -> Point:
        """Return the q minimising h(q) + dist(point, q)² / (2 step_size)."""

    def __add__(self, other: "Term") -> "Term":
        if not isinstance(other, Term):
            return NotImplemented
        return Sum(self, other)

    def __radd__(self, other: int) -> "Term":
        # Lets the built-in sum() start from 0.
        return self if isinstance(other, int) and not other else NotImplemented


class Split(NamedTuple):
    """A convex function of a smooth map of the point."""

    map: Map
    convex: Convex


class Parts(NamedTuple):
    """A term as optimizers use it, on points that are already checked.

    Attributes:
        value: h.
        proxes: The proximal map of each summand of h, if all have one.
        joint: Whether the one entry of ``proxes`` is the prox of h itself.
        is_set: Whether h is an indicator function; ``None`` if not known.
        convex: h as a convex function of the coordinates, if it is one.
        factors: On a product, the parts of each factor, if h separates.
        splits: h as a sum of convex functions of maps, if it is built so.
        summands: The parts of each summand of a sum, in the order written.
    """

    value: Callable[[Point], float]
    proxes: list[Prox] | None
    joint: bool = True
    is_set: bool | None = None
    convex: Convex | None = None
    factors: "list[Parts | None] | None" = None
    splits: list[Split] | None = None
    summands: "list[Parts] | None" = None

    @property
    def prox(self) -> Prox:
        """The prox of the whole term, for the manifold's distance."""
        if self.joint and self.proxes:
            return self.proxes[0]
        raise TypeError(
            "This term has no joint prox in closed form for the distance of "
            "its manifold. ProximalGradient takes one function of the "
            "coordinates without it, AugmentedLagrangian takes every term, "
            "and CyclicProximalPoint a sum of terms that each have a prox"
        )


class BuiltinTerm(Term):
    """A term of the catalogue, which checks the arguments it is called with.

    A subclass defines ``_value`` and ``_prox``, or else ``_parts``.
    """

    _is_set = False
    _needs_geodesics = True
    # The manifold classes that are supported; empty means all.
    _families: tuple[type, ...] = ()

    @classmethod
    def _supports(cls, manifold: Manifold) -> bool:
        if cls._families:
            return family_of(manifold) in cls._families
        return True

    @classmethod
    def _domain(cls, manifold: Manifold) -> str:
        return ", ".join(family.__name__ for family in cls._families)

    def __init__(self, manifold: Manifold) -> None:
        if not self._supports(manifold):
            raise TypeError(
                f"{type(self).__name__} works on {self._domain(manifold)}, "
                f"but 'manifold' is {type(manifold).__name__} ({manifold}), "
                f"which can carry {_usable_terms(manifold)}"
            )
        super().__init__(manifold)
        self._geometry = geometry_of(manifold)
        if self._needs_geodesics:
            self._geometry.require_geodesics()

    def __call__(self, point: Point) -> float:
        return self._parts().value(self._argument(point))

    def prox(self, point: Point, step_size: float) -> Point:
        point = self._geometry.check_point(point, "point")
        step_size = check_number(step_size, "step_size")
        return self._parts().prox(point, step_size)

    def _argument(self, point: Point) -> Point:
        """Check a point whose value is asked for."""
        geometry = self._geometry
        given = geometry.as_point(point, "point")
        repaired = geometry.check_point(given, "point")
        # A repair of mere rounding would only spoil exact zeros and bounds.
        pairs = zip(arrays_of(given), arrays_of(repaired))
        if all(abs(a - b).max() <= 1e-13 * abs(a).max() for a, b in pairs):
            return given
        return repaired

    def _value(self, point: Point) -> float:
        """Return h at a checked point."""
        raise NotImplementedError

    def _prox(self, point: Point, step_size: float) -> Point:
        """Return the prox of a checked point, or that point itself."""
        raise NotImplementedError

    def _parts(self) -> Parts:
        return Parts(self._value, [self._prox], is_set=self._is_set)


class Sum(BuiltinTerm):
    """The result of ``a + b``."""

    _needs_geodesics = False

    def __init__(self, first: Term, second: Term) -> None:
        super().__init__(first.manifold)
        check_term(second, first.manifold, "the second summand")
        added = summands_of(second)
        # Sums share one list and each sees its start, so that building a
        # long one takes linear time.
        if isinstance(first, Sum) and first._count == len(first._terms):
            self._terms: list[Term] = first._terms
        else:
            self._terms = summands_of(first)
        self._terms += added
        self._count: int = len(self._terms)

    def _parts(self) -> Parts:
        written = list(map(parts_of, summands_of(self)))
        # With the sets last, a cycle over the summands ends inside one.
        summands = sorted(written, key=lambda parts: bool(parts.is_set))
        proxes = [parts.proxes for parts in summands]
        return Parts(
            lambda point: sum(parts.value(point) for parts in summands),
            [p for some in proxes for p in some or ()]
            if all(proxes)
            else None,
            joint=False,
            is_set=False,
            summands=written,
        )


def summands_of(term: Term) -> list[Term]:
    """Return the summands of a term, in the order written."""
    return term._terms[: term._count] if isinstance(term, Sum) else [term]


class GivenParts(BuiltinTerm):
    """A term made of the parts of others."""

    _needs_geodesics = False

    def __init__(self, manifold: Manifold, parts: Parts) -> None:
        super().__init__(manifold)
        self._given = parts

    def _parts(self) -> Parts:
        return self._given


class FunctionTerm(Term, Packed):
    """A plain or decorated function with its prox."""

    def __init__(self, manifold: Manifold, function: Any, prox: Any) -> None:
        if not callable(function) or isinstance(function, type):
            raise TypeError(
                f"'nonsmooth' must be a term or a function, got {function!r}"
            )
        if not callable(prox):
            raise TypeError(
                "'prox' must be a function prox(point, step_size) when "
                f"'nonsmooth' is a function, got {prox!r}"
            )
        if is_decorated(function):
            function = pymanopt.Problem(manifold, function)
        super().__init__(manifold)
        self._function = function
        self._prox = prox

    def __call__(self, point: Point) -> float:
        if isinstance(self._function, pymanopt.Problem):
            return self._function.cost(point)
        return self._function(point)

    def prox(self, point: Point, step_size: float) -> Point:
        return self._prox(point, step_size)


def check_term(term: Any, manifold: Any, name: str) -> Term:
    """Return a term if it is one, and lives on this manifold."""
    if not isinstance(term, Term):
        raise TypeError(
            f"'{name}' must be a pymanopt_prox.terms.Term, got {term!r}"
        )
    if not hasattr(term, "manifold"):
        raise TypeError(
            f"'{name}' has no manifold: call super().__init__(manifold)"
        )
    if not same_manifold(term.manifold, manifold):
        raise ValueError(
            f"'{name}' is on another manifold ({term.manifold}) than the one "
            f"needed ({manifold}). Build it on that manifold, which can "
            f"carry {_usable_terms(manifold)}"
        )
    return term


def _usable_terms(manifold: Manifold) -> str:
    """List the catalogue's terms that support a manifold."""
    has_geodesics = not geometry_of(manifold).missing_maps()
    kinds = BuiltinTerm.__subclasses__()
    kinds += [child for kind in kinds for child in kind.__subclasses__()]
    names = [
        kind.__name__
        for kind in kinds
        if kind.__module__.startswith(__package__)
        and kind.__module__ != __name__
        and not kind.__name__.startswith("_")
        and not inspect.isabstract(kind)
        and (has_geodesics or not kind._needs_geodesics)
        and kind._supports(manifold)
    ]
    return ", ".join(sorted(names))


def parts_of(term: Term) -> Parts:
    """Take a term apart; a user's own is wrapped in checks of its results."""
    kind = type(term)
    if (
        isinstance(term, BuiltinTerm)
        and kind.__call__ is BuiltinTerm.__call__
        and getattr(term.prox, "__func__", None) is BuiltinTerm.prox
    ):
        return term._parts()
    geometry = geometry_of(term.manifold)

    def value(point: Point) -> float:
        result = term(point)
        if result is None or np.ndim(result):
            raise CallableError(
                f"'nonsmooth' must return a number, got {result!r}"
            )
        return float(result)

    def prox(point: Point, step_size: float) -> Point:
        result = term.prox(copy.deepcopy(point), step_size)
        name = "the result of prox"
        try:
            result = geometry.as_point(result, name)
            if not all(np.isfinite(part).all() for part in arrays_of(result)):
                raise FloatingPointError("prox returned NaN or infinity")
            return geometry.check_point(result, name)
        except (TypeError, ValueError) as error:
            raise CallableError(str(error)) from None

    return Parts(value, [prox])


def indicator(inside: Any) -> float:
    """Return the value of a set: 0 inside, infinity outside."""
    return 0.0 if inside else math.inf
