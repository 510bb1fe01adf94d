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

from ..._numerics import EPSILON, Array, Point, Tangent
from ...geometry import Geometry
from ...geometry.base import fixed_generator
from ...geometry.product import factors_of
from ...terms.convex import TINY_STEP
from ..objective import Iterate, Objective
from ..status import BREAKDOWNS
from .penalties import Penalty, SplitPenalty, State


@dataclass(frozen=True)
class _Parameters:
    """The constants of the scaling.

    Attributes:
        first_stiffness: A first penalty has this × the curvature of the cost.
        kink_share: A summand at its kink still counts with this × its
            curvature over one extent, since g may be negligible.
        max_pullbacks: Up to this many entries, each one's slope is a pullback.
        probes: For more, the slopes come from this many short differences.
        entry_probes: As many for bounds, where each entry gets a σ of its own.
        equal_slopes: Slopes within this factor of their median count as equal.
        max_drift: The scales are stale once a pullback has changed by this
            factor.
        min_length_share: A length is ≥ this × the way to its point.
        max_compact_distance: On a compact manifold, a set is within this × the
            extent.
    """

    first_stiffness: float = 10.0
    kink_share: float = 0.1
    max_pullbacks: int = 32
    probes: int = 6
    entry_probes: int = 24
    equal_slopes: float = 3.0
    max_drift: float = 4.0
    min_length_share: float = 0.01
    max_compact_distance: float = 10.0


_PARAMETERS = _Parameters()


@dataclass(frozen=True, eq=False)
class Slopes:
    """How fast the map of one penalty changes near a point.

    Attributes:
        geometry: That of its factor, in whose metric they hold.
        entries: The norm of the gradient of each entry, or of a typical one.
        steepest: That of the map as a whole, in its steepest direction.
        curvature: The second derivative of h over the size of its argument.
        min_curvature: What counts of it even beside a much flatter g.
        distance: About how far the domain of h is.
        weights: Random weights, each of one over its entry's slope,
        reference: and the norm of their pullback.
    """

    geometry: Geometry
    entries: Any = 1.0
    steepest: float = 1.0
    curvature: float = 0.0
    min_curvature: float = 0.0
    distance: float = 0.0
    weights: Array | None = None
    reference: float = 0.0

    def is_stale(self, point: Point, state: State) -> bool:
        """Tell by one pullback whether the slopes are different here."""
        if self.weights is None:
            return False
        norm = _slope(self.geometry, point, state.pullback(self.weights))
        drift = _PARAMETERS.max_drift
        return not self.reference / drift <= norm <= drift * self.reference


def _slope(geometry: Geometry, point: Point, gradient: Tangent) -> float:
    return geometry.norm(point, geometry.gradient_from_native(point, gradient))


@dataclass(frozen=True, eq=False)
class Scales:
    """The sizes of a problem near a point.

    Attributes:
        geometry: In whose metric they hold.
        point: Where they were measured.
        slopes: Those of each penalty.
        slope: That of g.
        curvature: Its second derivative.
        total_curvature: That of g and of the summands that are no sets.
        length: The distance that counts as large.
        parameters: The first σ of each penalty.
    """

    geometry: Geometry
    point: Point
    slopes: list[Slopes]
    slope: float
    curvature: float
    total_curvature: float
    length: float
    parameters: list[Any]


def measure_scales(
    objective: Objective,
    iterate: Iterate,
    penalties: list[Penalty],
    geometry: Geometry,
    way: float = 0.0,
) -> Scales:
    """Measure g and each map at an iterate of g.

    Args:
        objective: Evaluates g.
        iterate: Where.
        penalties: Have the maps.
        geometry: The manifold's own, perhaps with weights.
        way: The distance from the last measurement, which keeps a length
            for a point that has come to the origin.
    """
    share = (EPSILON * objective.precision.coarseness) ** (1 / 3)
    slopes, length = [], 0.0
    for penalty in penalties:
        point = penalty.summand.own(iterate.point)
        factor = penalty.summand.factor
        space = geometry if factor is None else factors_of(geometry)[factor]
        extent = max(space.extent(point), _PARAMETERS.min_length_share * way)
        if isinstance(penalty, SplitPenalty):
            own = _split_slopes(penalty, space, point, extent or 1.0, share)
        else:
            own = _geodesic_slopes(
                penalty, point, penalty.summand.geometry.extent(point) or 1.0
            )
        slopes.append(own)
        length = max(length, extent, 0.0 if space.compact else own.distance)
    length = length or 1.0
    slope = _slope(geometry, iterate.point, iterate.gradient)
    curvature = iterate.curvature or objective.curvature_near(
        iterate, share * length, geometry
    )
    of_g = max(curvature, slope / length)
    curvatures = _curvatures(slopes, of_g)
    whole = max([of_g, *curvatures]) or 1 / length**2
    first = _PARAMETERS.first_stiffness
    parameters = [
        max(first * of_h, of_g) / own.steepest**2
        if of_h
        else first * whole / own.entries**2
        for own, of_h in zip(slopes, curvatures)
    ]
    return Scales(
        geometry,
        iterate.point,
        slopes,
        slope,
        curvature,
        whole,
        length,
        parameters,
    )


