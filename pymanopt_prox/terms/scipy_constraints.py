"""SciPy's constraints, which act on the point as a flat vector."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._checks import CallableError, as_array
from .._numerics import Array
from .._warnings import warn
from ..geometry import Geometry
from .coordinates import shape_of
from .maps import Explicit, Map
from .matrices import check_matrix, is_operator, multiply

# The relative length of a central difference.
_STEP = 1e-6


def is_scipy_constraint(value: Any) -> bool:
    """Tell whether something is a constraint of ``scipy.optimize``."""
    return isinstance(value, Bounds | LinearConstraint | NonlinearConstraint)


def parts_of(constraint: Any, geometry: Geometry) -> tuple[Any, Any, Any]:
    """Return a constraint's function, as ``map_of`` takes it, and bounds."""
    if (shape := shape_of(geometry)) is None:
        raise TypeError(
            "SciPy's constraints need a point that is one array: give "
            "'function', 'lower' and 'upper' instead"
        )
    if np.any(constraint.keep_feasible):
        warn(
            "'keep_feasible' is ignored: the cost may be evaluated where the "
            "constraint does not hold"
        )
    size, bounds = math.prod(shape), (constraint.lb, constraint.ub)
    if isinstance(constraint, Bounds):
        lower, upper = (
            np.reshape(bound, shape) if np.size(bound) == size else bound
            for bound in bounds
        )
        return None, lower, upper
    if isinstance(constraint, LinearConstraint):
        check_matrix(constraint.A, (size,))
    elif not callable(constraint.jac):
        raise TypeError(
            f"The NonlinearConstraint has jac={constraint.jac!r}, but exact "
            "derivatives are needed. Give it jac=autograd.jacobian(fun) or a "
            "function of your own, or pass Constraint a function that is "
            "decorated like a cost, with 'lower' and 'upper'"
        )
    return constraint, *bounds


def scipy_map(constraint: Any, geometry: Geometry) -> Map:
    """Return the map of a linear or nonlinear constraint."""
    if isinstance(constraint, LinearConstraint):
        matrix = constraint.A
        function, jacobian = matrix.dot, lambda vector: matrix
    else:
        function, jacobian = constraint.fun, constraint.jac

    def rows_at(point: Array, count: int) -> Any:
        rows = jacobian(point.flatten())
        if not (scipy.sparse.issparse(rows) or is_operator(rows)):
            rows = as_array(rows, "the result of jac")
        if len(rows.shape) < 2:
            rows = rows.reshape(1, -1)
        if rows.shape != (count, point.size):
            raise CallableError(
                f"'jac' must return the shape {count, point.size}, "
                f"got {rows.shape}"
            )
        return rows

    def adjoint(point: Array, weights: Array) -> Array:
        rows = rows_at(point, np.size(weights))
        image = multiply(rows.T, np.ravel(weights).conj()).conj()
        if point.dtype.kind != "c":
            image = image.real
        elif not np.iscomplexobj(weights):
            image = _gradient(
                lambda x: np.vdot(weights, function(x)), point.flatten(), image
            )
        return image.reshape(point.shape)

    return Explicit(geometry, lambda p: function(p.flatten()), adjoint)


def _gradient(function: Any, point: Array, either: Array) -> Array:
    """Return a vector or its conjugate, whichever a real function rises along.

    ``jac`` may be the derivative of a real function of complex numbers, with
    dc = Re(jac dz), or its gradient. They differ in the imaginary part.
    """
    if not (size := np.linalg.norm(either.imag)):
        return either
    step = 1j * either.imag / size * _STEP * (np.linalg.norm(point) or 1.0)
    rises = function(point + step) >= function(point - step)
    return either if rises else either.conj()
