"""Pickles that hold only public classes, and what was given to them.

Pymanopt's problems and decorated functions hold closures, which ``pickle``
refuses. They are stored as the calls that build them from the user's own
functions. What a term or an optimizer has derived is left out, and derived
again on first use.
"""

import copy
import functools
import operator
import pkgutil
import sys
from typing import Any

import pymanopt
from pymanopt.manifolds.manifold import Manifold

from ._checks import is_decorated
from .geometry.attributes import UNDECORATED, given_functions, undecorate


class Picklable:
    """Stores the attributes that are not cached properties."""

    def __getstate__(self) -> dict[str, Any]:
        state = self._given(vars(self))
        manifold = state.get("manifold")
        return {name: pack(value, manifold) for name, value in state.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in self._given(state).items():
            vars(self)[name] = unpack(value, state.get("manifold"))

    def __copy__(self) -> Any:
        other = object.__new__(type(self))
        vars(other).update(self._given(vars(self)))
        return other

    def _given(self, state: dict[str, Any]) -> dict[str, Any]:
        kind, derived = type(self), functools.cached_property
        return {
            name: value
            for name, value in state.items()
            if not isinstance(getattr(kind, name, None), derived)
        }


class Placeholder:
    """Stands in a stored state for a value that must be built anew."""

    def build(self, manifold: Manifold) -> Any:
        """Return the value, given the manifold of its owner."""
        raise NotImplementedError


class _Call(Placeholder):
    """Unpickles, and deep-copies, as the result of a call."""

    def __init__(self, function: Any, *arguments: Any, **named: Any) -> None:
        self._reduced = function, arguments
        if named or isinstance(function, _Call):
            # Only the arguments of a reduction are rebuilt in a deep copy.
            call = functools.partial(function, *arguments, **named)
            self._reduced = operator.methodcaller("__call__"), (call,)

    def __reduce__(self) -> Any:
        return self._reduced

    def __call__(self, *arguments: Any) -> Any:
        # ``partial`` wants whatever stands for a function to be callable.
        return self.build(None)(*arguments)

    def build(self, manifold: Manifold) -> Any:
        return copy.deepcopy(self)


def pack(value: Any, manifold: Manifold) -> Any:
    """Return the picklable form of a value; for most, the value itself."""
    if type(value) is pymanopt.Problem:
        functions = given_functions(value).items()
        packed = {name: pack(f, manifold) for name, f in functions}
        return _Call(pymanopt.Problem, manifold, **packed)
    if not is_decorated(value):
        return value
    backend, function = undecorate(value)
    module = getattr(function, "__module__", "")
    name = getattr(function, "__qualname__", "")
    if getattr(sys.modules.get(module), name, None) is value:
        if module != "__main__":
            return _Call(pkgutil.resolve_name, f"{module}:{name}")
        # Another process may have another main module, so cloudpickle must get
        # the code. For pickle, the function is named by where it now lives.
        function.__qualname__ = f"{name}.{UNDECORATED}"
    factory = _Call(pkgutil.resolve_name, f"pymanopt.function:{backend}")
    return _Call(_Call(factory, manifold), function)


def unpack(value: Any, manifold: Manifold) -> Any:
    """Undo :func:`pack`, where ``pickle`` has not done so already."""
    return value.build(manifold) if isinstance(value, Placeholder) else value
