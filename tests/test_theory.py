import math

import mpmath as mp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Sphere
from support import MANIFOLDS, cloud, direction, near

from pymanopt_prox import FrechetProblem, Hyperboloid, theory


@pytest.mark.parametrize("distance", [1e-200, 1e-9, 0.3, 2.0])
@pytest.mark.parametrize("curvature", [1e-20, 0.5, 1.0])
def test_zetas(distance, curvature):
    x = mp.sqrt(curvature) * distance
    first, second = float(x * mp.coth(x)), float(x * mp.cot(x))
    assert theory.zeta_1(distance, -curvature) == pytest.approx(first, 1e-14)
    assert theory.zeta_2(distance, curvature) == pytest.approx(second, 1e-14)
    assert theory.sigma(distance, 0, curvature) == pytest.approx(
        max(1, abs(second))
    )


def test_limits():
    sizes = {"term_range": 1, "max_gradient_norm": 1}
    for curvature in (-1, 0):
        assert theory.zeta_1(0, curvature) == theory.zeta_1(5, -curvature) == 1
        assert theory.zeta_2(5, curvature) == theory.zeta_2(0, 1) == 1
        assert theory.zeta_delta(0.1, curvature) == 1
        assert theory.pi_kappa(curvature) == math.inf
        assert theory.lambda_delta(1, curvature, **sizes) == math.inf
        assert (
            theory.constant_step_size(1, curvature, smoothness=4, **sizes)
            == 0.25
        )
        assert theory.best_delta(curvature, smoothness=4, **sizes)[1] == 0.25
    assert theory.zeta_1(1e4, -4) == 2e4
    assert theory.pi_kappa(4) == math.pi / 2
    assert theory.sigma(3, -1, 1) == pytest.approx(-3 / math.tan(3))
    assert theory.step_size_bounds(3, 2) == (6, 6)
    assert theory.step_size_bounds(3, 2, contraction_factor=0.5) == (6, 0.5)
    assert (
        theory.lambda_delta(1, 1, term_range=0, max_gradient_norm=0)
        == math.inf
    )
    assert theory.convex_rate(0, 3, math.inf) == 3
    assert theory.convex_iterations(2, 1, 1) == 0
    assert theory.proximal_point_bound(0, 1, 1) == math.inf


@pytest.mark.parametrize("delta", [1e-12, 0.1, 1.0, 1e9])
@pytest.mark.parametrize("slope", [1e-12, 0.7, 1e6])
def test_the_delta_constants_are_the_printed_ones(delta, slope):
    with mp.workdps(120):
        angle, u = mp.pi / (2 + mp.mpf(delta)), mp.mpf(slope)
        zeta = angle * mp.cot(angle)
        longest = (mp.sqrt(4 * 9 + (angle / 2 * u) ** 2) - 2 * 3) / (2 * u**2)
    found = theory.lambda_delta(
        delta, 4, term_range=3, max_gradient_norm=slope
    )
    assert found / float(longest) == pytest.approx(1, abs=1e-14)
    assert theory.zeta_delta(delta, 4) / float(zeta) == pytest.approx(
        1, abs=1e-14
    )


@pytest.mark.parametrize(
    ("radius", "best", "drawn", "rate"),
    [
        (math.pi / 5, (0.5255, 0.4217), 0.113, 0.987),
        (math.pi / 8, (0.8994, 0.5741), 0.184, 0.963),
    ],
)
def test_the_best_delta_is_not_that_of_the_papers_figure(
    radius, best, drawn, rate
):
    sizes = {
        "smoothness": 1,
        "term_range": 0.2 * radius,
        "max_gradient_norm": 2 * radius,
    }
    found = theory.best_delta(1, **sizes)
    assert found == pytest.approx(best, abs=1e-4)
    grid = [
        theory.constant_step_size(d, 1, **sizes)
        for d in np.geomspace(0.01, 100, 999)
    ]
    assert 0.99 * found[1] < max(grid) <= found[1]
    step_size = theory.constant_step_size(drawn, 1, **sizes)
    assert theory.strongly_convex_rate(
        theory.zeta_2(2 * radius, 1),
        alpha=step_size,
        beta=step_size,
        smoothness=1,
        max_gradient_norm=2 * radius,
        min_curvature=1,
    ) == pytest.approx(rate, abs=1e-3)


def test_rates_and_counts_by_hand():
    constants = {
        "alpha": 2,
        "beta": 1,
        "smoothness": 4,
        "max_gradient_norm": 2,
        "min_curvature": -1,
    }
    step = math.tanh(1) / 4
    assert theory.convex_tau(1, diameter=3, **constants) == pytest.approx(
        step / 18
    )
    assert theory.convex_tau(1e3, diameter=3, **constants) == 1e-3
    assert theory.strongly_convex_rate(2, **constants) == pytest.approx(
        1 - step / 2
    )
    assert theory.strongly_convex_rate(100, **constants) == 0.5
    assert theory.convex_rate(6, 2, 0.25) == 0.5
    assert theory.convex_iterations(0.5, 2, 0.25) == 6
    assert theory.strongly_convex_iterations(1, math.e**2, 0.7) == 7
    assert theory.proximal_point_bound(5, 3, 0.1) == pytest.approx(9)
    assert theory.gradient_descent_bound(
        4, 3, 0.5, initial_gap=6, min_curvature=0
    ) == pytest.approx(3)


@pytest.mark.parametrize("name", ["SPD", "Hyperboloid", "Sphere", "Product"])
def test_the_smoothness_constant_bounds_the_hessian(name):
    manifold = MANIFOLDS[name]
    center, *points = cloud(manifold, 3, radius=0.7)
    problem = FrechetProblem(manifold, points)
    bound = theory.frechet_smoothness(problem, center, 1.0)
    for _ in range(30):
        point = near(manifold, center, 1.0)
        vector = direction(manifold, point)
        image = problem.riemannian_hessian(point, vector)
        assert manifold.inner_product(point, image, vector) <= bound + 1e-6


def test_the_smoothness_constant_by_hand():
    points = [
        [0, 0, 1],
        [np.sinh(2), 0, np.cosh(2)],
        [0, np.sinh(9), np.cosh(9)],
    ]
    problem = FrechetProblem(Hyperboloid(2), points, [1, 1, 0])
    assert theory.frechet_smoothness(problem, points[0]) == pytest.approx(
        4 / math.tanh(4)
    )
    for manifold in (Euclidean(3), Sphere(3)):
        problem = FrechetProblem(manifold, np.eye(3))
        assert theory.frechet_smoothness(problem, [1, 0, 0]) == 1


@pytest.mark.parametrize(
    ("attempt", "name"),
    [
        (lambda: theory.zeta_1(-1, 0), "distance"),
        (lambda: theory.zeta_2(4, 1), "distance"),
        (lambda: theory.zeta_delta(0, 1), "delta"),
        (lambda: theory.pi_kappa(math.nan), "max_curvature"),
        (lambda: theory.strongly_convex_iterations(1, 2, 1), "rate"),
        (lambda: theory.curvature_bounds(MANIFOLDS["own"]), "manifold"),
    ],
)
def test_bad_arguments_are_named(attempt, name):
    with pytest.raises(ValueError, match=f"'{name}'"):
        attempt()
