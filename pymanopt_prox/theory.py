"""The constants and convergence bounds of the paper, as functions.

The paper is Bergmann, Jasa, John and Pfeffer, *The Intrinsic Riemannian
Proximal Gradient Method for Convex Optimization*. Its symbols map to argument
names as follows: L is ``smoothness``, μ ``strong_convexity``, Δ₀
``initial_gap``, R ``diameter`` (of the start's sublevel set), u_g
``max_gradient_norm`` and u_h - l_h ``term_range`` (both over that set).
"""

import math
from typing import Any

import scipy.optimize
from pymanopt.manifolds.manifold import Manifold

from ._checks import check_number, check_positive
from ._linalg import LARGEST
from ._numerics import EPSILON, Array, Point, ratio
from .averages import families
from .averages.frechet import FrechetProblem, sample_of
from .geometry import geometry_of
from .optimizers.steps.backtracking import pi_kappa, zeta_delta

__all__ = [
    "best_delta",
    "constant_step_size",
    "convex_iterations",
    "convex_rate",
    "convex_tau",
    "curvature_bounds",
    "frechet_smoothness",
    "gradient_descent_bound",
    "lambda_delta",
    "pi_kappa",
    "proximal_point_bound",
    "sigma",
    "stationarity_iterations",
    "step_size_bounds",
    "strongly_convex_iterations",
    "strongly_convex_rate",
    "zeta_1",
    "zeta_2",
    "zeta_delta",
]


def zeta_1(distance: float, min_curvature: float) -> float:
    """Return ζ₁, the largest eigenvalue that Hess(dist² / 2) can have."""
    check_number(distance, "distance")
    curvature = check_number(min_curvature, "min_curvature", minimum=-math.inf)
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


def _nonnegative(**values: float) -> None:
    for name, value in values.items():
        check_number(value, name)


def _positive(**values: float) -> None:
    for name, value in values.items():
        check_positive(value, name)


def curvature_bounds(manifold: Manifold) -> tuple[float, float]:
    """Return a lower and an upper bound on the sectional curvature."""
    bounds = geometry_of(manifold).curvature_bounds
    if bounds is None:
        raise ValueError(f"The curvature of 'manifold' is unknown: {manifold}")
    return bounds


def lambda_delta(
    delta: float,
    max_curvature: float,
    *,
    term_range: float,
    max_gradient_norm: float,
) -> float:
    """Return λ_δ: no step size up to it leaves the radius π_κ / (2 + δ)."""
    _nonnegative(term_range=term_range, max_gradient_norm=max_gradient_norm)
    radius = pi_kappa(max_curvature) / (2 + check_positive(delta, "delta"))
    if radius == math.inf:
        return math.inf
    # The paper's quotient, expanded so that its numerator does not cancel.
    root = math.hypot(2 * term_range, radius * max_gradient_norm)
    return ratio(radius**2 / 2, root + 2 * term_range, math.inf)


def constant_step_size(
    delta: float,
    max_curvature: float,
    *,
    smoothness: float,
    term_range: float,
    max_gradient_norm: float,
) -> float:
    """Return min(λ_δ, ζ_δ / L), the bound on a constant step size."""
    _nonnegative(smoothness=smoothness)
    return min(
        ratio(zeta_delta(delta, max_curvature), smoothness, math.inf),
        lambda_delta(
            delta,
            max_curvature,
            term_range=term_range,
            max_gradient_norm=max_gradient_norm,
        ),
    )


def best_delta(
    max_curvature: float,
    *,
    smoothness: float,
    term_range: float,
    max_gradient_norm: float,
) -> tuple[float, float]:
    """Return the δ that allows the longest constant step, and that step.

    λ_δ falls with δ and ζ_δ / L rises, so this is where they meet. Where λ_δ
    is infinite, δ is free (1 is returned) if κ ≤ 0, and infinite otherwise.
    """
    _positive(smoothness=smoothness)
    bounds = {"term_range": term_range, "max_gradient_norm": max_gradient_norm}

    def lead(log_delta: float) -> float:
        delta = math.exp(log_delta)
        step_size = lambda_delta(delta, max_curvature, **bounds)
        return step_size * smoothness - zeta_delta(delta, max_curvature)

    if lead(0) == math.inf:
        return (math.inf if max_curvature > 0 else 1.0), 1 / smoothness
    widest = math.log(LARGEST)
    delta = math.exp(
        scipy.optimize.brentq(lead, -widest, widest, xtol=EPSILON)
    )
    return delta, zeta_delta(delta, max_curvature) / smoothness


def step_size_bounds(
    step_size: float,
    smoothness: float,
    *,
    contraction_factor: float | None = None,
    zeta_delta: float = 1.0,
    lambda_delta: float = math.inf,
) -> tuple[float, float]:
    """Return α and β, with β / L ≤ λ ≤ α / L for every step size λ.

    Args:
        step_size: The constant step size, or backtracking's initial one.
        smoothness: L.
        contraction_factor: η for backtracking, ``None`` for a constant step.
        zeta_delta: ζ_δ.
        lambda_delta: λ_δ.
    """
    _positive(
        step_size=step_size, smoothness=smoothness, zeta_delta=zeta_delta
    )
    check_number(lambda_delta, "lambda_delta", strict=True, finite=False)
    alpha = step_size * smoothness
    if contraction_factor is None:
        return alpha, alpha
    _positive(contraction_factor=contraction_factor)
    safe = min(zeta_delta, lambda_delta * smoothness)
    return alpha, min(alpha, contraction_factor * safe)


