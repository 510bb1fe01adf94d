"""The interface of a term, and how optimizers call one."""

import abc
import copy
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from .._checks import CallableError, check_number, is_decorated, is_foreign
from .._containers import is_truth
from .._numerics import Array, Point
from .._pickling import Picklable
from ..geometry import (
    Geometry,
    arrays_of,
    family_of,
    geometry_of,
    same_manifold,
)
from ..geometry.flat import EuclideanGeometry
from .convex import SLACK, FlatTerm
from .summands import Prox, Summand, joint_prox, value_of

# A repair of a point by less than this share undoes only rounding.
_ROUNDING = 1e-13


class Term(abc.ABC):
    """A function h on a manifold, with its proximal map.

    For a term of your own, subclass this and define ``__call__`` and
    ``prox``.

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

    def __mul__(self, factor: Any) -> "Term":
        raise TypeError(
            "A term cannot be multiplied: give it the argument 'weight'"
        )

    __rmul__ = __mul__


class BuiltinTerm(Picklable, Term):
    """A term of the catalogue, which checks the arguments of each call."""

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
        if self._geometry.missing_maps() and self._needs_geodesics:
            self._geometry.require_geodesics()

    @functools.cached_property
    def _geometry(self) -> Geometry:
        return geometry_of(self.manifold)

    def __call__(self, point: Point) -> float:
        return self._value(self._argument(point))

    def prox(self, point: Point, step_size: float) -> Point:
        point = self._geometry.check_point(point, "point")
        step_size = check_number(step_size, "step_size")
        return self._prox(point, step_size)

    def _argument(self, point: Point) -> Point:
        """Check a point whose value is asked for."""
        geometry = self._geometry
        given = geometry.as_point(point, "point")
        repaired = geometry.check_point(given, "point")
        # A repair of mere rounding would only spoil exact zeros and bounds.
        pairs = zip(arrays_of(given), arrays_of(repaired))
        if all(abs(a - b).max() <= _ROUNDING * abs(a).max() for a, b in pairs):
            return given
        return repaired

    @abc.abstractmethod
    def _value(self, point: Point) -> float:
        """Return h at a checked point."""

    @abc.abstractmethod
    def _prox(self, point: Point, step_size: float) -> Point:
        """Return the prox of a checked point, or that point itself."""


class CompoundTerm(BuiltinTerm):
    """A term that is described by its summands."""

    _needs_geodesics = False

    @abc.abstractmethod
    def _summands(self) -> list[Summand]:
        """Return the summands, in the order written."""

    def _value(self, point: Point) -> float:
        return value_of(self._summands())(point)

    def _prox(self, point: Point, step_size: float) -> Point:
        return joint_prox(self._summands())(point, step_size)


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

    def __reduce__(self) -> Any:
        return sum, (terms_of(self),)


class FunctionTerm(Picklable, Term):
    """A plain or decorated function with its prox."""

    def __init__(self, manifold: Manifold, function: Any, prox: Any) -> None:
        if not isinstance(function, pymanopt.Problem) and (
            not callable(function) or isinstance(function, type)
        ):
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
        value = self._function(point)
        owners = self._function, getattr(self._prox, "__self__", None)
        if is_truth(value) and any(map(is_foreign, owners)):
            return foreign_indicator(value, self._prox, point)
        return value

    def prox(self, point: Point, step_size: float) -> Point:
        return self._prox(point, step_size)

    def given(self) -> tuple[Any, Prox]:
        """Return what would build this term again."""
        return self._function, self._prox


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
    for kind in kinds:
        kinds.extend(kind.__subclasses__())  # noqa: B909
    names = {
        kind.__name__
        for kind in kinds
        if kind.__module__.startswith(__package__)
        and kind.__name__ != "Sum"
        and not kind.__name__.startswith("_")
        and not inspect.isabstract(kind)
        and (has_geodesics or not kind._needs_geodesics)
        and kind._supports(manifold)
    }
    return ", ".join(sorted(names))


def is_unchanged(term: Term) -> TypeGuard[BuiltinTerm]:
    """Tell whether a term is of the catalogue, with nothing overridden."""
    return (
        type(term).__call__ is BuiltinTerm.__call__
        and getattr(term.prox, "__func__", None) is BuiltinTerm.prox
    )


def terms_of(term: Term) -> list[Term]:
    """Return the terms of a sum, in the order written."""
    return term._terms[: term._count] if isinstance(term, Sum) else [term]


def summands_of(term: Term) -> list[Summand]:
    """Take a term apart."""
    if is_unchanged(term) and isinstance(term, CompoundTerm):
        return term._summands()
    geometry, (value, prox) = geometry_of(term.manifold), functions_of(term)
    is_set = term._is_set if is_unchanged(term) else None
    summand = Summand(geometry, value, prox, is_set=is_set)
    if type(geometry) is EuclideanGeometry:
        summand.convex = FlatTerm(value, prox, is_set)
    return [summand]


def functions_of(term: Term) -> tuple[Callable[[Point], float], Prox]:
    """Return h and its prox at checked points; check a user's results."""
    if is_unchanged(term):
        return term._value, term._prox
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

    return value, prox


def indicator(inside: Any) -> float:
    """Return the value of a set: 0 inside, infinity outside."""
    return 0.0 if inside else math.inf


def foreign_indicator(inside: Any, prox: Prox, array: Array) -> float:
    """Return the value of a set of PyProximal, which says if one is inside."""
    if inside:
        return 0.0
    # Its test allows for no error, not even that of its own prox, which may
    # come from a bisection.
    gap = abs(prox(array.copy(), 1.0) - array).max()
    return indicator(gap <= SLACK * max(1.0, abs(array).max()))
