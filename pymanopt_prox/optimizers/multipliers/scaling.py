"""The first penalty strengths, from the problem's own units."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ..._numerics import Array, Point
from ...geometry.base import fixed_generator
from ...terms.convex import TINY_STEP
from ..running.failures import BREAKDOWNS
from .penalties import Penalty, SplitPenalty

_PROBES = 6
# How many times as stiff as the cost a first penalty is.
_FIRST = 10.0


def calibrate(
    penalties: list[Penalty], point: Point, slope: float, curvature: float
) -> tuple[float, float]:
    """Set each σ, so that its penalty is a few times as stiff as the cost.

    Args:
        penalties: Get their ``strength``, ``slopes`` and ``steepness``.
        point: The start.
        slope: The norm of the gradient of g there.
        curvature: Its second derivative.

    Returns:
        The stiffness of the cost, and the length that counts as large.
    """
    owns, length = [], 0.0
    for penalty in penalties:
        here = penalty.piece.own(point)
        extent = penalty.piece.geometry.extent(here)
        if isinstance(penalty, SplitPenalty):
            own, distance = _measure_split(penalty, here, extent or 1.0)
        else:
            own, distance = _measure_geodesic(penalty, here, extent or 1.0)
        owns.append(own)
        length = max(
            length, extent, 0.0 if penalty.piece.geometry.compact else distance
        )
    stiffness = max(curvature, slope / (length or 1.0))
    whole = max(
        [stiffness, *(own * p.steepness**2 for own, p in zip(owns, penalties))]
    )
    whole = whole or 1 / (length or 1.0) ** 2
    for own, penalty in zip(owns, penalties):
        if own:
            penalty.strength = max(
                _FIRST * own, stiffness / penalty.steepness**2
            )
        else:
            penalty.strength = _FIRST * whole / penalty.slopes**2
    return whole, length or 1.0


def _measure_split(
    penalty: SplitPenalty, point: Point, extent: float
) -> tuple[float, float]:
    """Measure the map; return the bend of h, and how far its domain is."""
    geometry, convex = penalty.piece.geometry, penalty.convex
    values, pullback = penalty.map(point)
    generator, changes = fixed_generator(), []
    for length in [0.1 * extent] * _PROBES + [1e-4 * extent] * _PROBES:
        with contextlib.suppress(ValueError, *BREAKDOWNS):
            vector = length * geometry.direction(point, generator)
            moved, _ = penalty.map(geometry.retract(point, vector))
            if np.isfinite(moved).all():
                changes.append((moved - values) / length)
        if len(changes) == _PROBES:
            break
    # A random direction sees 1 / dim of each squared slope.
    squares = np.mean(np.abs(changes or [0 * values]) ** 2, axis=0)
    slopes = np.sqrt(squares * max(geometry.manifold.dim, 1))
    typical = math.sqrt(np.mean(slopes**2)) or 1.0
    steepest = math.sqrt(squares.sum())
    penalty.steepness = max(typical, steepest)
    penalty.slopes = penalty.steepness
    if convex.is_set and convex.is_entrywise:
        # Entries keep their own units, but not the noise of the probes.
        middle = np.quantile(slopes[slopes > 0], 0.5) if slopes.any() else 1.0
        usual = (slopes < 3 * middle) & (slopes > middle / 3) | (slopes == 0)
        penalty.slopes = np.where(usual, middle, slopes)[()]
    outside = abs(convex.prox(values, TINY_STEP) - values) / penalty.slopes
    if convex.is_set:
        return 0.0, float(outside.max())
    probes = [2 * values, *(extent * change for change in changes[:1])]
    bend = max(_bend(convex.value, values, probe) for probe in probes)
    return bend, float(outside.max())


def _bend(
    value: Callable[[Array], float], center: Array, change: Array
) -> float:
    """Return a second difference of h, or zero if it is not finite."""
    square = np.vdot(change, change).real
    bend = value(center + change) + value(center - change) - 2 * value(center)
    return bend / square if square and 0 < bend < math.inf else 0.0


def _measure_geodesic(
    penalty: Penalty, point: Point, extent: float
) -> tuple[float, float]:
    """Return how much h changes over the extent, and no distance."""
    geometry, parts = penalty.piece.geometry, penalty.piece.parts
    assert parts
    change = 0.0
    with contextlib.suppress(ValueError, *BREAKDOWNS):
        vector = extent / 2 * geometry.direction(point, fixed_generator())
        ends = geometry.exp(point, vector), geometry.exp(point, -vector)
        change = max(
            abs(parts.value(end) - parts.value(point)) for end in ends
        )
    return (change / extent**2 if change < math.inf else 0.0), 0.0
