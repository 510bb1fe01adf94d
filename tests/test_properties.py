"""Whenever a run says that it converged, an independent residual agrees.

Set PROPERTY_CASES for more cases than the default.
"""

import os

import hypothesis
import numpy as np
import problems
import residuals
import scipy.optimize
from hypothesis import strategies as st
from pymanopt.manifolds import Euclidean, PoincareBall, Sphere
from support import SPD, near, random_point, solve

from pymanopt_prox import (
    BacktrackingStepSize,
    FrechetProblem,
    Hyperboloid,
    ProximalProblem,
    terms,
)

# The residual comes from textbook formulas, which round this much.
ORACLE_ERROR = 1e-13
ANYWHERE = ["none", "distance", "squared", "ball"]
TERMS = {
    Euclidean: [*ANYWHERE, "l1", "nonnegative"],
    Sphere: [*ANYWHERE, "l1", "nonnegative"],
    Hyperboloid: [*ANYWHERE, "l1"],
    PoincareBall: [*ANYWHERE, "l1"],
    SPD: [*ANYWHERE, "log l1", "bounds"],
}
PAIRS = [(family, kind) for family in TERMS for kind in TERMS[family]]


def build_term(kind, manifold, anchor, size):
    return {
        "none": lambda: terms.Distance(manifold, anchor, 0),
        "distance": lambda: terms.Distance(manifold, anchor, size),
        "squared": lambda: terms.SquaredDistance(manifold, anchor, size),
        "ball": lambda: terms.GeodesicBall(manifold, anchor, size),
        "l1": lambda: terms.L1Norm(manifold, size),
        "nonnegative": lambda: terms.NonNegative(manifold),
        "log l1": lambda: terms.LogEigenvalueL1(manifold, size),
        "bounds": lambda: terms.EigenvalueBounds(manifold, 1.2, 1.2 + size),
    }[kind]()


def frame(family, point, others):
    """Return logarithms and the coordinates' gradients, orthonormally."""
    if family is Euclidean:
        return others - point, np.eye(len(point))
    if family is Sphere:
        gradients = np.eye(len(point)) - np.outer(point, point)
        return residuals.sphere_logs(point, others), gradients
    if family is SPD:
        return residuals.spd_logs(point, others), None
    # Carry everything to the origin of the hyperboloid.
    space, time = point[:-1], point[-1]
    logs = residuals.hyperbolic_logs(point, others)
    boost = np.eye(len(space)) + np.outer(space, space) / (1 + time)
    logs = logs[:, :-1] - np.outer(logs[:, -1], space) / (1 + time)
    return logs, np.vstack([boost, space])


def residual(family, kind, size, point, anchor, points):
    """Return the distance from zero to the subdifferential."""
    points = np.array([anchor, *points])
    if family is PoincareBall:
        point, points = map(Hyperboloid.from_poincare, (point, points))
    (to_anchor, *logs), axes = frame(family, point, points)
    gradient, distance = -np.mean(logs, axis=0), np.linalg.norm(to_anchor)
    if kind == "distance":
        if (point == points[0]).all():
            return max(np.linalg.norm(gradient) - size, 0)
        # The direction to a close anchor is known only roughly.
        error = size * ORACLE_ERROR / 10 / distance
        return np.linalg.norm(gradient - size * to_anchor / distance) - error
    if kind == "squared":
        gradient = gradient - size * to_anchor
    if kind == "ball" and distance > size - ORACLE_ERROR:
        assert distance < size + ORACLE_ERROR
        push = max(np.vdot(gradient, to_anchor), 0)
        gradient = gradient - push / distance**2 * to_anchor
        return np.linalg.norm(gradient) - push * ORACLE_ERROR / 10 / size**2
    if kind in ("l1", "nonnegative"):
        bounds = (-size, size) if kind == "l1" else (-np.inf, 0)
        assert kind == "l1" or point.min() >= 0
        gradient = gradient + bounds[1] * np.sign(point) @ axes
        if (free := axes[point == 0].T).size:
            fit = scipy.optimize.lsq_linear(
                free, -gradient, bounds, "bvls", tol=1e-16
            )
            gradient = gradient + free @ fit.x
    if kind in ("log l1", "bounds"):
        # Likewise the eigenvectors of close eigenvalues.
        gaps = np.diff(np.linalg.eigvalsh(point))
        gap = gaps.min(where=gaps > ORACLE_ERROR, initial=1)
        error = np.linalg.norm(gradient) * ORACLE_ERROR / 10 / gap
        gradient = with_spectral_term(kind, size, point, gradient)
        return np.linalg.norm(gradient) - error
    return np.linalg.norm(gradient)


def with_spectral_term(kind, size, point, gradient):
    """Add the best subgradient; the frame is the point's eigenbasis."""
    values = np.linalg.eigvalsh(point)
    kinks = [(1.2, -np.inf, 0), (1.2 + size, 0, np.inf)]
    if kind == "log l1":
        kinks = [(1, -size, size)]
        signs = np.sign(values - 1) * (abs(values - 1) > ORACLE_ERROR)
        gradient = gradient + np.diag(size * signs)
    for value, low, high in kinks:
        (active,) = np.nonzero(abs(values - value) <= ORACLE_ERROR)
        block = np.ix_(active, active)
        slopes, vectors = np.linalg.eigh(gradient[block])
        gradient[block] += vectors * (-slopes).clip(low, high) @ vectors.T
    return gradient


@hypothesis.seed(0)
@hypothesis.settings(
    max_examples=int(os.environ.get("PROPERTY_CASES", 150)),
    deadline=None,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
@hypothesis.given(
    pair=st.sampled_from(PAIRS),
    rule=st.sampled_from(["default", "backtracking", 0.3, 1.0, 3.0]),
    acceleration=st.booleans(),
    scale=st.sampled_from([1.0, 1e-12, 1e-6, 1e6, 1e12]),
    tolerance=st.sampled_from([1e-4, 1e-7, 1e-10, 1e-12, 1e-17]),
    n=st.integers(2, 6),
    count=st.integers(1, 12),
    spread=st.sampled_from([1e-6, 0.1, 0.7, 1.5]),
    size=st.sampled_from([1e-4, 0.05, 0.5, 3.0]),
    seed=st.integers(0, 2**31),
)
def test_converged_is_a_promise(
    pair, rule, acceleration, scale, tolerance, n, count, spread, size, seed
):
    np.random.seed(seed)
    (family, kind), manifold = pair, pair[0](n)
    center = random_point(manifold)
    if family is PoincareBall:
        center *= 0.7
    start, anchor, *points = (
        near(manifold, center, spread * np.random.uniform())
        for _ in range(count + 2)
    )
    problem = ProximalProblem(
        FrechetProblem(manifold, points),
        build_term(kind, manifold, anchor, size),
    )
    if scale != 1:
        problem = problems.scaled(problem, scale)
    if kind == "none":
        problem = problem.smooth
    rules = {"default": None, "backtracking": BacktrackingStepSize(1 / scale)}
    result = solve(
        problem,
        start,
        rules[rule] if rule in rules else rule / scale,
        acceleration=acceleration,
        min_gradient_norm=scale * tolerance,
    )
    hypothesis.event(f"converged: {result.converged}")
    assert np.isfinite(result.point).all() and np.isfinite(result.cost)
    assert result.iterations < 5000
    if result.converged:
        found = residual(family, kind, size, result.point, anchor, points)
        assert found < tolerance + ORACLE_ERROR
    else:
        assert rule not in rules or tolerance < 1e-12
