"""Picklable forms of Pymanopt's problems and decorated functions.

Both hold closures, which ``pickle`` refuses. Their packed forms hold only the
user's own functions.
"""

import sys
from typing import Any, NamedTuple

import pymanopt
from pymanopt.manifolds.manifold import Manifold

from .attributes import given_functions, is_decorated, undecorate


class _Function(NamedTuple):
    backend: str
    function: Any


class _Global(NamedTuple):
    """A function whose name in its module is that of the decorated one."""

    module: str
    name: str


class _Problem(NamedTuple):
    functions: dict[str, Any]


def pack(value: Any) -> Any:
    """Return the picklable form of a value; for most, the value itself."""
    if type(value) is pymanopt.Problem:
        functions = given_functions(value)
        return _Problem({name: pack(f) for name, f in functions.items()})
    if not is_decorated(value):
        return value
    backend, function = undecorate(value)
    module = getattr(function, "__module__", "")
    name = getattr(function, "__qualname__", "")
    # Another process may have another main module; cloudpickle sends code.
    if module != "__main__":
        if getattr(sys.modules.get(module), name, None) is value:
            return _Global(module, name)
    return _Function(backend, function)


def unpack(value: Any, manifold: Manifold) -> Any:
    """Undo :func:`pack`."""
    if isinstance(value, _Problem):
        functions = value.functions.items()
        return pymanopt.Problem(
            manifold, **{name: unpack(f, manifold) for name, f in functions}
        )
    if isinstance(value, _Global):
        __import__(value.module)
        return getattr(sys.modules[value.module], value.name)
    if isinstance(value, _Function):
        decorator = getattr(pymanopt.function, value.backend)
        return decorator(manifold)(value.function)
    return value


class Packed:
    """Pickles an object with a ``manifold`` through :func:`pack`."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: pack(value) for name, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = unpack(value, state["manifold"])
