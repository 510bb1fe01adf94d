import dataclasses
import math

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean, Oblique, Sphere
from support import MANIFOLDS, cloud, every_rule, lasso, smooth, solve

from pymanopt_prox import (
    AdaptiveStepSize,
    BacktrackingStepSize,
    FrechetProblem,
    Hyperboloid,
    ProximalProblem,
    terms,
)


def test_a_function_gets_each_iteration_once():
    seen = []

    def schedule(iteration):
        seen.append(iteration)
        return 1 / (iteration + 2)

    result = solve(lasso()[0], None, schedule, max_iterations=3)
    assert seen == [0, 1, 2]
    assert result.step_size == 1 / 4


def literal_backtracking(problem, point, rule, steps):
    """Algorithms 1 and 2 on the sphere, with Pymanopt's own geometry."""
    manifold, g, h = problem.manifold, problem.smooth, problem.nonsmooth
    radius = math.pi / (2 + rule.delta)
    zeta, step_size = radius / math.tan(radius), rule.initial_step_size
    for _ in range(steps):
        step_size = min(
            rule.initial_step_size, rule.warm_start_factor * step_size
        )
        gradient = g.riemannian_gradient(point)
        while True:
            new = h.prox(manifold.exp(point, -step_size * gradient), step_size)
            distance = manifold.dist(point, new)
            model = g.cost(point) + gradient @ manifold.log(point, new)
            model += zeta / (2 * step_size) * distance**2
            length = max(step_size * np.linalg.norm(gradient), distance)
            if length <= radius and g.cost(new) <= model:
                break
            step_size *= rule.contraction_factor
        point = new
        yield step_size, point


@pytest.mark.parametrize("delta", [0.1, 1.0, 100.0])
@pytest.mark.parametrize("warm_start_factor", [1.0, 2.0])
def test_backtracking_is_algorithm_2(delta, warm_start_factor):
    manifold = Sphere(5)
    start, anchor, *points = cloud(manifold, radius=0.7)
    problem = ProximalProblem(
        FrechetProblem(manifold, points), terms.Distance(manifold, anchor, 0.1)
    )
    rule = BacktrackingStepSize(4.0, 0.7, warm_start_factor, delta)
    result = solve(problem, start, rule, max_iterations=6, log_verbosity=1)
    step_sizes, path = zip(*literal_backtracking(problem, start, rule, 6))
    assert_allclose(result.log["iterations"]["step_size"][1:], step_sizes)
    assert_allclose(result.log["iterations"]["point"][1:], path, atol=1e-9)


def test_backtracking_asks_for_an_unknown_curvature():
    problem = FrechetProblem(MANIFOLDS["own"], [[0, 0], [2, 4]])
    with pytest.raises(ValueError, match="max_curvature"):
        solve(problem, None, BacktrackingStepSize())
    result = solve(problem, None, BacktrackingStepSize(max_curvature=0))
    assert_allclose(result.point, [1, 2])


@pytest.mark.parametrize("rule", [AdaptiveStepSize(), BacktrackingStepSize()])
def test_rules_are_immutable(rule):
    with pytest.raises(dataclasses.FrozenInstanceError):
        rule.delta = 2


@pytest.mark.parametrize("rule", [None, BacktrackingStepSize(1e6)])
@pytest.mark.parametrize("name", ["SPD", "Hyperboloid", "Positive"])
def test_a_trial_that_overflows_is_only_rejected(name, rule):
    manifold = MANIFOLDS[name]
    start, *points = cloud(manifold, radius=2.0)
    result = solve(FrechetProblem(manifold, points), start, rule)
    assert result.converged


@pytest.mark.parametrize("rule", [None, BacktrackingStepSize(100.0)])
def test_a_trial_outside_the_domain_of_the_cost_is_only_rejected(rule):
    problem = smooth(
        Euclidean(1),
        lambda x: np.sum(100 * x - np.log(x)),
        lambda x: 100 - 1 / x,
    )
    result = solve(problem, [0.5], rule)
    assert result.converged
    assert_allclose(result.point, 0.01)


@every_rule
@pytest.mark.parametrize("condition", [1, 100])
def test_acceleration_reaches_the_same_point(rule, condition):
    problem, solution = lasso(condition, weight=1e-3)
    result = solve(
        problem,
        np.ones(6),
        rule,
        acceleration=True,
        min_gradient_norm=1e-12,
        log_verbosity=1,
    )
    assert result.converged
    assert_allclose(result.point, solution, atol=1e-10)
    assert np.diff(result.log["iterations"]["cost"]).max() < 1e-14


