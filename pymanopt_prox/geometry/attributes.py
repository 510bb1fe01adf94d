"""The one place that reads the private attributes of Pymanopt's objects."""

import operator
from collections.abc import Callable
from typing import Any

import pymanopt
from pymanopt.manifolds.manifold import Manifold

from .._checks import is_decorated

# The attribute of a decorated function that has the plain one.
UNDECORATED = "_original_function"
_DERIVATIVES = (
    "euclidean_gradient",
    "riemannian_gradient",
    "euclidean_hessian",
    "riemannian_hessian",
)


def private(manifold: Manifold, *names: str) -> Any:
    """Return ``n``, ``k``, ``shape`` or the like; of several, a tuple."""
    return operator.attrgetter(*(f"_{name}" for name in names))(manifold)


def undecorate(function: Any) -> tuple[str, Callable[..., Any]]:
    """Return a backend's name in ``pymanopt.function``, and the function."""
    return str(function._backend).lower(), getattr(function, UNDECORATED)


def converts_gradient(problem: pymanopt.Problem) -> bool:
    """Tell whether a problem's gradient comes from a Euclidean one."""
    kind = type(problem)
    if kind.riemannian_gradient is not pymanopt.Problem.riemannian_gradient:
        return False
    # Pymanopt wraps a user's function, but not the conversion that it caches.
    return not hasattr(problem._riemannian_gradient, "__wrapped__")


def given_functions(problem: pymanopt.Problem) -> dict[str, Any]:
    """Return the functions that a problem was built from, by argument."""
    functions = {"cost": problem._original_cost}
    for name in _DERIVATIVES:
        function = getattr(problem, f"_{name}")
        while function is not None and not is_decorated(function):
            function = getattr(function, "__wrapped__", None)
        if function is not None:
            functions[name] = function
    if (preconditioner := preconditioner_of(problem)) is not None:
        functions["preconditioner"] = preconditioner
    return functions


def is_differentiated(problem: pymanopt.Problem) -> bool:
    """Tell whether a problem's gradient is left to a backend."""
    given = given_functions(problem)
    return converts_gradient(problem) and "euclidean_gradient" not in given


def preconditioner_of(problem: pymanopt.Problem) -> Any:
    """Return the preconditioner that the user gave, if any."""
    function = getattr(problem, "preconditioner", None)
    is_default = getattr(function, "__module__", "") == (
        pymanopt.Problem.__module__
    )
    return None if is_default else function
