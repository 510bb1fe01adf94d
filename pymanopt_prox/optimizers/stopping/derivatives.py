"""Checks that a gradient is usable, and that it belongs to its cost."""

import math
import traceback
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..._numerics import EPSILON, Point, Tangent
from ...geometry import Geometry, arrays_of
from ...geometry.attributes import converts_gradient, is_differentiated
from ...geometry.base import fixed_generator
from ..core.objective import Iterate
from ..core.status import BREAKDOWNS, DomainError, Stop
from ..core.step import Step
from .messages import Diagnosis


@dataclass(frozen=True)
class _Parameters:
    """The constants of the checks.

    Attributes:
        normal_share: A gradient with a larger normal part is not tangent,
        normal_ulps: unless that is within this many roundings of the cost.
        nearby: How far away to look a second time, in units of the extent.
        plain_noise: A mismatch of this many roundings of the largest cost is
            noise, with no further look.
        scatter: Noise is within this factor of its estimate, and of the
            scatter that it gives short differences.
        explained: A difference that leaves less than this share of the
            mismatch has confirmed the gradient.
        noise_share: One of this share of the largest cost may be.
        long_part: The share of a step for a first central difference.
        short_parts: The shares for the two that confirm a wrong gradient.
        agreement: How closely those must agree, as a share of the error.
        margin: The factor on a mismatch that was found to be noise.
    """

    normal_share: float = 1e-4
    normal_ulps: float = 100.0
    nearby: float = 0.1
    plain_noise: float = 1e3
    scatter: float = 10.0
    explained: float = 0.25
    noise_share: float = 1e-6
    long_part: float = 0.11
    short_parts: tuple[float, float] = (1e-3, 1.3e-4)
    agreement: float = 0.01
    margin: float = 4.0


_PARAMETERS = _Parameters()
_DISTANCE_ADVICE = (
    "Pymanopt's manifold.dist and manifold.log are plain NumPy, which no "
    "backend can differentiate. For distances, use FrechetProblem or the "
    "terms Distance and SquaredDistance"
)


def check_first_gradient(
    objective: Any, start: Iterate, native: Geometry
) -> None:
    """Evaluate the first gradient, and refuse one that is unusable."""
    try:
        if objective.geometry.mends_gradient and converts_gradient(
            objective.smooth
        ):
            objective.differentiate(start)
        else:
            _check_tangency(objective, start, native)
    except (DomainError, TypeError, RuntimeError) as error:
        cause = error.__cause__ if isinstance(error, DomainError) else error
        if isinstance(cause, ArithmeticError | NotImplementedError):
            raise
        if not (is_differentiated(objective.smooth) and _in_manifold(cause)):
            raise
        raise ValueError(
            f"The backend cannot differentiate 'cost' ({cause}). "
            f"{_DISTANCE_ADVICE}"
        ) from cause


def _in_manifold(error: BaseException | None) -> bool:
    """Tell whether an error came from a manifold's method, or from a box."""
    frames = traceback.walk_tb(error.__traceback__ if error else None)
    return "array element with a sequence" in str(error) or any(
        isinstance(frame.f_locals.get("self"), Manifold) for frame, _ in frames
    )


def _check_tangency(
    objective: Any, start: Iterate, geometry: Geometry
) -> None:
    def is_tangent(point: Point, gradient: Tangent) -> bool:
        tangent = geometry.to_tangent(point, gradient)
        size, normal, scale = (
            math.hypot(*map(np.linalg.norm, arrays_of(vector)))
            for vector in (gradient, gradient - tangent, point)
        )
        rounding = EPSILON * objective.precision.coarseness
        rounding *= _PARAMETERS.normal_ulps * abs(start.smooth_cost) * scale
        return not normal > _PARAMETERS.normal_share * size + rounding

    gradient = objective.raw_gradient(start.point)
    objective.differentiate(start, objective.tangent(start.point, gradient))
    if is_tangent(start.point, gradient):
        return
    # At a stationary point the gradient is all rounding error, in any
    # direction. Only a second look, nearby, can tell.
    direction = geometry.direction(start.point, fixed_generator())
    length = _PARAMETERS.nearby * (geometry.extent(start.point) or 1.0)
    nearby = geometry.retract(start.point, length * direction)
    if is_tangent(nearby, objective.raw_gradient(nearby)):
        return
    if converts_gradient(objective.smooth):
        raise ValueError(
            "The gradient that the manifold makes of the Euclidean one is not "
            "tangent. On a quotient, 'cost' must be the same for all "
            f"representatives of a point. {_DISTANCE_ADVICE}"
        )
    raise ValueError(
        "'riemannian_gradient' is not tangent to the manifold. If it is the "
        "gradient in the ambient space, give it to pymanopt.Problem as "
        "'euclidean_gradient'"
    )


def audit_step(step: Step, *, can_probe: bool) -> None:
    """Stop on a wrong gradient, and take note of noise in the cost.

    The change of g can miss what the slopes at both ends predict for three
    reasons: g is far from quadratic along the step, g is noisier than assumed,
    or the gradient is wrong. Only then are evaluations spent, to tell which.
    """
    objective, origin = step.objective, step.origin
    gain = step.evaluate().smooth_cost - origin.smooth_cost
    mismatch = gain - step.slope - step.bend / 2
    excess = abs(mismatch) - 2 * abs(step.bend)
    if excess <= 0 or excess <= (noise := objective.noise(origin)):
        return
    precision = objective.precision
    plain = _PARAMETERS.plain_noise * EPSILON * precision.coarseness
    plain = plain * precision.largest_cost + _PARAMETERS.scatter * noise
    if abs(mismatch) > plain and not step.negligible:
        if not (can_probe and _is_noise(step, mismatch)):
            return
    error = _PARAMETERS.margin * abs(mismatch)
    precision.cost_noise = max(precision.cost_noise, error)


def _is_noise(step: Step, mismatch: float) -> bool:
    objective, origin = step.objective, step.origin

    def gain(part: float) -> float:
        point = objective.geometry.retract(origin.point, part * step.vector)
        return (
            objective.evaluate_smooth(point).smooth_cost - origin.smooth_cost
        )

    def slope(part: float) -> float:
        return (gain(part) - gain(-part)) / (2 * part)

    explained = _PARAMETERS.explained * abs(mismatch)
    try:
        if abs(slope(_PARAMETERS.long_part) - step.slope) < explained:
            return False
        short, shorter = map(slope, _PARAMETERS.short_parts)
        error, scatter = abs(shorter - step.slope), abs(short - shorter)
        if error < explained:
            return False
        if shorter and scatter < _PARAMETERS.agreement * error:
            # A cost on random batches has changed since its gradient.
            if abs(gain(0.0)) <= objective.noise(origin):
                raise Stop(Diagnosis.WRONG_GRADIENT)
            return True
    except BREAKDOWNS:
        return False
    # Noise of the size of the mismatch scatters short differences widely.
    small = _PARAMETERS.noise_share * objective.precision.largest_cost
    return not shorter or abs(mismatch) <= max(
        small, scatter / _PARAMETERS.scatter
    )
