"""Feasibility and complementarity, held against the stopping rule."""

import contextlib
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._numerics import EPSILON, Array, Point
from ..core.status import BREAKDOWNS
from ..stopping.rounding import PARAMETERS, neighbours
from ..stopping.rule import default_tolerance
from .penalties import Penalty, SplitPenalty, State
from .scaling import Slopes

# A gap within this many estimated rounding errors is worth measuring.
_NEAR_ROUNDING = 1e3
# The probes for that; each evaluates only the map.
_PROBES = 3


class Gap(NamedTuple):
    """How far the conditions of one penalty are from holding.

    Attributes:
        residual: The larger of ‖c - z‖, where the multiplier is a subgradient
            at z, and the largest product of a multiplier with its gap.
        excess: The largest ratio of one of them to its tolerance.
        distance: About how far the point would have to move to close the gap.
        is_rounded: Whether ``excess`` leaves out measured rounding.
    """

    residual: float
    excess: float
    distance: float
    is_rounded: bool = False


def gap_of(
    penalty: Penalty,
    slopes: Slopes,
    point: Point,
    state: State,
    *,
    length: float,
    gradient_norm: float,
    given: float | None,
    coarseness: float,
) -> Gap:
    """Judge a penalty at its own point.

    Args:
        penalty: The penalty.
        slopes: Those of its map.
        point: The iterate's part that it acts on.
        state: The penalty there.
        length: The distance that counts as large.
        gradient_norm: The size of the Lagrangian's parts.
        given: The user's tolerance, if any.
        coarseness: That of the cost's precision.
    """
    gaps, sizes = state.gaps(), state.multiplier_sizes()
    feasibility = complementarity = given
    if given is None:
        feasibility = default_tolerance(length * slopes.entries)
        complementarity = default_tolerance(length * gradient_norm)

    def excess(gaps: Array) -> float:
        work = float(np.max(gaps * sizes, initial=0.0))
        return max(
            _norm(np.where(gaps, gaps / feasibility, 0.0)),
            work and (work / complementarity if complementarity else math.inf),
        )

    residual = max(_norm(gaps), float(np.max(gaps * sizes, initial=0.0)))
    found = Gap(residual, excess(gaps), _norm(gaps / slopes.entries))
    if given is not None or found.excess < 1:
        return found
    rough = abs(state.values) + length * slopes.entries
    rough = _NEAR_ROUNDING * EPSILON * coarseness * rough
    if excess(np.maximum(gaps - rough, 0)) >= 1:
        return found
    allowed = PARAMETERS.allowance * _rounding(
        penalty, point, state, coarseness
    )
    left = excess(np.maximum(gaps - allowed, 0))
    return found._replace(excess=left, is_rounded=True)


def _norm(array: Array) -> float:
    return math.sqrt(np.vdot(array, array))


def _rounding(
    penalty: Penalty, point: Point, state: State, coarseness: float
) -> Array:
    """Measure how far the last places of the point move each entry of c."""
    geometry, changes = penalty.summand.geometry, EPSILON * abs(state.values)
    for other in itertools.islice(
        neighbours(geometry, point, coarseness), _PROBES
    ):
        with contextlib.suppress(ValueError, *BREAKDOWNS):
            if isinstance(penalty, SplitPenalty):
                change: Any = abs(penalty.map(other)[0] - state.values)
            else:
                change = geometry.dist(point, other)
            changes = np.fmax(changes, change)
    return changes
