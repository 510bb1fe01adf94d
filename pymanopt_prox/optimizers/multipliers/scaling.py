"""The slopes of each map at a point, and the penalty parameters they ask for.

A first penalty is a few times as stiff as the cost: σᵢ ‖grad cᵢ‖² ≈ 10 K,
with K the cost's curvature.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics import EPSILON, Array, Point
from ...geometry.base import fixed_generator
from ...terms.base import TINY_STEP
from ..core.objective import Iterate
from ..core.status import BREAKDOWNS
from ..objective import Objective
from .penalties import Penalty, SplitPenalty, State


@dataclass(frozen=True)
class _Parameters:
    """The constants of the scaling.

    Attributes:
        stiffness: How many times as stiff as the cost a first penalty is.
        few: Up to this many entries, each one's slope is a pullback.
        probes: For more, the slopes come from this many short differences.
        alike: Slopes within this factor of their median count as equal.
        drift: The scales are stale once a pullback has changed by this factor.
    """

    stiffness: float = 10.0
    few: int = 32
    probes: int = 6
    alike: float = 3.0
    drift: float = 4.0


_PARAMETERS = _Parameters()


@dataclass(frozen=True, eq=False)
class Slopes:
    """How fast the map of one penalty changes near a point.

    Attributes:
        entries: The norm of the gradient of each entry, or of a typical one.
        steepest: That of the map as a whole, in its steepest direction.
        bend: The second derivative of h over the size of its argument.
        distance: About how far the domain of h is.
        weights: Random weights, each of one over its entry's slope,
        pulled: and the norm of their pullback.
    """

    entries: Any = 1.0
    steepest: float = 1.0
    bend: float = 0.0
    distance: float = 0.0
    weights: Array | None = None
    pulled: float = 0.0

    def is_stale(self, penalty: Penalty, point: Point, state: State) -> bool:
        """Tell by one pullback whether the slopes are different here."""
        if self.weights is None:
            return False
        norm = penalty.summand.geometry.norm(
            point, state.pullback(self.weights)
        )
        drift = _PARAMETERS.drift
        return not self.pulled / drift <= norm <= drift * self.pulled


@dataclass(frozen=True, eq=False)
class Scales:
    """The sizes of a problem near a point.

    Attributes:
        point: Where they were measured.
        slopes: Those of each penalty.
        curvature: That of g.
        stiffness: That of the cost, with its penalties that are no sets.
        length: The distance that counts as large.
        parameters: The first σ of each penalty.
    """

    point: Point
    slopes: list[Slopes]
    curvature: float
    stiffness: float
    length: float
    parameters: list[Any]


def measure_scales(
    objective: Objective, iterate: Iterate, penalties: list[Penalty]
) -> Scales:
    """Measure g and each map at an iterate of g."""
    share = (EPSILON * objective.precision.coarseness) ** (1 / 3)
    slopes, length = [], 0.0
    for penalty in penalties:
        point, geometry = (
            penalty.summand.own(iterate.point),
            penalty.summand.geometry,
        )
        extent = geometry.extent(point)
        if isinstance(penalty, SplitPenalty):
            own = _split_slopes(penalty, point, extent or 1.0, share)
        else:
            own = _geodesic_slopes(penalty, point, extent or 1.0)
        slopes.append(own)
        length = max(length, extent, 0.0 if geometry.compact else own.distance)
    length = length or 1.0
    curvature = iterate.curvature or _curvature(objective, iterate, share)
    of_g = max(curvature, iterate.gradient_norm / length)
    whole = max([of_g, *(own.bend * own.steepest**2 for own in slopes)])
    whole, first = whole or 1 / length**2, _PARAMETERS.stiffness
    parameters = [
        max(first * own.bend, of_g / own.steepest**2)
        if own.bend
        else first * whole / own.entries**2
        for own in slopes
    ]
    return Scales(iterate.point, slopes, curvature, whole, length, parameters)


def _curvature(objective: Objective, iterate: Iterate, share: float) -> float:
    """Return the second derivative of g in a random direction, or zero."""
    geometry, point = objective.geometry, iterate.point
    length = share * (geometry.extent(point) or 1.0)
    vector = length * geometry.direction(point, fixed_generator())
    with contextlib.suppress(*BREAKDOWNS):
        end = geometry.retract(point, vector)
        bend = geometry.inner(
            end, objective.gradient(end), geometry.lift(end, point)
        )
        bend += geometry.inner(point, iterate.gradient, vector)
        if math.isfinite(bend):
            return abs(bend) / length / length
    return 0.0


def _split_slopes(
    penalty: SplitPenalty, point: Point, extent: float, share: float
) -> Slopes:
    geometry, convex = penalty.summand.geometry, penalty.convex
    (values, pullback), generator = penalty.map(point), fixed_generator()
    if values.size <= _PARAMETERS.few and values.dtype.kind != "c":
        units = np.eye(values.size).reshape(-1, *values.shape)
        norms = [geometry.norm(point, pullback(unit[...])) for unit in units]
        slopes = np.reshape(norms, values.shape)
    else:
        slopes = _random_slopes(
            penalty, point, values, share * extent, generator
        )
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
    gaps = abs(convex.prox(values, TINY_STEP) - values)
    if not slopes.any():
        slopes = slopes + (gaps.max() / extent or 1.0)
    squares = slopes * slopes
    # The squared singular values add up to that, and are at most dim many.
    count = min(slopes.size, max(geometry.manifold.dim, 1))
    entries: Any = math.sqrt(squares.sum() / count)
    steepest = entries
    if convex.is_set and convex.is_entrywise:
        middle, alike = np.median(slopes[slopes > 0]), _PARAMETERS.alike
        usual = (slopes < alike * middle) & (alike * slopes > middle)
        entries = np.where(usual | (slopes == 0), middle, slopes)[()]
    signs = generator.choice([-1.0, 1.0], values.shape)
    bend = 0.0
    if not convex.is_set:
        typical = (
            extent * slopes * signs / math.sqrt(max(geometry.manifold.dim, 1))
        )
        bend = max(
            _bend(convex.value, values, v) for v in (2 * values, typical)
        )
    weights = np.asarray(signs / entries, values.dtype)
    pulled = geometry.norm(point, pullback(weights))
    distance = float(np.max(gaps / entries))
    return Slopes(entries, steepest, bend, distance, weights, pulled)


def _random_slopes(
    penalty: SplitPenalty,
    point: Point,
    values: Array,
    length: float,
    generator: np.random.Generator,
) -> Array:
    """Estimate each entry's slope; a random direction sees 1 / dim of it."""
    geometry, changes = penalty.summand.geometry, []
    for _ in range(_PARAMETERS.probes):
        with contextlib.suppress(ValueError, *BREAKDOWNS):
            vector = length * geometry.direction(point, generator)
            changes.append(
                penalty.map(geometry.retract(point, vector))[0] - values
            )
    squares = np.mean(np.abs(changes or [0 * values]) ** 2, axis=0)
    return np.sqrt(squares * max(geometry.manifold.dim, 1)) / length


def _bend(
    value: Callable[[Array], float], center: Array, change: Array
) -> float:
    """Return a second difference of h, or zero if it is not finite."""
    square = np.vdot(change, change).real
    bend = value(center + change) + value(center - change) - 2 * value(center)
    return bend / square if square and 0 < bend < math.inf else 0.0


def _geodesic_slopes(penalty: Penalty, point: Point, extent: float) -> Slopes:
    """Measure how much h changes over the extent; its map is the point."""
    geometry, value = penalty.summand.geometry, penalty.summand.value
    change = 0.0
    with contextlib.suppress(ValueError, *BREAKDOWNS):
        vector = extent / 2 * geometry.direction(point, fixed_generator())
        ends = geometry.exp(point, vector), geometry.exp(point, -vector)
        change = max(abs(value(end) - value(point)) for end in ends)
    return Slopes(bend=change / extent**2 if change < math.inf else 0.0)
