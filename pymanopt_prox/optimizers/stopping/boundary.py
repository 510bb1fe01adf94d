"""Tests for the boundary of the positive arrays and matrices.

The Riemannian gradient there is the Euclidean one times the point, so it
vanishes on the way to the boundary whatever the cost does. At a true infimum
the Euclidean gradient is nonnegative, or positive semidefinite.
"""

import contextlib
import math
from typing import Any

import numpy as np

from ..._numerics import Array, Point, compose, hermitian
from ...geometry import Geometry
from ...geometry.flat import PositiveGeometry
from ...geometry.positive_definite import PositiveDefiniteGeometry
from ...geometry.positive_definite.whitening import frame_of
from ...geometry.power import PowerGeometry
from ...geometry.product import ProductGeometry, factors_of, parts_of
from ..core.objective import Iterate
from ..core.status import BREAKDOWNS, Stop
from ..core.step import Certificate
from .messages import Diagnosis

# A point is near the boundary if it has shrunk this much in some direction.
_SHRUNK = 1e-5
# A matrix of this resolution is so near that its gradient has lost the sign.
_BLURRED = 1e-9
# The factor between two trials on the way inward.
_STRIDE = 10.0
_INSTEAD = {
    PositiveGeometry: "Euclidean with the term NonNegative",
    PositiveDefiniteGeometry: "PSDFixedRank, or Elliptope for a unit diagonal",
}


def _kind(geometry: Geometry) -> type:
    is_power = isinstance(geometry, PowerGeometry)
    return type(geometry.factor if is_power else geometry)  # type: ignore[attr-defined]


def has_boundary(geometry: Geometry) -> bool:
    """Tell whether some factor is positive arrays or matrices."""
    return any(_kind(factor) in _INSTEAD for factor in factors_of(geometry))


def is_blurred(geometry: Geometry, point: Point) -> bool:
    """Tell whether rounding hides the gradient across the boundary."""
    return any(
        _kind(factor) in _INSTEAD and factor.resolution(part) > _BLURRED
        for factor, part in zip(
            factors_of(geometry), parts_of(geometry, point)
        )
    )


def boundary_stop(
    geometry: Geometry, start: Point, point: Point, *, is_sure: bool = False
) -> Stop | None:
    """Name the boundary, if a run that has failed is near it."""
    pairs = zip(parts_of(geometry, start), parts_of(geometry, point))
    for factor, (first, last) in zip(factors_of(geometry), pairs):
        if (kind := _kind(factor)) not in _INSTEAD:
            continue
        if kind is PositiveGeometry:
            ratios = last / first
        else:
            ratios = np.linalg.eigvalsh(frame_of(first).whiten(last))
        if is_sure or ratios.min() < _SHRUNK or is_blurred(factor, last):
            name = type(factor.manifold).__name__
            return Stop(
                Diagnosis.BOUNDARY, manifold=name, instead=_INSTEAD[kind]
            )
    return None


def _inward(geometry: Geometry, point: Array, gradient: Array) -> Any:
    """Return the negative part of the Euclidean gradient, or ``None``."""
    if (kind := _kind(geometry)) is PositiveGeometry:
        return np.maximum(-gradient / point / point, 0)
    if kind is not PositiveDefiniteGeometry:
        return None
    frame = frame_of(point)
    euclidean = frame.coinverse @ frame.whiten(gradient) @ frame.inverse
    values, vectors = np.linalg.eigh(hermitian(euclidean))
    return hermitian(compose(vectors, np.maximum(-values, 0)))


def step_inward(
    certificate: Certificate, native: Geometry, gain: float
) -> Iterate | None:
    """Return a point further inside that costs ``gain`` less, if one shows.

    At a minimum in the interior, the first trial overshoots by far.
    """
    objective, iterate = certificate.objective, certificate.iterate
    residual = objective.geometry.release(iterate.point, certificate.vector)
    points, slope = parts_of(native, iterate.point), 0.0
    rays = []
    for factor, point, part in zip(
        factors_of(native), points, parts_of(native, residual)
    ):
        rays.append(ray := _inward(factor, point, part))
        slope += 0.0 if ray is None else np.vdot(ray, ray).real
    gain = max(gain, _STRIDE * objective.noise(iterate))
    best, length = iterate, 2 * gain / slope if slope else math.inf
    with contextlib.suppress(*BREAKDOWNS):
        while length < math.inf:
            ends = [
                p if v is None else p + length * v
                for p, v in zip(points, rays)
            ]
            end = ends if isinstance(native, ProductGeometry) else ends[0]
            objective.resolution(end)
            trial = objective.evaluate(objective.operator.enter(end))
            if not trial.cost < best.cost - gain:
                break
            best, length = trial, _STRIDE * length
    return None if best is iterate else best
