"""Terms on a smooth function of the point."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._checks import CallableError, as_array, is_foreign
from .._numerics import Array, Point
from .._warnings import warn
from ..geometry import geometry_of
from ..geometry.flat import is_flat
from .base import CompoundTerm, Term, check_term, summands_of
from .box import Bounds, Equality, check_bounds
from .convex import Convex, Shifted
from .coordinates import describe_quotient, is_quotient, sees_columns
from .foreign import ForeignConvex
from .maps import (
    Chained,
    Map,
    Pullback,
    Residual,
    check_function,
    image_shape,
    map_of,
)
from .scipy_constraints import is_scipy_constraint, parts_of, scipy_map
from .summands import Summand, coordinate_summand, relax


class _OfFunction(CompoundTerm):
    function: Any
    adjoint: Any
    target: Any = None

    def _take(self, function: Any, adjoint: Any) -> None:
        self.function = check_function(function, adjoint, self._geometry)
        self.adjoint = adjoint

    def _map(self) -> Map:
        return map_of(self.function, self.adjoint, self._geometry)

    def _check_value(self, value: Array) -> None:
        """Refuse a value of the function that does not fit the term."""

    def _outer(self) -> list[tuple[Convex, Map | None]]:
        """Return the summands on the function's values, with their maps."""
        raise NotImplementedError

    def _check_known_shape(self) -> None:
        shape = image_shape(self.function, self._geometry)
        if shape is not None:
            kinds = (
                getattr(self._geometry, "dtype", float),
                getattr(self.function, "dtype", float),
            )
            zero = np.zeros((), np.result_type(*kinds))
            self._check_value(np.broadcast_to(zero, shape))

    def _refuse_quotient(self) -> None:
        if self.function is None and is_quotient(self.manifold):
            raise TypeError(
                f"This {type(self).__name__} of the coordinates works on "
                f"{describe_quotient(self.manifold)}, but 'manifold' is "
                f"{self.manifold}"
            )

    def _summands(self) -> list[Summand]:
        geometry, summands = self._geometry, []
        inner: Map = _Checked(self._map(), self._check_value)
        if self.target is not None:
            inner = Residual(inner, self.target)
        for convex, outer in self._outer():
            if self.function is None and outer is None:
                if self.target is not None:
                    convex = Shifted(convex, self.target)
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
    """h(p) = term(function(p) - target), for a convex term on flat space.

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
        target: A number, or an array that broadcasts to the function's values.
    """

    def __init__(
        self,
        manifold: Manifold,
        term: Any,
        function: Any = None,
        *,
        adjoint: Any = None,
        target: ArrayLike | None = None,
    ) -> None:
        super().__init__(manifold)
        self._take(function, adjoint)
        self.term = term
        self.target = (
            None if target is None else _check_finite(target, "target")
        )
        if not isinstance(term, Term) and is_foreign(term):
            self._check_known_shape()
            return
        check_term(term, getattr(term, "manifold", None), "term")
        if not (
            is_flat(self._space) and all(s.convex for s in summands_of(term))
        ):
            raise TypeError(
                f"'term' must be on a Euclidean manifold, got {term.manifold}"
            )
        self._check_known_shape()
        if sees_columns(term):
            self._refuse_quotient()

    @functools.cached_property
    def _space(self) -> Any:
        return geometry_of(self.term.manifold)

    @functools.cached_property
    def _operator(self) -> ForeignConvex:
        return ForeignConvex(self.term)

    def _check_value(self, value: Array) -> None:
        if self.target is not None:
            _check_fit(self.target, "target", value)
        if not isinstance(self.term, Term):
            self._operator.check_readable(value)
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
            return [(self._operator, None)]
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

    Equal bounds make an equality, which may be complex. No solver meets one
    exactly, so values up to 2e-7 beyond a bound count as inside.

    Args:
        manifold: Any manifold.
        function: As for :class:`Composed`. Or SciPy's ``Bounds``,
            ``LinearConstraint``, or ``NonlinearConstraint`` with a callable
            ``jac``; these bring their bounds, and see the point flattened.
        lower: A number, or an array that broadcasts to the function's values.
            ``None`` is no bound.
        upper: Likewise.
        adjoint: As for :class:`Composed`.
    """

    def __init__(
        self,
        manifold: Manifold,
        function: Any,
        *,
        lower: Any = -math.inf,
        upper: Any = math.inf,
        adjoint: Any = None,
    ) -> None:
        super().__init__(manifold)
        if is_scipy_constraint(function):
            if adjoint or not _is_unbounded(*check_bounds(lower, upper, None)):
                raise TypeError(
                    "A constraint of SciPy brings its own bounds and "
                    "derivative: leave out 'lower', 'upper' and 'adjoint'"
                )
            self.function, lower, upper = parts_of(function, self._geometry)
            self.adjoint = None
        else:
            self._take(function, adjoint)
        if np.iscomplexobj(lower) and np.array_equal(lower, upper):
            self.lower = self.upper = _check_finite(lower, "lower")
        else:
            self.lower, self.upper = check_bounds(lower, upper, None)
        if not is_scipy_constraint(self.function):
            self._check_known_shape()
        self._refuse_quotient()
        if np.broadcast(self.lower, self.upper).size and _is_unbounded(
            self.lower, self.upper
        ):
            warn("This Constraint has no bounds: give 'lower' or 'upper'")

    def _map(self) -> Map:
        if is_scipy_constraint(self.function):
            return scipy_map(self.function, self._geometry)
        return super()._map()

    def _check_value(self, value: Array) -> None:
        if value.dtype.kind == "c" and np.any(self.lower != self.upper):
            raise CallableError(
                "The 'function' of a Constraint must be real, unless 'lower' "
                "equals 'upper'"
            )
        _check_fit(self.lower, "lower", value)
        _check_fit(self.upper, "upper", value)

    def _outer(self) -> list[tuple[Convex, Map | None]]:
        bounds = [
            np.ravel(bound)[0] if np.size(bound) == 1 else bound
            for bound in (self.lower, self.upper)
        ]
        kind = Equality if np.all(self.lower == self.upper) else Bounds
        return [(kind(*bounds), None)]


def _is_unbounded(lower: Any, upper: Any) -> bool:
    return bool(np.isinf(lower).all() and np.isinf(upper).all())


def _check_finite(value: Any, name: str) -> Array:
    array = as_array(value, name)
    if not np.isfinite(array).all():
        raise ValueError(f"'{name}' contains NaN or infinity")
    return array.astype(np.result_type(array, float))


def _check_fit(given: Any, name: str, value: Array) -> None:
    """Refuse a bound or a target that does not fit the function's values."""
    if np.iscomplexobj(given) and value.dtype.kind != "c":
        raise CallableError(f"'{name}' is complex, but 'function' is real")
    try:
        np.broadcast_to(given, value.shape or (1,))
    except ValueError:
        raise CallableError(
            f"'{name}' has shape {np.shape(given)}, which does not broadcast "
            f"to the function's values, {value.shape}"
        ) from None
