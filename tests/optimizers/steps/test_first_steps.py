"""The proximal gradient method alone, on problems with closed forms."""

import numpy as np
import problems
import pymanopt
import pytest
from numpy.testing import assert_allclose
from problems import smooth
from pymanopt.manifolds import Euclidean, Sphere
from support import MANIFOLDS, dist, every_rule, lasso, near, solve

from pymanopt_prox import Hyperboloid, ProximalProblem, terms


@every_rule
def test_a_users_own_prox(rule):
    manifold, target = Euclidean(3), np.array([2.0, -0.3, -1.0])
    g = smooth(
        manifold, lambda x: sum((x - target) ** 2) / 2, lambda x: x - target
    )
    problem = ProximalProblem(
        g,
        lambda x: abs(x).sum() / 2,
        prox=lambda x, step: x - np.clip(x, -step / 2, step / 2),
    )
    result = solve(problem, None, rule)
    assert result.converged and result.point[1] == 0
    assert_allclose(result.point, [1.5, 0, -0.5], atol=result.gradient_norm)


@every_rule
@pytest.mark.parametrize(
    ("kind", "number", "expected"),
    [
        (terms.Distance, 0.25, 0.75),
        (terms.Distance, 2, 0),
        (terms.SquaredDistance, 3, 0.25),
        (terms.GeodesicBall, 0.5, 0.5),
    ],
)
def test_two_pulls_balance_on_a_geodesic(kind, number, expected, rule):
    def at(distance):
        return np.array([np.sinh(distance), 0, np.cosh(distance)])

    manifold = Hyperboloid(2)
    decorate = pymanopt.function.numpy(manifold)
    g = pymanopt.Problem(
        manifold,
        decorate(lambda x: manifold.dist(x, at(1)) ** 2 / 2),
        riemannian_gradient=decorate(lambda x: -manifold.log(x, at(1))),
    )
    problem = ProximalProblem(g, kind(manifold, at(0), number))
    result = solve(problem, [0, 1, 2**0.5], rule)
    assert result.converged
    assert manifold.dist(result.point, at(expected)) < 1e-7


@pytest.mark.parametrize("limit", ["max_iterations", "max_cost_evaluations"])
def test_a_limit_is_not_convergence(limit):
    g = smooth(Euclidean(1), lambda x: x @ x, lambda x: 2 * x)
    result = solve(g, [1.0], 0.25, **{limit: 3})
    assert not result.converged and "max" in result.stopping_criterion
    assert result.point == 0.5**result.iterations < 1


def test_close_points_are_told_apart():
    term = terms.Distance(Sphere(2), [1, 0])
    assert term([1, 1e-9]) == pytest.approx(1e-9, rel=1e-14, abs=0)
    assert_allclose(term.prox([1, 3e-9], 1e-9), [1, 2e-9], rtol=1e-14)


@every_rule
def test_a_lasso_has_exact_zeros_and_a_true_certificate(rule):
    problem, solution = lasso(condition=10, weight=0.1)
    result = solve(problem, None, rule)
    assert result.converged and (solution == 0).any()
    assert ((result.point == 0) == (solution == 0)).all()
    # The cost is strongly convex, with the modulus 1/10.
    assert np.linalg.norm(result.point - solution) <= 10 * result.gradient_norm


@every_rule
def test_a_sparse_direction(rule):
    manifold, slope = Sphere(4), np.array([3.0, -2.0, 0.5, 0.1]) / 4
    g = smooth(manifold, lambda x: -x @ slope, lambda x: -slope)
    problem = ProximalProblem(g, terms.L1Norm(manifold, 0.25))
    result = solve(problem, [0.5, -0.5, 0.5, 0.5], rule)
    assert_allclose(result.point, np.array([2, -1, 0, 0]) / 5**0.5, rtol=1e-6)


@every_rule
def test_a_sparse_point_in_hyperbolic_space(rule):
    manifold, slope = Hyperboloid(2), np.array([-1.2, 0.1, 1.0])
    g = smooth(manifold, lambda x: x @ slope, lambda x: slope)
    result = solve(
        ProximalProblem(g, terms.L1Norm(manifold, 0.25)), None, rule
    )
    rapidity = np.arctanh(0.95 / 1.25)
    expected = [np.sinh(rapidity), 0, np.cosh(rapidity)]
    assert_allclose(result.point, expected, rtol=1e-6)


@pytest.mark.parametrize("n", [2, 3])
def test_the_papers_problem_on_positive_definite_matrices(n):
    instance = problems.log_det(n, 0)
    point, minimum = problems.log_det_solution(instance.problem.nonsmooth)
    result = solve(instance.problem, instance.start)
    assert result.converged and result.cost == pytest.approx(minimum)
    assert_allclose(result.point, point, atol=1e-5)


@pytest.mark.parametrize("name", ["Sphere", "Hyperboloid", "SPD", "Product"])
def test_proximal_points_land_on_a_kink(name):
    manifold = MANIFOLDS[name]
    anchor = manifold.random_point()
    problem = ProximalProblem(manifold, terms.Distance(manifold, anchor))
    result = solve(problem, near(manifold, anchor, 1.0), 0.3)
    assert (
        result.iterations == 5
        and dist(manifold, result.point, problem.nonsmooth.anchor) == 0
    )