def _effective_step_size(
    alpha: float,
    beta: float,
    smoothness: float,
    max_gradient_norm: float,
    min_curvature: float,
) -> float:
    """Return β / (L ζ₁(α u_g / L)), which every rate depends on."""
    _positive(alpha=alpha, beta=beta, smoothness=smoothness)
    _nonnegative(max_gradient_norm=max_gradient_norm)
    longest = alpha / smoothness * max_gradient_norm
    return beta / smoothness / zeta_1(longest, min_curvature)


def convex_tau(
    initial_gap: float,
    *,
    alpha: float,
    beta: float,
    smoothness: float,
    max_gradient_norm: float,
    min_curvature: float,
    diameter: float,
) -> float:
    """Return τ, the constant of the convex rate."""
    _nonnegative(initial_gap=initial_gap, diameter=diameter)
    step_size = _effective_step_size(
        alpha, beta, smoothness, max_gradient_norm, min_curvature
    )
    return min(
        ratio(step_size, 2 * diameter**2, math.inf),
        ratio(1, initial_gap, math.inf),
    )


def convex_rate(iteration: int, initial_gap: float, tau: float) -> float:
    """Return Δ₀ / (1 + k τ Δ₀), which bounds the gap of a convex problem."""
    _nonnegative(iteration=iteration, initial_gap=initial_gap)
    check_number(tau, "tau", strict=True, finite=False)
    if not (iteration and initial_gap):
        return initial_gap
    return initial_gap / (1 + iteration * tau * initial_gap)


def convex_iterations(accuracy: float, initial_gap: float, tau: float) -> int:
    """Return how many steps bring a convex problem's gap to ``accuracy``."""
    _positive(accuracy=accuracy)
    if check_number(initial_gap, "initial_gap") <= accuracy:
        return 0
    _positive(tau=tau)
    halvings = math.log2(initial_gap / accuracy)
    return math.ceil(max(halvings, (1 / accuracy - 1 / initial_gap) / tau))


def stationarity_iterations(
    accuracy: float,
    *,
    tau: float,
    alpha: float,
    beta: float,
    smoothness: float,
    sigma: float,
    zeta_delta: float = 1.0,
) -> int:
    """Return within how many steps a subgradient is as short as ``accuracy``.

    ``sigma`` is σ at the distance α u_g / L + R. The paper's factor L + σ
    fails for small steps; this count has L + σ / λ, with λ = β / L.
    """
    _positive(accuracy=accuracy, tau=tau, alpha=alpha, beta=beta)
    _positive(smoothness=smoothness, sigma=sigma, zeta_delta=zeta_delta)
    factor = smoothness * (1 + sigma / beta)
    root = math.sqrt(8 * alpha / (tau * smoothness * zeta_delta))
    return math.ceil(2 * factor / accuracy * root)


def strongly_convex_rate(
    strong_convexity: float,
    *,
    alpha: float,
    beta: float,
    smoothness: float,
    max_gradient_norm: float,
    min_curvature: float,
) -> float:
    """Return the factor by which each step at least shrinks the gap."""
    _nonnegative(strong_convexity=strong_convexity)
    step_size = _effective_step_size(
        alpha, beta, smoothness, max_gradient_norm, min_curvature
    )
    return 1 - min(step_size * strong_convexity / 4, 0.5)


def strongly_convex_iterations(
    accuracy: float, initial_gap: float, rate: float
) -> int:
    """Return how many steps at a linear rate bring the gap to ``accuracy``."""
    _positive(accuracy=accuracy)
    if check_number(rate, "rate") >= 1:
        raise ValueError(f"'rate' must be less than 1, got {rate}")
    if check_number(initial_gap, "initial_gap") <= accuracy:
        return 0
    return math.ceil(math.log(initial_gap / accuracy) / (1 - rate))


def proximal_point_bound(
    iteration: int, distance: float, step_size: float
) -> float:
    """Return R² / (2 λ k), which bounds the gap for g = 0 if κ ≤ 0.

    Args:
        iteration: k.
        distance: R, from the start to a minimiser.
        step_size: The smallest step size, β / L.
    """
    _nonnegative(iteration=iteration, distance=distance)
    _positive(step_size=step_size)
    return ratio(distance**2, 2 * step_size * iteration, math.inf)


def gradient_descent_bound(
    iteration: int,
    distance: float,
    step_size: float,
    *,
    initial_gap: float,
    min_curvature: float,
) -> float:
    """Return the bound on the gap for h = 0 and a constant step, if κ ≤ 0.

    It is (R² + 2 λ ζ₁(R) Δ₀) / (2 λ (ζ₁(R) + k)), with R the ``distance`` from
    the start to a minimiser.
    """
    _nonnegative(iteration=iteration, initial_gap=initial_gap)
    _positive(step_size=step_size)
    zeta = zeta_1(distance, min_curvature)
    excess = distance**2 / (2 * step_size)
    return (excess + zeta * initial_gap) / (zeta + iteration)


def frechet_smoothness(
    problem: FrechetProblem, center: Point, radius: float | None = None
) -> float:
    """Return a smoothness constant L of a Fréchet problem on a ball.

    It is ζ₁(D), where D bounds the distance from the ball to the data.

    Args:
        problem: The problem.
        center: The center of the ball.
        radius: Its radius. By default the ball just holds all the data, and D
            is its diameter.
    """
    if not isinstance(problem, FrechetProblem):
        raise TypeError(f"'problem' must be a FrechetProblem, got {problem!r}")
    sample = sample_of(problem)
    geometry = sample.geometry
    center = geometry.check_point(center, "center")

    def farthest(block: Any, weights: Array, offset: int) -> float:
        return float(families.fan(geometry, center, block).distances.max())

    reach = max(sample.map(farthest))
    radius = reach if radius is None else check_number(radius, "radius")
    return zeta_1(reach + radius, curvature_bounds(problem.manifold)[0])
