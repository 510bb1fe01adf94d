"""Names a bad function or adjoint before a run starts."""

import contextlib

import numpy as np

from ..._numerics import Array, Point
from ...geometry.base import fixed_generator
from ...terms.pieces import Piece
from ..running.failures import BREAKDOWNS


def check_piece(piece: Piece, point: Point, name: str) -> None:
    """Refuse a map that is not finite at the start, or has a wrong adjoint."""
    if not piece.split:
        return
    geometry, function = piece.geometry, piece.split.map
    point, generator = piece.own(point), fixed_generator()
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
    if function.is_trusted:
        return
    # The start may be special: at a kink, or where the error vanishes.
    extent = geometry.extent(point) or 1.0
    verdicts = []
    for offset in (1e-2, 1e-1, 0.0):
        with contextlib.suppress(*BREAKDOWNS):
            vector = offset * extent * geometry.direction(point, generator)
            near = geometry.retract(point, vector)
            verdicts.append(_matches(piece, near, extent, generator))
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
    piece: Piece, point: Point, extent: float, generator: np.random.Generator
) -> bool:
    """Hold the pullback against central differences of the map."""
    assert piece.split
    geometry, function = piece.geometry, piece.split.map
    try:
        values, pullback = function(point)
    except ValueError as error:
        raise FloatingPointError from error
    direction = geometry.direction(point, generator)
    for length in extent * np.array([1e-5, 1e-7, 1e-3]):
        ahead, behind = (
            function(geometry.retract(point, s * direction))[0]
            for s in (length, -length)
        )
        changes = (ahead - behind) / (2 * length)
        if not np.isfinite(changes).all():
            raise FloatingPointError
        # Entries of any unit count alike, unless they change by rounding.
        noise = 1e-12 * abs(values) / length
        sizes = np.maximum(
            abs(changes), np.maximum(noise, 1e-8 * abs(changes).max())
        )
        weights = _weights(values, generator) / np.where(sizes, sizes, 1.0)
        weights = np.asarray(weights)
        claimed = geometry.inner(point, pullback(weights), direction)
        mismatch = abs(claimed - np.vdot(weights, changes).real)
        if mismatch <= 2e-3 * np.sqrt(values.size):
            return True
    return False
