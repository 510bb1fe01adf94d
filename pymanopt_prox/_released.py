"""Opens the pickles of version 0.2.0, which name private classes."""

import pkgutil
import sys
import types
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from .averages.families import stacks
from .geometry import spheres
from .optimizers.core import adaptive, backtracking, prescribed
from .problem import ZeroProblem
from .terms import sums


class _Function(NamedTuple):
    backend: str
    function: Any


class _Global(NamedTuple):
    module: str
    name: str


class _Problem(NamedTuple):
    functions: dict[str, Any]


class _Discarded:
    """Stands for an object that is derived anew, such as a geometry."""


def _rebuild(value: Any, manifold: Manifold) -> Any:
    if isinstance(value, _Problem):
        functions = value.functions.items()
        return pymanopt.Problem(
            manifold, **{name: _rebuild(f, manifold) for name, f in functions}
        )
    if isinstance(value, _Global):
        return pkgutil.resolve_name(f"{value.module}:{value.name}")
    if isinstance(value, _Function):
        decorator = getattr(pymanopt.function, value.backend)
        return decorator(manifold)(value.function)
    return value


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a term, a problem or an optimizer as it is today."""
    manifold = state.get("manifold")
    state = {name: _rebuild(value, manifold) for name, value in state.items()}
    if type(state.get("smooth")) is _Discarded:
        state["smooth"] = ZeroProblem(manifold)
    if "smooth" in state:
        state.pop("_geometry", None)
    return state


def data_of(state: dict[str, Any]) -> tuple[Manifold, Any, Any]:
    """Return what a ``FrechetProblem`` was given, from its checked sample."""
    sample = vars(state["_distances"].sample)
    if "_chunks" in sample:
        chunks = sys.modules["dask"].compute(*sample["_chunks"])
        blocks, weights = zip(*chunks)
        given = None if weights[0] is None else np.concatenate(weights)
        return sample["geometry"].manifold, np.concatenate(blocks), given
    points = sample["_points"]
    if isinstance(points, stacks.Columns):
        points = list(zip(*(stack[:] for stack in points.stacks)))
    return sample["geometry"].manifold, points[:], sample["_weights"]


# The classes that have moved, by their old module.
_MOVED: dict[str, dict[str, type]] = {
    "geometry.pickling": {
        "_Function": _Function,
        "_Global": _Global,
        "_Problem": _Problem,
    },
    "geometry.product": {"Columns": stacks.Columns},
    "geometry.sphere": {"SubsphereGeometry": spheres.SubsphereGeometry},
    "geometry.stacks": {"LazyStack": stacks.LazyStack},
    "optimizers.steps": {},
    "optimizers.steps.adaptive": {
        "AdaptiveStepSize": adaptive.AdaptiveStepSize
    },
    "optimizers.steps.backtracking": {
        "BacktrackingStepSize": backtracking.BacktrackingStepSize
    },
    "optimizers.steps.prescribed": {
        "PrescribedStepSize": prescribed.PrescribedStepSize
    },
    "problem": {"StructuredProblem": _Discarded, "_Zero": _Discarded},
    "terms.base": {"Sum": sums.Sum},
}


def register() -> None:
    """Let ``pickle`` find each of those under its old path."""
    for path, names in _MOVED.items():
        name = f"{__package__}.{path}"
        module = sys.modules.setdefault(name, types.ModuleType(name))
        vars(module).update(names)
