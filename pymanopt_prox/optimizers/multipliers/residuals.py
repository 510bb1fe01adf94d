"""Feasibility and complementarity, held against the stopping rule."""

import contextlib
import itertools
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import norm
from ..._numerics import EPSILON, Array
from ..objective import Iterate
from ..status import BREAKDOWNS
from ..stopping.rounding import PARAMETERS, neighbours
from ..stopping.tolerance import default_tolerance
from .lagrangian import Lagrangian, Part
from .penalties import SplitPenalty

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
        width: ‖c - z‖.
        distance: About how far the point would have to move to close the gap.
        is_rounded: Whether ``excess`` leaves out measured rounding.
    """

    residual: float
    excess: float
    width: float
    distance: float
    is_rounded: bool = False


def gaps_of(
    lagrangian: Lagrangian,
    iterate: Iterate,
    gradient_norm: float,
    given: float | None,
    coarseness: float,
) -> list[Gap]:
    """Judge each penalty at an iterate of the subproblem.

    Args:
        lagrangian: Has the penalties and their scales.
        iterate: Where.
        gradient_norm: The size of the Lagrangian's parts.
        given: The user's tolerance, if any.
        coarseness: That of the cost's precision.
    """
    found, length = [], lagrangian.length
    accuracy = lagrangian.accuracy(iterate)
    for part, first, size in zip(
        lagrangian.parts(iterate),
        lagrangian.first_parts,
        lagrangian.first_sizes,
    ):
        slopes, state = part.slopes, part.state
        gaps, sizes = state.gaps(), state.multiplier_sizes()
        limits: Any = given, given
        if given is None:
            scales = length * slopes.entries, length * gradient_norm
            widest, work = map(default_tolerance, scales)
            limits = (
                np.minimum(widest, accuracy.distance * slopes.entries),
                min(work, accuracy.work),
            )
        width = norm(gaps)
        residual = max(width, float((gaps * sizes).max(initial=0.0)))
        excess, is_rounded = _excess(gaps, sizes, *limits), False
        if given is None and excess >= 1:
            rough = abs(state.values) + length * slopes.entries
            rough *= _NEAR_ROUNDING * EPSILON * coarseness
            is_rounded = _excess(gaps - rough, sizes, *limits) < 1
        if is_rounded:
            rounding = PARAMETERS.allowance * _rounding(part, coarseness)
            if first.slopes.is_stale(part.point, state):
                # Where c has grown steep, rounding would explain any gap.
                most = PARAMETERS.max_resolution * coarseness**0.5 * size
                rounding = np.minimum(rounding, most)
            excess = _excess(gaps - rounding, sizes, *limits)
        distance = norm(gaps / slopes.entries)
        found.append(Gap(residual, excess, width, distance, is_rounded))
    return found


def _excess(
    gaps: Array, sizes: Array | float, feasibility: Any, complementarity: float
) -> float:
    """Return the larger ratio to its tolerance; negative gaps count as 0."""
    work = (gaps * sizes).max(initial=0.0)
    return max(
        norm(np.where(gaps > 0, gaps / feasibility, 0.0)),
        float(work and work / complementarity),
    )


def _rounding(part: Part, coarseness: float) -> Array:
    """Measure how far the last places of the point move each entry of c."""
    penalty, point, state = part.penalty, part.point, part.state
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
