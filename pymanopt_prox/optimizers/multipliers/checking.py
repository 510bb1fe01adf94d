"""Names a bad function or adjoint before a run starts."""

import contextlib

import numpy as np

from ..._numerics import Array, Point
from ...geometry.base import fixed_generator
from ...terms.summands import Summand
from ..status import BREAKDOWNS

# Where to look, and the lengths of the differences there, in extents.
_OFFSETS, _LENGTHS = (1e-2, 1e-1, 0.0), (1e-5, 1e-7, 1e-3)
# A change below these shares of an entry, or of the largest, is rounding.
_OWN_NOISE, _SHARED_NOISE = 1e-12, 1e-8
# The relative mismatch that passes; a wrong adjoint is off by far more.
_MISMATCH = 2e-3


def check_summand(summand: Summand, point: Point, name: str) -> None:
    """Refuse a map that is not finite at the start, or has a wrong adjoint."""
    if not summand.convex:
        return
    geometry, function = summand.geometry, summand.function()
    point, generator = summand.own(point), fixed_generator()
    values, pullback = function(point)
    if not np.isfinite(values).all():
        raise ValueError(
            f"The 'function' of {name} is NaN or infinite at 'initial_point'"
        )
    weights = _weights(values, generator)
    if not np.isfinite(geometry.norm(point, pullback(weights))):
        raise ValueError(
            f"The derivative (or 'adjoint') of {name} is NaN or infinite at "
            "'initial_point'"
        )
    if function.is_trusted or not values.size:
        return
    # The start may be special: at a kink, or where the error vanishes.
    extent = geometry.extent(point) or 1.0
    verdicts = []
    for offset in _OFFSETS:
        with contextlib.suppress(*BREAKDOWNS):
            near = geometry.nearby(point, offset * extent, generator)
            verdicts.append(_matches(summand, near, extent, generator))
            if verdicts[-1]:
                return
        if len(verdicts) == 2:
            break
    if verdicts:
        raise ValueError(
            f"The 'adjoint' of {name} does not match its 'function': it must "
            "be the Euclidean gradient of ⟨weights, function(point)⟩"
        )


def _weights(values: Array, generator: np.random.Generator) -> Array:
    weights = generator.normal(size=values.shape)
    if values.dtype.kind == "c":
        weights = weights + 1j * generator.normal(size=values.shape)
    return np.asarray(weights)


def _matches(
    summand: Summand,
    point: Point,
    extent: float,
    generator: np.random.Generator,
) -> bool:
    """Hold the pullback against central differences of the map."""
    geometry, function = summand.geometry, summand.function()
    try:
        values, pullback = function(point)
    except ValueError as error:
        raise FloatingPointError from error
    direction = geometry.direction(point, generator)
    for length in extent * np.array(_LENGTHS):
        ahead, behind = (
            function(geometry.retract(point, s * direction))[0]
            for s in (length, -length)
        )
        changes = (ahead - behind) / (2 * length)
        if not np.isfinite(changes).all():
            raise FloatingPointError
        # Entries of any unit count alike, unless they change by rounding.
        noise = _OWN_NOISE * abs(values) / length
        sizes = np.maximum(
            abs(changes), np.maximum(noise, _SHARED_NOISE * abs(changes).max())
        )
        weights = _weights(values, generator) / np.where(sizes, sizes, 1.0)
        weights = np.asarray(weights)
        claimed = geometry.inner(point, pullback(weights), direction)
        mismatch = abs(claimed - np.vdot(weights, changes).real)
        if mismatch <= _MISMATCH * np.sqrt(values.size):
            return True
    return False
