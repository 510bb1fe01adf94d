"""Smooth functions of a point, with the adjoint of their derivative."""

import abc
import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt

from .._checks import CallableError, as_array, is_decorated
from .._numerics import Array, Point, Tangent
from ..geometry import Geometry
from ..geometry.attributes import undecorate
from .matrices import check_matrix, is_matrix, is_operator, multiply

# Maps weights to the Riemannian gradient of ⟨weights, c⟩.
Pullback = Callable[[Array], Tangent]


class Map(abc.ABC):
    """A smooth function c from a manifold to arrays.

    Attributes:
        is_trusted: Whether its pullback is right by construction.
        has_preconditioner: Whether there is a cheap ``preconditioner``.
        is_chained: Whether ``report`` changes the weights.
        has_constant_slopes: Whether its slopes are about the same everywhere.
    """

    is_trusted = True
    has_preconditioner = False
    is_chained = False
    has_constant_slopes = False

    @abc.abstractmethod
    def __call__(self, point: Point) -> tuple[Array, Pullback]:
        """Return c at a point, and the pullback there."""

    def report(self, point: Point, weights: Array) -> Array:
        """Return the multiplier that the user sees, for that of c."""
        return weights

    def continued(self, values: Array, side: Array, slack: float) -> Array:
        """Continue c past a jump, by up to a slack, from a given side."""
        return values

    def is_outdated(self, weights: Array) -> bool:
        """Tell whether a multiplier has the form of an earlier release."""
        return False

    def preconditioner(
        self, curvatures: Array, shift: float
    ) -> Callable[[Point, Tangent], Tangent]:
        """Invert shift + Dcᵀ diag(curvatures) Dc, roughly.

        ``curvatures`` has an entry for each row of c.
        """
        raise NotImplementedError


