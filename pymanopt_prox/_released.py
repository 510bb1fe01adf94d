"""Opens the pickles of earlier releases, which name classes by old paths."""

import collections
import pkgutil
import sys
import types
from typing import Any

import pymanopt
from pymanopt.manifolds.manifold import Manifold

from ._pickling import Placeholder, unpack
from .averages.families.stacks import Columns, LazyStack
from .optimizers import AdaptiveStepSize, BacktrackingStepSize
from .problem import ZeroProblem


class _Function(
    collections.namedtuple("_Function", "backend code"), Placeholder
):
    def build(self, manifold: Manifold) -> Any:
        return getattr(pymanopt.function, self.backend)(manifold)(self.code)


class _Global(collections.namedtuple("_Global", "module name"), Placeholder):
    def build(self, manifold: Manifold) -> Any:
        return pkgutil.resolve_name(f"{self.module}:{self.name}")


class _Problem(collections.namedtuple("_Problem", "functions"), Placeholder):
    def build(self, manifold: Manifold) -> Any:
        given = {k: unpack(f, manifold) for k, f in self.functions.items()}
        return pymanopt.Problem(manifold, **given)


class _Zero(Placeholder):
    def build(self, manifold: Manifold) -> Any:
        return ZeroProblem(manifold)


# The classes that have moved, by their old module.
_MOVED: dict[str, dict[str, type]] = {
    # Version 0.2.0
    "geometry.pickling": {
        "_Function": _Function,
        "_Global": _Global,
        "_Problem": _Problem,
    },
    "geometry.product": {"Columns": Columns},
    "geometry.stacks": {"LazyStack": LazyStack},
    "problem": {"StructuredProblem": _Zero, "_Zero": _Zero},
    # Version 0.3.0
    "optimizers.core": {},
    "optimizers.core.adaptive": {"AdaptiveStepSize": AdaptiveStepSize},
    "optimizers.core.backtracking": {
        "BacktrackingStepSize": BacktrackingStepSize
    },
}


def register() -> None:
    """Let ``pickle`` find each of those under its old path."""
    for path, names in _MOVED.items():
        name = f"{__package__}.{path}"
        module = sys.modules.setdefault(name, types.ModuleType(name))
        vars(module).update(names)