def _curvatures(slopes: list[Slopes], of_g: float) -> list[float]:
    """Return the curvature that each summand adds to that of g.

    Near a kink, that grows without bound. But a summand acts as an equality
    there, whose penalty has only g to overcome, or else the softest summand.
    """
    found = [own.curvature * own.steepest**2 for own in slopes]
    rest = of_g or min(filter(None, found), default=0.0)
    return [
        min(curvature, max(rest, own.min_curvature * own.steepest**2))
        for own, curvature in zip(slopes, found)
    ]


def _split_slopes(
    penalty: SplitPenalty,
    geometry: Geometry,
    point: Point,
    extent: float,
    share: float,
) -> Slopes:
    convex = penalty.convex
    (values, pullback), generator = penalty.map(point), fixed_generator()
    if not values.size:
        return Slopes(geometry)
    if values.size <= _PARAMETERS.max_pullbacks and values.dtype.kind != "c":
        units = np.eye(values.size).reshape(-1, *values.shape)
        norms = [
            _slope(geometry, point, pullback(unit[...])) for unit in units
        ]
        slopes = np.reshape(norms, values.shape)
    else:
        slopes = _random_slopes(
            penalty, geometry, point, values, share * extent, generator
        )
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
    gaps = abs(convex.prox(values, TINY_STEP) - values)
    if not slopes.any():
        slopes = slopes + (gaps.max() / extent or 1.0)
    if geometry.compact and convex.is_set:
        # At a maximum of c the slope is rounding, but the set cannot be far.
        slopes = np.maximum(
            slopes, gaps / (_PARAMETERS.max_compact_distance * extent)
        )
    squares = slopes * slopes
    # The squared singular values add up to that, and are at most dim many.
    count = min(slopes.size, max(geometry.manifold.dim, 1))
    entries: Any = math.sqrt(squares.sum() / count)
    steepest = entries
    if convex.is_set and convex.is_entrywise:
        middle, alike = np.median(slopes[slopes > 0]), _PARAMETERS.equal_slopes
        usual = (slopes < alike * middle) & (alike * slopes > middle)
        entries = np.where(usual | (slopes == 0), middle, slopes)[()]
    signs = generator.choice([-1.0, 1.0], values.shape)
    curvature = lasting = 0.0
    if not convex.is_set:
        normals = generator.normal(size=values.shape)
        typical = extent * slopes / math.sqrt(max(geometry.manifold.dim, 1))
        wide = _second_difference(convex.value, values, typical * normals)
        curvature = max(
            wide, _second_difference(convex.value, values, 2 * values)
        )
        lasting = _PARAMETERS.kink_share * wide
        if penalty.multiplier is not None:
            # Unlike c, z is exactly at the kinks that the run has found.
            nearest = penalty.evaluate(point).nearest
            lasting = max(
                lasting, _second_difference(convex.value, nearest, 2 * nearest)
            )
    weights, reference = None, 0.0
    if not penalty.map.has_constant_slopes:
        weights = np.asarray(signs / entries, values.dtype)
        reference = _slope(geometry, point, pullback(weights))
    distance = float(np.max(gaps / entries))
    return Slopes(
        geometry,
        entries,
        steepest,
        curvature,
        lasting,
        distance,
        weights,
        reference,
    )


def _random_slopes(
    penalty: SplitPenalty,
    geometry: Geometry,
    point: Point,
    values: Array,
    length: float,
    generator: np.random.Generator,
) -> Array:
    """Estimate each entry's slope; a random direction sees 1 / dim of it."""
    changes, convex = [], penalty.convex
    is_bounds = convex.is_set and convex.is_entrywise
    for _ in range(
        _PARAMETERS.entry_probes if is_bounds else _PARAMETERS.probes
    ):
        with contextlib.suppress(ValueError, *BREAKDOWNS):
            nearby = geometry.nearby(point, length, generator)
            there = penalty.map.continued(
                penalty.map(nearby)[0], values, 2 * length
            )
            changes.append(there - values)
    squares = np.mean(np.abs(changes or [0 * values]) ** 2, axis=0)
    return np.sqrt(squares * max(geometry.manifold.dim, 1)) / length


def _second_difference(
    value: Callable[[Array], float], center: Array, change: Array
) -> float:
    """Return a second difference of h, or zero if it is not finite."""
    square = np.vdot(change, change).real
    curvature = (
        value(center + change) + value(center - change) - 2 * value(center)
    )
    return curvature / square if square and 0 < curvature < math.inf else 0.0


def _geodesic_slopes(penalty: Penalty, point: Point, extent: float) -> Slopes:
    """Measure how much h changes over the extent; its map is the point."""
    geometry, value = penalty.summand.geometry, penalty.summand.value
    change = 0.0
    with contextlib.suppress(ValueError, *BREAKDOWNS):
        ends = [geometry.nearby(point, side * extent / 2) for side in (1, -1)]
        change = max(abs(value(end) - value(point)) for end in ends)
    curvature = change / extent**2 if change < math.inf else 0.0
    return Slopes(geometry, curvature=curvature, min_curvature=curvature)
