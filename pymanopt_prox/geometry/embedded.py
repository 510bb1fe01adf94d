"""Manifolds seen as subsets of a Euclidean space, with its metric.

The prox in the tangent space works here. Each class gives the linear map A
whose kernel is the tangent space, with A A* = I, and a projection that serves
as the retraction.
"""

import abc
import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from scipy.linalg import lapack

from .._linalg import adjoint, flatten, hermitian, symmetric_basis, unflatten
from .._numerics import EPSILON, Array
from .arrays import ArrayGeometry
from .base import Geometry
from .flat import CircleGeometry, SymmetricGeometry
from .orthonormal import GroupGeometry, StiefelGeometry, polar
from .positive_definite import PositiveDefiniteGeometry
from .positive_definite.whitening import frame_of
from .power import ColumnGeometry, PowerGeometry
from .sphere import SphereGeometry

# With more columns, a Newton system is not worth writing out.
_MAX_DIRECT = 12
# An array this near the manifold is left as it is, to keep its zeros.
_ACCEPTED = 2e-14

Solver = Callable[[Array], Array]


class Embedded(ArrayGeometry):
    """Takes its points and their checks from a native geometry."""

    sharp = False
    reach = math.inf
    has_orthonormal_columns = False

    def __init__(self, native: ArrayGeometry) -> None:
        super().__init__(native.manifold, native.shape, native.dtype)
        self.native = native
        self.compact = native.compact
        self.tolerance, self.exact = native.tolerance, native.exact

    @abc.abstractmethod
    def normal_part(self, point: Array, vector: Array) -> Array:
        """Apply A."""

    @abc.abstractmethod
    def normal_vector(self, point: Array, part: Array) -> Array:
        """Apply A*."""

    @abc.abstractmethod
    def excess(self, array: Array) -> Array:
        """Return the equations of the manifold, whose derivative is A."""

    @abc.abstractmethod
    def project(self, array: Array) -> Array:
        """Return the nearest point of the manifold."""

    def missing_maps(self) -> list[str]:
        return ["exp", "log"]

    def accept(self, array: Array) -> Array | None:
        """Return an array as a point, if only rounding keeps it off."""
        return array if self.defects(array) <= _ACCEPTED else None

    def dual_solver(
        self, point: Array, mask: Array, shift: Array
    ) -> tuple[Solver, bool]:
        """Invert A diag(mask) A* + shift, and say whether exactly."""
        return (lambda part: part), False

    def to_coordinates(self, point: Array, vector: Array) -> Array:
        return vector.ravel() if self.dtype is float else flatten(vector)

    def from_coordinates(self, point: Array, coordinates: Array) -> Array:
        if self.dtype is float:
            return coordinates.reshape(self.shape)
        return unflatten(coordinates, point)

    def inners(self, points: Array, a: Array, b: Array) -> Any:
        return np.vdot(a, b).real

    def norm(self, point: Array, vector: Array) -> float:
        return float(np.vdot(vector, vector).real) ** 0.5

    def to_tangent(self, point: Array, vector: Array) -> Array:
        part = self.normal_part(point, vector)
        return vector - self.normal_vector(point, part)

    def retract(self, point: Array, vector: Array) -> Array:
        return self.project(point + vector)

    follow = retract

    def lift(self, point: Array, other: Array) -> Array:
        return self.to_tangent(point, other - point)

    def exp(self, point: Array, other: Array) -> NoReturn:
        raise NotImplementedError

    log = exp

    def convert_gradient(self, point: Array, gradient: Array) -> Array:
        return self.to_tangent(point, gradient)

    def resolutions(self, points: Array) -> Any:
        return self.native.resolutions(points)

    def extent(self, point: Array) -> float:
        return self.native.extent(point)

    def defects(self, points: Array) -> Any:
        return self.native.defects(points)

    def check_point(self, value: Any, name: str) -> Array:
        return self.native.check_point(value, name)

    def explain(self, point: Array) -> str:
        return self.native.explain(point)


class _Frames(Embedded):
    """Real matrices with orthonormal columns."""

    mends_gradient = has_orthonormal_columns = True

    def __init__(self, native: ArrayGeometry) -> None:
        super().__init__(native)
        self._resolution = EPSILON * math.sqrt(self.size / self.shape[-2])

    def normal_part(self, point: Array, vector: Array) -> Array:
        if point.ndim > 2:
            return hermitian(adjoint(point) @ vector)
        part = point.T.dot(vector)
        return (part + part.T.copy()) * 0.5

    def normal_vector(self, point: Array, part: Array) -> Array:
        return point.dot(part) if point.ndim == 2 else point @ part

    def excess(self, array: Array) -> Array:
        return (self.normal_part(array, array) - np.eye(self.shape[-1])) / 2

    def project(self, array: Array) -> Array:
        return polar(array)

    def resolution(self, point: Array) -> float:
        return self._resolution

    def dual_solver(
        self, point: Array, mask: Array, shift: Array
    ) -> tuple[Solver, bool]:
        *copies, _, p = self.shape
        rows = np.ascontiguousarray(point.swapaxes(-1, -2))
        if p > _MAX_DIRECT:
            diagonal = hermitian(np.square(rows) @ mask) + shift
            return (lambda part: part / diagonal), False
        # Column j of the multipliers meets Xᵀ diag(mask[:, j]) X.
        masks = np.ascontiguousarray(mask.swapaxes(-1, -2), float)
        masked = rows[..., None, :, :] * masks[..., None, :]
        blocks = masked.reshape(*copies, p * p, -1) @ point
        basis = symmetric_basis(p)
        images = blocks.reshape(*copies, p, p, p) @ basis.reshape(p, p, -1)
        images = images.reshape(*copies, p * p, -1)
        images += shift.reshape(*copies, -1, 1) * basis
        system = basis.T @ images
        if copies:
            inverse = basis @ np.linalg.solve(system, basis.T[None])
            return (
                lambda part: (inverse @ part.reshape(-1, p * p, 1)).reshape(
                    part.shape
                )
            ), True
        factors, pivots, _ = lapack.dgetrf(system)

        def solve(part: Array) -> Array:
            found, _ = lapack.dgetrs(factors, pivots, part.ravel().dot(basis))
            return basis.dot(found).reshape(p, p)

        return solve, True