class _EuclideanMap(Map):
    """A map that is given with the Euclidean gradient of ⟨weights, c⟩."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry

    @abc.abstractmethod
    def _value(self, point: Point) -> Array: ...

    @abc.abstractmethod
    def _adjoint(self, point: Point, weights: Array) -> Any: ...

    def __call__(self, point: Point) -> tuple[Array, Pullback]:
        return self._value(point), functools.partial(self._pullback, point)

    def _pullback(self, point: Point, weights: Array) -> Tangent:
        geometry = self._geometry
        return geometry.convert_gradient(point, self._adjoint(point, weights))


class Identity(_EuclideanMap):
    """The coordinates themselves."""

    def _value(self, point: Array) -> Array:
        return point

    def _adjoint(self, point: Array, weights: Array) -> Array:
        return weights


class Linear(_EuclideanMap):
    """p ↦ A @ p, for a matrix or a linear operator."""

    def __init__(self, geometry: Geometry, matrix: Any) -> None:
        super().__init__(geometry)
        self.matrix = matrix
        self.is_trusted = not is_operator(matrix)
        is_plain = isinstance(matrix, np.ndarray) and matrix.ndim == 2
        self._multiply: Any = np.matmul if is_plain else multiply

    @functools.cached_property
    def _transpose(self) -> Any:
        if is_operator(self.matrix):
            return self.matrix.H
        is_complex = self.matrix.dtype.kind == "c"
        return self.matrix.T.conj() if is_complex else self.matrix.T

    def _value(self, point: Array) -> Array:
        return self._multiply(self.matrix, point)

    def _adjoint(self, point: Array, weights: Array) -> Array:
        if len(self.matrix.shape) == 1:
            image = np.multiply.outer(self._transpose, weights)
            image = np.moveaxis(image, 0, max(point.ndim - 2, 0))
        else:
            try:
                image = self._multiply(self._transpose, weights)
            except (NotImplementedError, TypeError) as error:
                raise CallableError(
                    "'function' is a LinearOperator without an adjoint: give "
                    "it 'rmatvec'"
                ) from error
        return image if point.dtype.kind == "c" else image.real


class Explicit(_EuclideanMap):
    """A function with the adjoint that the user wrote."""

    is_trusted = False

    def __init__(
        self, geometry: Geometry, function: Any, adjoint: Any
    ) -> None:
        super().__init__(geometry)
        if is_decorated(function):
            function = pymanopt.Problem(geometry.manifold, function).cost
        self._function = function
        self._given = adjoint

    def _value(self, point: Point) -> Array:
        return _numbers(self._function(point))

    def _adjoint(self, point: Point, weights: Array) -> Any:
        gradient = self._given(point, weights.copy()[()])
        try:
            return self._geometry.as_point(gradient, "the result of adjoint")
        except (TypeError, ValueError) as error:
            raise CallableError(str(error)) from None


class Differentiated(_EuclideanMap):
    """A decorated function, whose backend takes one reverse pass."""

    def __init__(self, geometry: Geometry, function: Any) -> None:
        super().__init__(geometry)
        self._backend, self._plain = undecorate(function)
        self._function = self._problem(self._array).cost

    def _problem(self, function: Callable[..., Any]) -> pymanopt.Problem:
        manifold = self._geometry.manifold
        decorate = getattr(pymanopt.function, self._backend)(manifold)
        return pymanopt.Problem(manifold, decorate(lambda *x: function(*x)))

    def _array(self, *arrays: Any) -> Any:
        return _stacked(self._plain(*arrays), self._backend)

    @functools.cached_property
    def _gradient(self) -> Callable[[Point], Any]:
        product = _PRODUCTS[self._backend]
        return self._problem(
            lambda *arrays: product(self._weights, self._array(*arrays))
        ).euclidean_gradient

    def _value(self, point: Point) -> Array:
        return _numbers(self._function(point))

    def _adjoint(self, point: Point, weights: Array) -> Any:
        self._weights = np.array(weights.conj())
        return self._geometry.as_point(self._gradient(point), "the gradient")


class Chained(Map):
    """A map on a Euclidean space, after another one."""

    is_chained = True

    def __init__(self, outer: Map, inner: Map) -> None:
        self._outer = outer
        self._inner = inner
        self.is_trusted = outer.is_trusted and inner.is_trusted

    def __call__(self, point: Point) -> tuple[Array, Pullback]:
        middle, first = self._inner(point)
        value, second = self._outer(middle)
        return value, lambda weights: first(second(weights))

    def report(self, point: Point, weights: Array) -> Array:
        middle, _ = self._inner(point)
        return self._outer(middle)[1](weights)


class Residual(Map):
    """A map, less a constant."""

    def __init__(self, function: Map, target: Any) -> None:
        self._function = function
        self._target = target
        self.is_trusted = function.is_trusted

    def __call__(self, point: Point) -> tuple[Array, Pullback]:
        value, pullback = self._function(point)
        return np.reshape(value - self._target, value.shape), pullback


def _stacked(value: Any, backend: str) -> Any:
    """Turn nested lists into one array of a backend."""
    if not isinstance(value, list | tuple):
        return value
    library = sys.modules[_LIBRARIES[backend]]
    parts = [_stacked(entry, backend) for entry in value]
    convert = getattr(library, "as_tensor", lambda part: part)
    return library.stack(list(map(convert, parts)))


def _like_numpy(module: str) -> Callable[[Array, Any], Any]:
    def product(weights: Array, value: Any) -> Any:
        library = sys.modules[module]
        return library.sum(library.real(value * weights))

    return product


def _torch(weights: Array, value: Any) -> Any:
    return (value * sys.modules["torch"].from_numpy(weights)).real.sum()


def _tensorflow(weights: Array, value: Any) -> Any:
    tf = sys.modules["tensorflow"]
    return tf.reduce_sum(tf.math.real(value * tf.cast(weights, value.dtype)))


# Each backend's library, which is loaded if it is in use.
_LIBRARIES = {
    "autograd": "autograd.numpy",
    "jax": "jax.numpy",
    "pytorch": "torch",
    "tensorflow": "tensorflow",
}
# Its Σ weights · value.
_PRODUCTS = {
    "autograd": _like_numpy(_LIBRARIES["autograd"]),
    "jax": _like_numpy(_LIBRARIES["jax"]),
    "pytorch": _torch,
    "tensorflow": _tensorflow,
}


def _numbers(value: Any) -> Array:
    try:
        array = as_array(value, "the result of function")
    except (TypeError, ValueError) as error:
        raise CallableError(str(error)) from None
    return array.astype(np.result_type(array, float))


def check_function(function: Any, adjoint: Any, geometry: Geometry) -> Any:
    """Return the ``function`` argument of a term, or say what is wrong."""
    if function is None or is_matrix(function):
        if adjoint is not None:
            raise TypeError("'adjoint' is only for a function of the point")
        if geometry.manifold.point_layout != 1:
            raise TypeError(
                "'function' must be a function here, because a point of the "
                f"manifold ({geometry.manifold}) is several arrays"
            )
        shape = getattr(geometry, "shape", None)
        return None if function is None else check_matrix(function, shape)
    if adjoint is None:
        if not (
            is_decorated(function) and undecorate(function)[0] in _PRODUCTS
        ):
            raise TypeError(
                "'function' has no derivative: decorate it with an autodiff "
                "backend, or give 'adjoint', the Euclidean gradient of "
                "⟨weights, function(point)⟩ as adjoint(point, weights)"
            )
    elif not callable(adjoint):
        raise TypeError(f"'adjoint' must be callable, got {adjoint!r}")
    return function


def image_shape(function: Any, geometry: Geometry) -> tuple[int, ...] | None:
    """Return the shape of the function's values, if known without a call."""
    shape = getattr(geometry, "shape", None)
    if function is None or shape is None:
        return shape
    if not is_matrix(function):
        return None
    rows = tuple(function.shape[:-1])
    return rows if len(shape) == 1 else (*shape[:-2], *rows, shape[-1])


def map_of(function: Any, adjoint: Any, geometry: Geometry) -> Map:
    """Return the map for a checked ``function`` argument."""
    if function is None:
        return Identity(geometry)
    if is_matrix(function):
        return Linear(geometry, function)
    if adjoint is None:
        return Differentiated(geometry, function)
    return Explicit(geometry, function, adjoint)
