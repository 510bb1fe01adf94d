"""The paper's constants that compare a manifold with a space form."""

import math

from .._checks import check_number, check_positive
from .._numerics import ratio


def _curvature(value: float, name: str) -> float:
    return check_number(value, name, minimum=-math.inf)


def zeta_1(distance: float, min_curvature: float) -> float:
    """Return ζ₁, the largest eigenvalue that Hess(dist² / 2) can have."""
    check_number(distance, "distance")
    curvature = _curvature(min_curvature, "min_curvature")
    x = math.sqrt(max(-curvature, 0)) * distance
    return ratio(x, math.tanh(x))


def zeta_2(distance: float, max_curvature: float) -> float:
    """Return ζ₂, the smallest eigenvalue that Hess(dist² / 2) can have."""
    if check_number(distance, "distance") >= pi_kappa(max_curvature):
        raise ValueError(
            f"'distance' must be less than π / √max_curvature, got {distance}"
        )
    x = math.sqrt(max(max_curvature, 0)) * distance
    return ratio(x, math.tan(x))


def sigma(
    distance: float, min_curvature: float, max_curvature: float
) -> float:
    """Return σ = max(ζ₁, abs(ζ₂))."""
    return max(
        zeta_1(distance, min_curvature), abs(zeta_2(distance, max_curvature))
    )


def pi_kappa(max_curvature: float) -> float:
    """Return π / √κ, which is infinite for κ ≤ 0."""
    curvature = _curvature(max_curvature, "max_curvature")
    return math.pi / math.sqrt(curvature) if curvature > 0 else math.inf


def zeta_delta(delta: float, max_curvature: float) -> float:
    """Return ζ_δ, which is ζ₂ at the radius π_κ / (2 + δ)."""
    angle = math.pi / (2 + check_positive(delta, "delta"))
    if pi_kappa(max_curvature) == math.inf:
        return 1.0
    # cot(angle) is the tangent of its complement, exact for small δ.
    if delta < 1:
        return angle * math.tan(angle * delta / 2)
    return angle / math.tan(angle)
