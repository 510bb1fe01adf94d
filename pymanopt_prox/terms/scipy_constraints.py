"""SciPy's constraints, which act on the point as a flat vector."""

import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._checks import CallableError, as_array
from .._numerics import Array
from ..geometry import Geometry
from .coordinates import shape_of
from .maps import Explicit, Map, check_matrix, is_operator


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

    def adjoint(point: Array, weights: Array) -> Array:
        rows = jacobian(point.flatten())
        if not (hasattr(rows, "tocsr") or is_operator(rows)):
            rows = np.atleast_2d(as_array(rows, "the result of jac"))
        if rows.shape != (np.size(weights), point.size):
            raise CallableError(
                f"'jac' must return the shape {np.size(weights), point.size}, "
                f"got {rows.shape}"
            )
        return np.reshape(rows.T @ np.ravel(weights), point.shape)

    return Explicit(geometry, lambda p: function(p.flatten()), adjoint)
