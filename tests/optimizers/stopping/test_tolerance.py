"""Units decide neither the answer nor the verdict."""

import autograd.numpy as anp
import numpy as np
import problems
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean, PoincareBall, Product, Sphere
from support import (
    MANIFOLDS,
    SPD,
    cloud,
    differentiated,
    dist,
    lasso,
    smooth,
    solve,
)

from pymanopt_prox import (
    CyclicProximalPoint,
    FrechetProblem,
    Hyperboloid,
    ProjectedGradient,
    ProximalGradient,
    ProximalProblem,
    frechet_mean,
    geometric_median,
    terms,
)

every_scale = pytest.mark.parametrize("scale", 10.0 ** np.arange(-12, 13, 2))
first_order = pytest.mark.parametrize(
    "method", [ProximalGradient, ProjectedGradient]
)
CORNERS = np.array([[0, 0], [1, 0], [0, 1], [5, 5.0]])


def tolerance_of(result):
    return result.log["stopping_criteria"]["min_gradient_norm"]


def rayleigh(scale):
    weights = scale * np.array([1.0, 2.0, 3.0])
    return smooth(
        Sphere(3), lambda x: weights @ x**2, lambda x: 2 * weights * x
    )


@first_order
@every_scale
def test_a_scaled_cost(method, scale):
    result = method(verbosity=0).run(rayleigh(scale))
    assert result.converged
    assert_allclose(abs(result.point), [1, 0, 0], atol=1e-6)
    assert tolerance_of(result) <= min(1e-7, 1e-6 * scale)
    assert scale < 1 or tolerance_of(result) == 1e-7


@every_scale
@pytest.mark.parametrize("condition", [1, 100])
def test_a_scaled_lasso(scale, condition):
    problem, solution = lasso(condition, weight=0.005)
    result = solve(problems.scaled(problem, scale))
    assert result.converged
    is_within = result.gradient_norm < tolerance_of(result)
    assert is_within or "rounding" in result.stopping_criterion
    assert_allclose(result.point, solution, atol=1e-6 * condition**0.5)


@every_scale
@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("weight", [None, 0.0])
def test_least_squares_on_scaled_data(scale, start, weight, rng):
    matrix, target = rng.normal(size=(20, 5)), scale * rng.normal(size=20)
    problem = smooth(
        Euclidean(5),
        lambda x: np.sum((matrix @ x - target) ** 2) / 2,
        lambda x: matrix.T @ (matrix @ x - target),
    )
    if weight is not None:
        problem = ProximalProblem(problem, terms.L1Norm(Euclidean(5), weight))
    solution = np.linalg.lstsq(matrix, target, rcond=None)[0]
    result = solve(problem, start * min(scale, 1) * rng.normal(size=5))
    assert result.converged
    assert_allclose(result.point, solution, rtol=0, atol=1e-6 * scale)
    again = solve(problem, solution)
    assert again.converged
    assert_allclose(again.point, solution, rtol=0, atol=1e-9 * scale)


@every_scale
def test_averages_of_scaled_data(scale):
    plane, points = Euclidean(2), scale * CORNERS
    penalty = terms.L1Norm(plane, 0.5 * scale)
    mean = frechet_mean(plane, points, penalty=penalty)
    assert_allclose(mean.point / scale, 1, rtol=1e-6)
    assert_allclose(geometric_median(plane, points).point / scale, 0.5, 1e-6)
    centered = frechet_mean(plane, points - 1.5 * scale)
    assert centered.iterations == 0


@pytest.mark.parametrize("scale", [1e-12, 1e-9, 1e12])
def test_the_cyclic_method_on_scaled_data(scale):
    def point(scale):
        problem = ProximalProblem(
            FrechetProblem(Euclidean(2), scale * CORNERS),
            terms.L1Norm(Euclidean(2), 0.5 * scale),
        )
        result = CyclicProximalPoint(verbosity=0).run(problem)
        assert result.converged
        return result.point / scale

    assert_allclose(point(scale), point(1.0), rtol=1e-6)
    assert_allclose(point(scale), 1, rtol=1e-2)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_terms_alone_with_scaled_weights(scale):
    line = Euclidean(1)
    pulls = [terms.SquaredDistance(line, [x], scale) for x in (1, 2, 6)]
    result = solve(ProximalProblem(line, pulls[1]))
    assert result.converged and result.point == pytest.approx(2)
    result = solve(ProximalProblem(line, terms.Distance(line, [50], scale)))
    assert result.converged and result.point == 50
    result = CyclicProximalPoint(verbosity=0).run(
        ProximalProblem(line, sum(pulls))
    )
    assert result.converged and result.point == pytest.approx(3, rel=1e-2)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_a_start_at_the_solution(scale):
    result = solve(rayleigh(scale), [1, 0, 0])
    assert result.converged and result.iterations == 0


