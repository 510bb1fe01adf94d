"""Measures how much of a certificate is rounding, entry by entry.

The gradient is evaluated at points whose coordinates differ from the
iterate's in their last places. With δ the largest change of each entry, what
remains of a subgradient r is max(|r| - 16 δ, 0). This is a componentwise
backward error (Oettli and Prager, 1964), which no change of a variable's unit
alters.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._linalg import flatten, norm, unflatten
from ..._numerics import EPSILON, Array, Point, ratio
from ...geometry import Geometry, family_of
from ...geometry.arrays import ArrayGeometry
from ...geometry.base import fixed_generator
from ...geometry.flat import is_flat
from ...geometry.product import ProductGeometry
from ..status import BREAKDOWNS
from ..step import Certificate


@dataclass(frozen=True)
class _Parameters:
    """The constants of the measurement.

    Attributes:
        max_resolution: Rounding excuses nothing where the resolution is > this
            × the extent.
        ulps: By how many units in the last place a coordinate may move.
        allowance: An entry may be this × its measured change. A few random
            probes rarely meet the worst case.
        max_probes: An entry can stay put in two by chance.
        hopeless_factor: Probing ends after two if the remainder is > this ×
            what they allow. That saves a fifth of the evaluations on huge,
            centred data.
        step_size_factor: The factor on λ that makes the rounding of a prox
            small beside that of the gradient.
        max_reach_share: That step is ≤ this × the reach.
        wide_probe: The relative length of a probe that goes far past rounding.
            In single precision it grows by the fourth root of the coarseness.
        max_curved_length: On a curved manifold, a probe is ≤ this × the
            extent.
        min_wide_growth: Rounding is ≤ the change at a wide probe / this.
        stair_share: Near the origin, this share of a probe must change
            nothing.
    """

    max_resolution: float = 1e-6
    ulps: float = 4.0
    allowance: float = 16.0
    max_probes: int = 8
    hopeless_factor: float = 100.0
    step_size_factor: float = 1e3
    max_reach_share: float = 0.25
    wide_probe: float = 1e-4
    max_curved_length: float = 0.01
    min_wide_growth: float = 100.0
    stair_share: float = 1e-6


PARAMETERS = _Parameters()


def is_blurred(geometry: Geometry, point: Point) -> bool:
    """Tell whether a point is too far out for any verdict."""
    extent = geometry.extent(point)
    return geometry.resolution(point) > PARAMETERS.max_resolution * extent


def neighbours(
    geometry: Geometry, point: Point, coarseness: float
) -> Iterator[Point]:
    """Yield points that differ from one only by rounding."""
    generator, size = fixed_generator(), PARAMETERS.ulps * coarseness

    def last_places(value: Any) -> Any:
        if isinstance(value, list | tuple):
            parts = list(map(last_places, value))
            return getattr(value, "_make", type(value))(parts)
        numbers = flatten(value)
        ulps = generator.uniform(-size, size, len(numbers)) * (numbers != 0)
        return unflatten(numbers + ulps * np.spacing(numbers), value)

    def perturb(geometry: Geometry, value: Any) -> Any:
        if isinstance(geometry, ProductGeometry):
            return list(map(perturb, geometry.factors, value))
        moved = last_places(value)
        if isinstance(geometry, ArrayGeometry):
            moved = geometry.repair(moved)
        if is_flat(geometry) or not family_of(geometry.manifold):
            return moved
        # On a curved manifold, a step rounds small entries as much as large.
        farthest = PARAMETERS.max_curved_length * geometry.extent(value)
        length = min(size * geometry.resolution(value), farthest)
        return geometry.nearby(moved, length, generator)

    return (perturb(geometry, point) for _ in range(PARAMETERS.max_probes))


def cost_noise(certificate: Certificate) -> float:
    """Measure the rounding error of the cost."""
    objective, iterate = certificate.objective, certificate.iterate
    noise, coarseness = (
        0.0,
        objective.precision.coarseness,
    )
    others = neighbours(objective.native, iterate.point, coarseness)
    for other in itertools.islice(others, 2):
        with contextlib.suppress(*BREAKDOWNS):
            cost = objective.evaluate_smooth(other).smooth_cost
            change = abs(cost - iterate.smooth_cost)
            noise = max(noise, PARAMETERS.allowance * change)
    return noise


def beyond_rounding(
    certificate: Certificate, tolerance: float, *, is_small: bool
) -> Array | None:
    """Return what rounding does not explain, in native coordinates.

    Args:
        certificate: The subgradient.
        tolerance: A remainder below which no more probes are needed.
        is_small: Whether the subgradient is so small that no kink is
            to be feared.

    Returns:
        The size of each entry, or ``None`` if it cannot be measured.
    """
    objective, iterate = certificate.objective, certificate.iterate
    point, coarseness = iterate.point, objective.precision.coarseness
    native, allowance = objective.native, PARAMETERS.allowance
    if is_blurred(native, point):
        return None
    gradient = objective.native_coordinates(point, iterate.gradient)
    residual, step_size = _residual(certificate)
    changes, errors = np.zeros((2, len(gradient)))
    ulp = EPSILON * coarseness * abs(gradient)

    def change_at(other: Point) -> Array:
        return abs(objective.probe(other) - gradient)

    def remainder() -> Array:
        allowed = allowance * np.maximum(changes, ulp)
        return np.maximum(residual + errors - allowed, 0)

    for count, other in enumerate(neighbours(native, point, coarseness), 1):
        if step_size:
            # The rounding of the prox counts against the verdict.
            shift = objective.geometry.lift(point, other) / PARAMETERS.ulps
            error = abs(objective.native_coordinates(point, shift))
            errors = np.maximum(errors, error / step_size)
        with contextlib.suppress(*BREAKDOWNS):
            changes = np.maximum(changes, change_at(other))
        reach = PARAMETERS.hopeless_factor * allowance * norm(changes)
        if count > 1 and not tolerance <= norm(remainder()) <= reach:
            break
    if not is_small:
        changes = np.minimum(changes, _smooth_changes(certificate, change_at))
    if norm(left := remainder()) > tolerance:
        with contextlib.suppress(*BREAKDOWNS):
            unexplained = (left > 0) * residual
            coarse = _coarse_changes(certificate, unexplained, change_at)
            changes = np.maximum(changes, coarse)
    # A long step is short anywhere in a small set, so the certificate itself
    # must be near rounding too.
    rounding = certificate.error + allowance * norm(changes + ulp)
    is_near = certificate.norm <= tolerance + allowance * rounding
    return remainder() if is_near else None


def _residual(certificate: Certificate) -> tuple[Array, float]:
    """Return the size of each entry, and the λ of its prox if it has one."""
    objective, iterate = certificate.objective, certificate.iterate
    vector, error, step = (
        certificate.vector,
        certificate.error,
        certificate.step,
    )
    point, operator, step_size = iterate.point, objective.operator, 0.0
    if operator.value and step:
        reach = objective.geometry.max_step_size(point, iterate.gradient)
        longer = min(
            PARAMETERS.step_size_factor * step.step_size,
            PARAMETERS.max_reach_share * reach,
        )
        step_size = step.step_size
        with contextlib.suppress(*BREAKDOWNS):
            longer = max(longer, step_size)
            mapping = (
                operator.predict(point, iterate.gradient, longer).vector
                / longer
            )
            # A step beyond the cut locus has another fixed point.
            size = objective.geometry.native_norm(point, mapping)
            if size <= PARAMETERS.allowance * (certificate.norm + error):
                vector, step_size = mapping, longer
    return abs(objective.native_coordinates(point, vector)), step_size


def _smooth_changes(
    certificate: Certificate, change_at: Callable[[Point], Array]
) -> Any:
    """Return the most that rounding may change an entry that is smooth.

    At a kink the gradient jumps too, but then grows no further.
    """
    objective, point = certificate.objective, certificate.iterate.point
    length = PARAMETERS.wide_probe * objective.precision.coarseness**0.25
    others = neighbours(
        objective.native, point, length / (EPSILON * PARAMETERS.ulps)
    )
    changes: Any = 0.0
    for other in itertools.islice(others, 2):
        with contextlib.suppress(*BREAKDOWNS):
            changes = np.maximum(changes, change_at(other))
    return changes / PARAMETERS.min_wide_growth


def _coarse_changes(
    certificate: Certificate,
    residual: Array,
    change_at: Callable[[Point], Array],
) -> Array:
    """Measure the changes of entries that ignore the point's last places.

    Near the origin, a coordinate is added to data much larger than itself. For
    a curvature H, those have about the size √(|g| / H). A first probe finds H,
    and a second moves each coordinate by the last places of that size. That
    counts only where a far shorter move, to one side, changes nothing at all.
    """
    objective, iterate = certificate.objective, certificate.iterate
    native, point = objective.native, iterate.point

    def change_by(lengths: Array) -> Array:
        vector = native.from_coordinates(point, lengths)
        return change_at(native.follow(point, vector))

    share = PARAMETERS.ulps * EPSILON * objective.precision.coarseness
    energy = share * share * abs(iterate.smooth_cost)
    lengths = ratio(energy, residual, 0.0)
    lengths *= np.sqrt(ratio(energy, change_by(lengths) * lengths)).clip(max=1)
    changes, short = change_by(lengths), PARAMETERS.stair_share * lengths
    is_stair = (change_by(short) == 0) | (change_by(-short) == 0)
    is_small = changes * lengths <= PARAMETERS.allowance * energy
    return changes * (is_stair & is_small)
