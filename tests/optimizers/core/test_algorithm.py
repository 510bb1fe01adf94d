"""The paper's four examples, and the edges of a run, with the core alone."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import (
    Euclidean,
    Product,
    Sphere,
    Stiefel,
    SymmetricPositiveDefinite,
)

from pymanopt_prox.manifolds.hyperboloid import Hyperboloid
from pymanopt_prox.optimizers.core.algorithm import ProximalGradient
from pymanopt_prox.optimizers.core.backtracking import BacktrackingStepSize
from pymanopt_prox.problem import ProximalProblem
from pymanopt_prox.terms.distance import (
    Distance,
    GeodesicBall,
    SquaredDistance,
)
from pymanopt_prox.terms.intrinsic_l1 import L1Norm

every_rule = pytest.mark.parametrize(
    "rule",
    [None, 0.1, BacktrackingStepSize(1.0, 0.9, 2.0)],
    ids=["adaptive", "constant", "backtracking"],
)


def solve(smooth, term, start, rule=None, **options):
    problem = smooth if term is None else ProximalProblem(smooth, term)
    optimizer = ProximalGradient(rule, verbosity=0, **options)
    return optimizer.run(problem, initial_point=start)


def differentiated(manifold, cost):
    return pymanopt.Problem(
        manifold, pymanopt.function.autograd(manifold)(cost)
    )


def mean_of(manifold, points):
    decorate = pymanopt.function.numpy(manifold)

    @decorate
    def cost(p):
        return np.mean([manifold.dist(p, q) ** 2 for q in points]) / 2

    @decorate
    def gradient(p):
        return -np.mean([manifold.log(p, q) for q in points], axis=0)

    return pymanopt.Problem(manifold, cost, riemannian_gradient=gradient)


def hyperbolic_points():
    space = np.random.default_rng(0).normal(size=(20, 3)) / 2 + [1, 0, -0.7]
    return np.c_[space, np.sqrt(1 + (space**2).sum(1))]


@every_rule
def test_log_det_and_a_distance(rule):
    manifold = SymmetricPositiveDefinite(2)
    anchor = np.array([[2.0, 0.3], [0.3, 1.2]])
    g = differentiated(manifold, lambda p: anp.linalg.slogdet(p)[1] ** 4)
    result = solve(g, Distance(manifold, anchor, 0.5), np.diag([1, 1.5]), rule)
    # The minimiser is a multiple of the anchor, with 4 √2 (log det)³ = 1/2.
    determinant = np.exp((0.5 / 4 / 2**0.5) ** (1 / 3))
    expected = anchor * (determinant / np.linalg.det(anchor)) ** 0.5
    assert result.converged
    assert_allclose(result.point, expected, atol=1e-6)


@every_rule
def test_a_mean_on_the_sphere_near_a_prior(rule):
    manifold, prior = Sphere(4), np.array([0.96, 0.28, 0, 0])
    points = np.random.default_rng(0).normal(size=(20, 4)) / 6 + np.eye(4)[0]
    g = mean_of(manifold, points / np.linalg.norm(points, axis=1)[:, None])
    result = solve(g, Distance(manifold, prior, 0.1), np.eye(4)[0], rule)
    way = manifold.log(result.point, prior)
    assert result.converged
    assert_allclose(
        g.riemannian_gradient(result.point),
        0.1 * way / np.linalg.norm(way),
        atol=2e-7,
    )


@every_rule
def test_a_sparse_mean_in_hyperbolic_space(rule):
    manifold, points = Hyperboloid(3), hyperbolic_points()
    g = mean_of(manifold, points)
    result = solve(g, L1Norm(manifold, 0.2), points[0], rule)
    # In the space coordinates, the slope of all but |x| balances that of |x|.
    space, time = result.point[:3], result.point[3]
    gradient = g.riemannian_gradient(result.point)
    slopes = gradient[:3] + (0.2 - gradient[3]) * space / time
    assert result.converged and space[1] == 0 and abs(slopes[1]) < 0.2
    assert_allclose(slopes[::2], [-0.2, 0.2], atol=2e-7)


@every_rule
def test_a_mean_in_a_hyperbolic_ball(rule):
    manifold, centre = Hyperboloid(3), np.eye(4)[3]
    g = mean_of(manifold, hyperbolic_points())
    result = solve(g, GeodesicBall(manifold, centre, 0.5), centre, rule)
    point, gradient = result.point, g.riemannian_gradient(result.point)
    inward = manifold.log(point, centre) / 0.5
    assert result.converged
    assert manifold.dist(point, centre) == pytest.approx(0.5)
    assert_allclose(
        gradient, manifold.norm(point, gradient) * inward, atol=2e-7
    )


@every_rule
def test_a_users_own_prox(rule):
    g = differentiated(
        Euclidean(2), lambda x: anp.sum((x - [2, 0.3]) ** 2) / 2
    )
    problem = ProximalProblem(
        g, lambda x: abs(x).sum(), prox=lambda x, step: x - x.clip(-step, step)
    )
    result = solve(problem, None, np.ones(2), rule)
    assert result.converged and result.point[1] == 0
    assert result.point[0] == pytest.approx(1, abs=1e-7)


def test_a_product():
    manifold = Product([Sphere(3), Euclidean(2)])
    g = differentiated(manifold, lambda x, y: y @ y / 2 - x[0])
    anchor = [np.eye(3)[0], np.array([2.0, 4.0])]
    start = [np.array([0.8, 0.6, 0]), np.zeros(2)]
    result = solve(g, SquaredDistance(manifold, anchor), start)
    assert_allclose(np.concatenate(result.point), [1, 0, 0, 1, 2], atol=1e-6)


@pytest.mark.parametrize("angle", [1e-12, 1.0, np.pi - 1e-12, np.pi])
def test_close_and_opposite_points_on_the_sphere(angle):
    point = np.array([np.cos(angle), np.sin(angle) * (angle < np.pi), 0])
    term = Distance(Sphere(3), np.eye(3)[0])
    assert term(point) == pytest.approx(angle, rel=1e-14, abs=0)
    halfway = term.prox(point, angle / 2)
    assert term(halfway) == pytest.approx(angle / 2, rel=1e-12, abs=0)


def test_the_l1_prox_on_a_circle_is_the_best_of_a_fine_grid():
    angles = np.linspace(-np.pi, np.pi, 200_001)
    term = L1Norm(Sphere(2), 0.3)
    for start in (0.1, 0.6, 2.0):
        costs = 0.3 * (abs(np.cos(angles)) + abs(np.sin(angles)))
        best = angles[np.argmin(costs + (angles - start) ** 2 / 2)]
        found = term.prox([np.cos(start), np.sin(start)], 1.0)
        assert_allclose(found, [np.cos(best), np.sin(best)], atol=1e-4)


def test_a_run_prints_a_row_for_each_iterate(capsys):
    g = differentiated(Euclidean(1), lambda x: x @ x)
    optimizer = ProximalGradient(0.25, max_iterations=3)
    result = optimizer.run(g, initial_point=[1.0])
    lines = capsys.readouterr().out.splitlines()
    assert [line[0] for line in lines if line[:1].isdigit()] == list("0123")
    assert result.stopping_criterion in lines


@pytest.mark.parametrize("limit", ["max_iterations", "max_cost_evaluations"])
def test_a_limit_is_not_convergence(limit):
    g = differentiated(Euclidean(1), lambda x: x @ x)
    result = solve(g, None, [1.0], 0.25, log_verbosity=1, **{limit: 3})
    assert not result.converged and "max" in result.stopping_criterion
    assert result.point == 0.5**result.iterations < 1
    assert result.log["iterations"]["cost"][-1] == result.cost


def test_a_failing_run_keeps_its_last_good_point():
    g = differentiated(Euclidean(1), lambda x: anp.sum(anp.log(x)))
    result = solve(g, None, [2.0], 2.0)
    assert not result.converged and result.point == 1


def test_bad_input_is_named():
    g = differentiated(Sphere(2), lambda x: x[0])
    with pytest.raises(ValueError, match="'initial_point'"):
        solve(g, None, [2.0, 0.0])
    with pytest.raises(ValueError, match="another manifold"):
        solve(g, L1Norm(Sphere(3)), [1.0, 0.0])
    with pytest.raises(ValueError, match="shape"):
        solve(g, None, [1.0, 0.0, 0.0])
    with pytest.raises(TypeError, match="'log'"):
        solve(
            differentiated(Stiefel(3, 2), lambda x: x[0, 0]),
            None,
            np.eye(3, 2),
        )