def test_a_given_tolerance_is_absolute():
    result = solve(rayleigh(1e-10), min_gradient_norm=1e-7)
    assert result.converged and result.iterations == 0
    assert tolerance_of(solve(rayleigh(1e14), min_gradient_norm=1e-9)) == 1e-9


@pytest.mark.parametrize("power", [2, 4])
def test_a_minimiser_at_the_origin(power):
    weights = np.array([1.0, 2.0, 5.0])
    problem = smooth(
        Euclidean(3),
        lambda x: weights @ x**power,
        lambda x: power * weights * x ** (power - 1),
    )
    result = solve(problem)
    assert result.converged
    assert abs(result.point).max() ** (power - 1) < 1e-7


def test_a_factor_at_the_origin():
    problem = smooth(
        Product([Euclidean(2), SPD(2)]),
        lambda x, p: x @ x + np.trace(p) - np.linalg.slogdet(p)[1],
        lambda x, p: [2 * x, np.eye(2) - np.linalg.inv(p)],
    )
    result = solve(problem)
    assert result.converged and result.iterations < 100


@pytest.mark.parametrize(("copies", "radius"), [(1, 0.9), (1, 0.99), (5, 0.9)])
def test_the_rim_of_the_ball_is_no_solution(copies, radius):
    target = np.array([radius, 0])
    problem = smooth(
        PoincareBall(2, k=copies),
        lambda x: np.sum((x - target) ** 2),
        lambda x: 2 * (x - target),
    )
    for _ in range(20):
        result = solve(problem)
        assert result.converged and abs(result.point - target).max() < 1e-6


def levelling_off(radius):
    """A squared distance in the Poincaré ball's coordinates."""
    target = np.array([radius, 0])
    return differentiated(
        Hyperboloid(2), lambda x: anp.sum((x[:2] / (1 + x[2]) - target) ** 2)
    )


def test_a_cost_that_levels_off_is_not_followed_to_infinity():
    for _ in range(25):
        result = solve(levelling_off(0.9))
        assert result.converged and result.cost < 1e-9


def test_nor_is_a_point_far_out_a_solution():
    start = [-0.5784614635365306, 2.530311098549785, 2.7815628557055914]
    result = solve(levelling_off(0.99), start, max_cost_evaluations=600)
    assert not result.converged or result.cost < 1e-9


def test_a_deep_cost_on_a_compact_manifold_is_bounded():
    problem = smooth(
        Sphere(3),
        lambda x: -np.exp(200 * x[0]),
        lambda x: -200 * np.exp(200 * x[0]) * np.eye(3)[0],
    )
    for _ in range(10):
        result = solve(problem)
        assert result.converged, result.stopping_criterion
        assert_allclose(result.point, [1, 0, 0], atol=1e-6)


@pytest.mark.parametrize("target", [[0.3, 0.2], [3.0, 4.0]])
def test_a_very_long_projected_step(target):
    plane = Euclidean(2)
    problem = ProximalProblem(
        FrechetProblem(plane, [target]), terms.GeodesicBall(plane, [0, 0], 1)
    )
    optimizer = ProjectedGradient(1e8, verbosity=0)
    result = optimizer.run(problem, initial_point=[-0.5, 0.5])
    expected = np.divide(target, max(1.0, np.linalg.norm(target)))
    assert result.converged
    assert_allclose(result.point, expected, atol=2e-6)


@pytest.mark.parametrize("step_size", [None, 1e-12, 1e8])
def test_equal_costs_are_not_convergence(step_size):
    line = Euclidean(1)
    problem = ProximalProblem(
        FrechetProblem(line, [[1]]),
        terms.L1Norm(line) + terms.Distance(line, [-1]),
    )
    limit = 50 if step_size else 5000
    optimizer = CyclicProximalPoint(
        step_size, verbosity=0, max_iterations=limit
    )
    result = optimizer.run(problem)
    assert result.converged == (step_size is None)
    assert not result.converged or abs(result.point[0]) < 1e-3


@pytest.mark.parametrize(
    "name", ["PSDFixedRank", "SPD", "Sphere", "Grassmann"]
)
def test_a_huge_cost_with_a_term_on_a_curved_manifold(name):
    manifold = MANIFOLDS[name]
    anchor, start, *_ = points = cloud(manifold)
    term = terms.Distance(manifold, anchor, 0.1)
    problem = ProximalProblem(FrechetProblem(manifold, points), term)
    result = solve(problems.scaled(problem, 1e12), start)
    assert result.converged
    assert dist(manifold, result.point, solve(problem).point) < 1e-6