@pytest.mark.parametrize("rule", [1.0, BacktrackingStepSize()])
def test_acceleration_pays_on_an_ill_conditioned_problem(rule):
    problem, _ = lasso(condition=1000, weight=1e-4)
    plain, accelerated = (
        solve(problem, np.ones(6), rule, acceleration=on, max_iterations=1e5)
        for on in (False, True)
    )
    assert plain.converged and accelerated.converged
    assert accelerated.cost_evaluations < plain.cost_evaluations / 5


@pytest.mark.parametrize("acceleration", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_nonconvex_cost_ends_at_a_stationary_point(seed, acceleration):
    rng = np.random.default_rng(seed)
    manifold, matrix = Oblique(12, 3), rng.normal(size=(12, 12))
    matrix += matrix.T
    problem = ProximalProblem(
        smooth(
            manifold,
            lambda x: np.sum(x * (matrix @ x)),
            lambda x: 2 * matrix @ x,
        ),
        terms.L1Norm(manifold, 2.0),
    )
    result = solve(problem, acceleration=acceleration, min_gradient_norm=1e-10)
    assert result.converged
    # Some multiple of each column must cancel its Euclidean subgradient.
    x = result.point
    slope = 2 * matrix @ x + 2.0 * np.sign(x)
    slope -= x * np.sum(x * slope, axis=0)
    assert abs(slope[x != 0]).max() < 1e-10
    assert abs(slope[x == 0]).max() <= 2.0


@pytest.mark.parametrize("acceleration", [False, True])
@pytest.mark.parametrize("angle", [0.5, 1.0, 1.3, 1.5])
def test_a_steep_cost_against_a_constraint_on_the_sphere(angle, acceleration):
    """Positive curvature makes the projection of a long step overshoot."""
    manifold, solution = Sphere(3), np.array([0.6, 0.8, 0])
    target = np.cos(angle) * solution - [0, 0, np.sin(angle)]
    problem = ProximalProblem(
        FrechetProblem(manifold, [target]), terms.NonNegative(manifold)
    )
    result = solve(
        problem, [1, 0, 0], acceleration=acceleration, min_gradient_norm=1e-12
    )
    assert result.converged
    assert_allclose(result.point, solution, atol=1e-10)


@pytest.mark.parametrize("acceleration", [False, True])
@pytest.mark.parametrize("rule", [None, BacktrackingStepSize(1.0, 0.5, 2.0)])
def test_a_warm_start_on_a_cost_that_is_mostly_rounding(
    rule, acceleration, rng
):
    for _ in range(10):
        matrix, solution = rng.normal(size=(30, 10)), 10 * rng.normal(size=10)
        gram = matrix.T @ matrix
        pull = gram @ solution
        problem = smooth(
            Euclidean(10),
            lambda x, a=gram, b=pull, c=pull @ solution: (
                x @ a @ x / 2 - b @ x + c / 2
            ),
            lambda x, a=gram, b=pull: a @ x - b,
        )
        result = solve(
            problem,
            solution + 1e-5,
            rule,
            acceleration=acceleration,
            min_gradient_norm=1e-9,
        )
        assert result.converged, result.stopping_criterion


def test_a_users_riemannian_gradient_is_the_one_used():
    manifold, calls = Sphere(2), []
    problem = pymanopt.Problem(
        manifold,
        pymanopt.function.autograd(manifold)(lambda x: x[0]),
        riemannian_gradient=pymanopt.function.numpy(manifold)(
            lambda x: calls.append(x) or np.array([1, 0]) - x[0] * x
        ),
    )
    assert solve(problem).gradient_evaluations == len(calls) > 1


def test_the_default_rule_solves_rosenbrock():
    problem = smooth(
        Euclidean(2),
        lambda x: (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2,
        lambda x: (
            np.array([2 * x[0] - 2, 0])
            + 200 * (x[1] - x[0] ** 2) * np.array([-2 * x[0], 1])
        ),
    )
    result = solve(problem, [-1.2, 1], min_gradient_norm=1e-11)
    assert result.converged
    assert_allclose(result.point, 1, atol=1e-10)


@every_rule
def test_without_a_smooth_part_it_is_the_proximal_point_method(rule):
    manifold = Hyperboloid(3)
    anchor = manifold.random_point()
    problem = ProximalProblem(manifold, terms.Distance(manifold, anchor))
    result = solve(problem, None, rule)
    assert result.converged and result.cost == 0
    assert (result.point == anchor).all()
