"""Terms on a smooth function of the point."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._checks import CallableError, warn
from .._numerics import Array, Point
from ..geometry import geometry_of
from ..geometry.flat import EuclideanGeometry
from .base import Term, check_term
from .box import Bounds, check_bounds
from .convex import Convex
from .coordinates import (
    coordinate_summand,
    describe_quotient,
    is_quotient,
    sees_columns,
)
from .foreign import Operator, is_foreign
from .maps import Chained, Map, Pullback, check_function, image_shape, map_of
from .summands import CompoundTerm, Summand, relax, summands_of


class _OfFunction(CompoundTerm):
    def __init__(
        self, manifold: Manifold, function: Any, adjoint: Any
    ) -> None:
        super().__init__(manifold)
        self.function = check_function(function, adjoint, self._geometry)
        self.adjoint = adjoint

    def _check_value(self, value: Array) -> None:
        """Refuse a value of the function that does not fit the term."""

    def _outer(self) -> list[tuple[Convex, Map | None]]:
        """Return the summands on the function's values, with their maps."""
        raise NotImplementedError

    def _check_known_shape(self) -> None:
        shape = image_shape(self.function, self._geometry)
        if shape is not None:
            self._check_value(np.broadcast_to(0.0, shape))

    def _refuse_quotient(self) -> None:
        if self.function is None and is_quotient(self.manifold):
            raise TypeError(
                f"This {type(self).__name__} of the coordinates works on "
                f"{describe_quotient(self.manifold)}, but 'manifold' is "
                f"{self.manifold}"
            )

    def _summands(self) -> list[Summand]:
        geometry, summands = self._geometry, []
        inner = _Checked(
            map_of(self.function, self.adjoint, geometry), self._check_value
        )
        for convex, outer in self._outer():
            if self.function is None and outer is None:
                summands.append(coordinate_summand(geometry, convex))
                continue
            function = Chained(outer, inner) if outer else inner
            value = functools.partial(self._value_of, convex, function)
            summands.append(
                Summand(geometry, value, None, convex, function, convex.is_set)
            )
        return summands

    def _value_of(self, convex: Convex, function: Map, point: Point) -> float:
        found = relax(convex, *function(point), self._geometry, point)
        return found.value if found.is_inside else math.inf


class _Checked(Map):
    """A map whose values are held against what the term takes."""

    def __init__(self, function: Map, check: Any) -> None:
        self._function = function
        self._check = check
        self._shape: tuple[int, ...] | None = None
        self.is_trusted = function.is_trusted

    def __call__(self, point: Point) -> tuple[Array, Pullback]:
        value, pullback = self._function(point)
        if value.shape != self._shape:
            self._check(value)
            self._shape = value.shape
        return value, pullback


class Composed(_OfFunction):
    """h(p) = term(function(p)), for a convex term on a Euclidean space.

    Args:
        manifold: Any manifold.
        term: A convex :class:`Term` on a ``Euclidean`` manifold of the shape
            of the function's values, or an operator of PyProximal.
        function: ``None`` for the coordinates themselves. A dense or sparse
            matrix or a ``LinearOperator`` A, for ``A @ p``. Or a function that
            returns a number or an array, decorated like a cost or plain.
        adjoint: For a function that no backend differentiates,
            ``adjoint(point, weights)``: the Euclidean gradient of the inner
            product of ``weights`` with ``function(point)``.
    """

    def __init__(
        self,
        manifold: Manifold,
        term: Any,
        function: Any = None,
        *,
        adjoint: Any = None,
    ) -> None:
        super().__init__(manifold, function, adjoint)
        self.term = term
        if not isinstance(term, Term) and is_foreign(term):
            return
        check_term(term, getattr(term, "manifold", None), "term")
        if type(self._space) is not EuclideanGeometry:
            raise TypeError(
                f"'term' must be on a Euclidean manifold, got {term.manifold}"
            )
        self._check_known_shape()
        if sees_columns(term):
            self._refuse_quotient()

    @functools.cached_property
    def _space(self) -> Any:
        return geometry_of(self.term.manifold)

    def _check_value(self, value: Array) -> None:
        if not isinstance(self.term, Term):
            return
        shape = self._space.shape
        if value.shape != shape and (value.shape, shape) != ((), (1,)):
            raise CallableError(
                f"'function' has values of shape {value.shape}, but 'term' is "
                f"on arrays of shape {shape}"
            )
        if value.dtype.kind == "c" and self._space.dtype is float:
            raise CallableError(
                "'function' has complex values, so 'term' must be on a "
                "ComplexEuclidean manifold"
            )

    def _outer(self) -> list[tuple[Convex, Map | None]]:
        if not isinstance(self.term, Term):
            return [(Operator(self.term), None)]
        is_number = self._space.shape == (1,)
        return [
            (_OfNumber(s.convex) if is_number else s.convex, s.map)
            for s in summands_of(self.term)
            if s.convex
        ]


class _OfNumber(Convex):
    """A function on ``Euclidean(1)`` that also takes a plain number."""

    def __init__(self, convex: Convex) -> None:
        self._convex = convex
        self.is_set = convex.is_set

    def value(self, array: Array) -> float:
        return self._convex.value(np.reshape(array, 1))

    def prox(self, array: Array, step_size: Any) -> Array:
        result = self._convex.prox(np.reshape(array, 1), step_size)
        return result.reshape(np.shape(array))


class Constraint(_OfFunction):
    """The set of points with lower ≤ function(p) ≤ upper, entry by entry.

    Equal bounds make an equality. No solver meets one exactly, so values up
    to 2e-7 beyond a bound count as inside.

    Args:
        manifold: Any manifold.
        function: As for :class:`Composed`.
        lower: A number, or an array that broadcasts to the function's values.
        upper: Likewise.
        adjoint: As for :class:`Composed`.
    """

    def __init__(
        self,
        manifold: Manifold,
        function: Any,
        *,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        adjoint: Any = None,
    ) -> None:
        super().__init__(manifold, function, adjoint)
        self.lower, self.upper = check_bounds(lower, upper, None)
        self._check_known_shape()
        self._refuse_quotient()
        sizes = np.broadcast(self.lower, self.upper).size
        if sizes and np.isinf(self.lower).all() and np.isinf(self.upper).all():
            warn("This Constraint has no bounds: give 'lower' or 'upper'")

    def _check_value(self, value: Array) -> None:
        if value.dtype.kind == "c":
            raise CallableError("The 'function' of a Constraint must be real")
        for name, bound in ("lower", self.lower), ("upper", self.upper):
            try:
                np.broadcast_to(bound, value.shape or (1,))
            except ValueError:
                raise CallableError(
                    f"'{name}' has shape {np.shape(bound)}, which does not "
                    f"broadcast to the function's values, {value.shape}"
                ) from None

    def _outer(self) -> list[tuple[Convex, Map | None]]:
        bounds = [
            np.ravel(bound)[0] if np.size(bound) == 1 else bound
            for bound in (self.lower, self.upper)
        ]
        return [(Bounds(*bounds), None)]