class _Rotations(_Frames):
    """Square frames, whose native tangent vectors are skew matrices."""

    def gradient_from_native(self, point: Array, gradient: Array) -> Array:
        return point @ gradient

    def gradient_to_native(self, point: Array, gradient: Array) -> Array:
        return adjoint(point) @ gradient

    def vector_from_native(self, point: Array, vector: Array) -> Array:
        return point @ vector


class _UnitVectors(Embedded):
    """Arrays that have norm one along some axes."""

    mends_gradient = True

    def __init__(self, native: ArrayGeometry, axes: Any) -> None:
        super().__init__(native)
        self._axes = axes

    def normal_part(self, point: Array, vector: Array) -> Array:
        return (point.conj() * vector).real.sum(self._axes, keepdims=True)

    def normal_vector(self, point: Array, part: Array) -> Array:
        return point * part

    def excess(self, array: Array) -> Array:
        return (self.normal_part(array, array) - 1) / 2

    def project(self, array: Array) -> Array:
        return array / np.sqrt(self.normal_part(array, array))

    def accept(self, array: Array) -> Array | None:
        return (
            array
            if self.defects(array) <= max(_ACCEPTED, self.exact)
            else None
        )

    def dual_solver(
        self, point: Array, mask: Array, shift: Array
    ) -> tuple[Solver, bool]:
        diagonal = self.normal_part(point, mask * point) + shift
        return (lambda part: part / diagonal), True


class _Symmetric(Embedded):
    """Matrices that equal ``sign`` times their adjoint."""

    sharp = True
    mends_gradient = True

    def __init__(self, native: ArrayGeometry, sign: int) -> None:
        super().__init__(native)
        self._sign = sign

    def normal_part(self, point: Array, vector: Array) -> Array:
        return (vector - self._sign * adjoint(vector)) / 2

    def normal_vector(self, point: Array, part: Array) -> Array:
        return part

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return self.project(vector)

    def excess(self, array: Array) -> Array:
        return self.normal_part(array, array)

    def project(self, array: Array) -> Array:
        return (array + self._sign * adjoint(array)) / 2

    def accept(self, array: Array) -> Array | None:
        off = self.normal_part(array, array)
        if self.norm(array, off) > _ACCEPTED * self.norm(array, array):
            return None
        zero = (array == 0) | (adjoint(array) == 0)
        return np.where(zero, 0.0, self.project(array))

    def dual_solver(
        self, point: Array, mask: Array, shift: Array
    ) -> tuple[Solver, bool]:
        diagonal = hermitian(1.0 * mask) + shift
        return (lambda part: part / diagonal), True


class _Cone(_Symmetric):
    """Positive definite matrices, as an open set of the symmetric ones."""

    changes_metric = True

    def __init__(self, native: ArrayGeometry) -> None:
        super().__init__(native, 1)

    def resolutions(self, points: Array) -> Any:
        # This refuses a matrix that has left the cone.
        inside = math.isfinite(self.native.resolution(points))
        return EPSILON / 2 * self.extent(points) if inside else math.inf

    def extent(self, point: Array) -> float:
        return self.norm(point, point)

    def gradient_from_native(self, point: Array, gradient: Array) -> Array:
        frame = frame_of(point)
        return frame.coinverse @ frame.whiten(gradient) @ frame.inverse

    def gradient_to_native(self, point: Array, gradient: Array) -> Array:
        return point @ gradient @ point

    def native_norm(self, point: Array, gradient: Array) -> float:
        factor = frame_of(point).factor
        return self.norm(point, adjoint(factor) @ gradient @ factor)


def embedded(geometry: Geometry) -> Embedded | None:
    """Return a geometry as a subset of its coordinates' space, if known."""
    if not isinstance(geometry, ArrayGeometry):
        return None
    leaf = geometry.factor if isinstance(geometry, PowerGeometry) else geometry
    kind = type(leaf)
    if kind is SphereGeometry:
        columns = isinstance(geometry, ColumnGeometry)
        return _UnitVectors(geometry, 0 if columns else None)
    if kind is CircleGeometry:
        return _UnitVectors(geometry, ())
    if kind is StiefelGeometry:
        return _Frames(geometry)
    if isinstance(leaf, GroupGeometry) and leaf.dtype is float:
        return _Rotations(geometry)
    if isinstance(leaf, SymmetricGeometry):
        return _Symmetric(geometry, leaf.sign)
    if kind is PositiveDefiniteGeometry:
        return _Cone(geometry)
    return None
