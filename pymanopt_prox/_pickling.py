"""Pickles that hold only public classes, and what was given to them.

Pymanopt's problems and decorated functions hold closures, which ``pickle``
refuses. They are stored as the calls that build them from the user's own
functions. What a term or an optimizer has derived is left out, and derived
again on first use.
"""

import copy
import copyreg
import functools
import pkgutil
import sys
from collections.abc import Callable
from typing import Any

import pymanopt
from pymanopt.manifolds.manifold import Manifold

from ._checks import is_decorated
from ._released import data_of, upgrade
from .averages import FrechetProblem
from .geometry.attributes import given_functions, undecorate
from .optimizers.core.prescribed import PrescribedStepSize
from .optimizers.core.run import ProximalOptimizer
from .problem import ProximalProblem, ZeroProblem
from .structure import StructuredProblem
from .terms.base import BuiltinTerm, FunctionTerm
from .terms.sums import Sum, terms_of


class _Call:
    """Unpickles as the result of a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> Any:
        return self._reduced

    def __call__(self, *arguments: Any) -> Any:
        # ``pickle`` wants whatever stands for a function to be callable.
        return _unpack(self)(*arguments)


def _pack(value: Any, manifold: Manifold) -> Any:
    """Return the picklable form of a value; for most, the value itself."""
    if type(value) is pymanopt.Problem:
        kind: Any = pymanopt.Problem
        functions = given_functions(value).items()
        packed = {name: _pack(f, manifold) for name, f in functions}
        return _Call(functools.partial(kind, manifold, **packed))
    if not is_decorated(value):
        return value
    backend, function = undecorate(value)
    module = getattr(function, "__module__", "")
    name = getattr(function, "__qualname__", "")
    # Another process may have another main module; cloudpickle sends code.
    if module != "__main__":
        if getattr(sys.modules.get(module), name, None) is value:
            return _Call(pkgutil.resolve_name, f"{module}:{name}")
    factory = _Call(pkgutil.resolve_name, f"pymanopt.function:{backend}")
    return _Call(_Call(factory, manifold), function)


def _given(owner: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Drop the attributes that an object can derive again."""
    kind, derived = type(owner), functools.cached_property
    return {
        name: value
        for name, value in state.items()
        if not isinstance(getattr(kind, name, None), derived)
    }


def _get_state(self: Any) -> dict[str, Any]:
    state = _given(self, vars(self))
    if isinstance(rule := state.get("_rule"), PrescribedStepSize):
        state["_rule"] = rule.value
    if isinstance(state.get("smooth"), ZeroProblem):
        state["smooth"] = self.manifold
    if isinstance(term := state.get("nonsmooth"), FunctionTerm):
        function, prox = term.given()
        state["nonsmooth"] = _pack(function, self.manifold), prox
    manifold = state.get("manifold")
    return {name: _pack(value, manifold) for name, value in state.items()}


def _set_state(self: Any, state: dict[str, Any]) -> None:
    # ``copy.copy`` hands over the state as it was packed.
    state = {name: _unpack(value) for name, value in state.items()}
    state = _given(self, upgrade(state))
    rule = state.get("_rule")
    if isinstance(rule, float) or callable(rule):
        state["_rule"] = PrescribedStepSize(rule)
    if isinstance(state.get("smooth"), Manifold):
        state["smooth"] = ZeroProblem(state["smooth"])
    if isinstance(pair := state.get("nonsmooth"), tuple):
        state["nonsmooth"] = FunctionTerm(
            state["manifold"], *map(_unpack, pair)
        )
    vars(self).update(state)


def _unpack(value: Any) -> Any:
    return copy.deepcopy(value) if isinstance(value, _Call) else value


def _get_data(self: Any) -> dict[str, Any]:
    """Return the arguments, and whatever a subclass has added."""
    structure = vars(self)["_distances"]
    theirs = {"_distances", *vars(StructuredProblem(structure))}
    return {k: v for k, v in vars(self).items() if k not in theirs}


def _set_data(self: Any, state: dict[str, Any]) -> None:
    given = state.get("_given") or data_of(state)
    FrechetProblem.__init__(self, *given)
    for name in state.keys() - vars(self).keys():
        setattr(self, name, state[name])


def register() -> None:
    """Give the classes of the core, which knows no pickles, their state."""
    kinds: Any = BuiltinTerm, FunctionTerm, ProximalProblem, ProximalOptimizer
    for kind in kinds:
        kind.__getstate__, kind.__setstate__ = _get_state, _set_state
    own: Any = FrechetProblem
    own.__getstate__, own.__setstate__ = _get_data, _set_data
    copyreg.pickle(Sum, lambda total: (sum, (terms_of(total),)))
    copyreg.pickle(ZeroProblem, lambda zero: (ZeroProblem, (zero.manifold,)))
