import math

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from proximal_gradient import (
    BacktrackingStepSize,
    ProximalGradient,
    ProximalProblem,
)
from pymanopt.manifolds import (
    Euclidean,
    PoincareBall,
    Product,
    Sphere,
    SymmetricPositiveDefinite,
)

CONVERGED = "min grad norm reached"

every_rule = pytest.mark.parametrize(
    "rule",
    [
        None,
        0.4,
        lambda k: 0.3 + 0.2 / (k + 1),
        BacktrackingStepSize(2.0, 0.8, 1.5, max_curvature=1.0),
    ],
    ids=["default", "constant", "schedule", "backtracking"],
)
every_manifold = pytest.mark.parametrize(
    "manifold",
    [
        Sphere(4),
        SymmetricPositiveDefinite(3),
        PoincareBall(3),
        PoincareBall(2, k=3),
        Product([Sphere(3), PoincareBall(2), SymmetricPositiveDefinite(2)]),
    ],
    ids=str,
)


@pytest.fixture(autouse=True)
def seed():
    np.random.seed(0)


def solve(problem, start, rule=None, **options):
    optimizer = ProximalGradient(rule, **{"verbosity": 0, **options})
    return optimizer.run(problem, initial_point=start)


def smooth(manifold, cost, gradient):
    def decorated(function):
        if isinstance(manifold, Product):
            return pymanopt.function.numpy(manifold)(lambda *p: function(p))
        return pymanopt.function.numpy(manifold)(lambda p: function(p))

    return pymanopt.Problem(
        manifold, decorated(cost), riemannian_gradient=decorated(gradient)
    )


def quadratic(target, gradient=None):
    return smooth(
        Euclidean(len(target)),
        lambda x: np.sum((x - target) ** 2) / 2,
        gradient or (lambda x: x - target),
    )


def with_l1(problem, weight=1.0):
    def prox(x, step_size):
        return x - x.clip(-step_size * weight, step_size * weight)

    return ProximalProblem(problem, lambda x: weight * abs(x).sum(), prox=prox)


def near(manifold, point, distance):
    vector = manifold.random_tangent_vector(point)
    return manifold.exp(point, distance * vector)


def flat(point):
    return np.concatenate([np.ravel(part) for part in point])


def tug_of_war(manifold, weight):
    """Return dist(p, a)^2 / 2 + weight * dist(p, b), its minimizer, a start.

    The minimizer is on the geodesic from a to b, at most weight from a.
    """
    a = manifold.random_point()
    b = near(manifold, a, 0.6)

    def prox(point, step_size):
        distance = manifold.dist(point, b)
        if distance <= step_size * weight:
            return b
        share = step_size * weight / distance
        return manifold.exp(point, share * manifold.log(point, b))

    problem = ProximalProblem(
        smooth(
            manifold,
            lambda p: manifold.dist(p, a) ** 2 / 2,
            lambda p: -manifold.log(p, a),
        ),
        lambda p: weight * manifold.dist(p, b),
        prox=prox,
    )
    share = min(weight / manifold.dist(a, b), 1)
    answer = manifold.exp(a, share * manifold.log(a, b))
    return problem, answer, near(manifold, a, 0.5)


@every_rule
@every_manifold
@pytest.mark.parametrize("weight", [0.2, 1.0])
def test_finds_a_known_minimizer(manifold, rule, weight):
    problem, answer, start = tug_of_war(manifold, weight)
    result = solve(problem, start, rule, min_gradient_norm=1e-11)
    assert CONVERGED in result.stopping_criterion
    assert_allclose(flat(result.point), flat(answer), atol=1e-10)
    assert result.cost == problem.cost(result.point)


@every_rule
def test_the_lasso_has_exact_zeros(rule):
    problem = with_l1(quadratic(np.array([3.0, 0.5, -2.0])))
    result = solve(problem, np.ones(3), rule, min_gradient_norm=1e-11)
    assert_allclose(result.point, [2, 0, -1], rtol=1e-10)


@every_rule
def test_a_plain_problem_stays_on_the_sphere(rule):
    sphere, values = Sphere(3), np.array([1.0, 2.0, 3.0])
    problem = smooth(
        sphere,
        lambda x: x @ (values * x) / 2,
        lambda x: sphere.projection(x, values * x),
    )
    result = solve(problem, None, rule, min_gradient_norm=1e-11)
    assert CONVERGED in result.stopping_criterion
    assert_allclose(abs(result.point), [1, 0, 0], rtol=1e-15, atol=2e-11)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_default_needs_no_constant(factor):
    problem = smooth(
        Euclidean(2), lambda x: factor * x @ x / 2, lambda x: factor * x
    )
    result = solve(problem, np.ones(2), min_gradient_norm=1e-9 * factor)
    assert abs(result.point).max() < 1e-9
    assert result.iterations < 100


def test_one_factor_may_rest_while_another_moves():
    manifold = Product([PoincareBall(2), Sphere(2), Euclidean(1)])
    problem = smooth(
        manifold,
        lambda p: p[2] @ p[2] / 2,
        lambda p: [np.zeros(2), np.zeros(2), p[2]],
    )
    start = [np.array([0.3, 0.1]), np.array([0.6, 0.8]), np.ones(1)]
    result = solve(problem, start, 0.5, min_gradient_norm=1e-11)
    assert_allclose(flat(result.point), [0.3, 0.1, 0.6, 0.8, 0], atol=1e-11)


@pytest.mark.parametrize(
    "target, start, step_size",
    [(0.0, 1.0, 1e-20), (1e12, 1e12, 1e-6)],
    ids=["gradient step", "prox"],
)
def test_a_lost_step_is_not_convergence(target, start, step_size):
    problem = with_l1(quadratic(np.array([target])))
    options = {"min_step_size": 0, "max_iterations": 5}
    result = solve(problem, np.array([start]), step_size, **options)
    assert "max iterations" in result.stopping_criterion


def test_a_step_around_the_sphere_is_not_convergence():
    sphere, up = Sphere(2), np.array([0.0, 1.0])
    problem = smooth(
        sphere, lambda x: up @ x, lambda x: sphere.projection(x, up)
    )
    result = solve(problem, np.array([1.0, 0]), 2 * np.pi, max_iterations=3)
    assert "max iterations" in result.stopping_criterion


def test_a_huge_step_in_a_bounded_set_is_not_convergence():
    problem = ProximalProblem(
        quadratic(np.zeros(1)), lambda x: 0.0, prox=lambda x, _: x.clip(-1, 1)
    )
    result = solve(problem, np.ones(1), 1e9, max_iterations=5)
    assert "max iterations" in result.stopping_criterion


@every_rule
@pytest.mark.parametrize(
    "gradient",
    [
        lambda x: 3 - x,
        lambda x: (x - 3) / 2,
        lambda x: x - 2.9,
        lambda x: 0 * x,
    ],
    ids=["sign", "factor", "offset", "zero"],
)
def test_a_wrong_gradient_is_not_convergence(rule, gradient):
    problem = with_l1(quadratic(np.full(2, 3.0), gradient))
    result = solve(problem, np.ones(2), rule, max_iterations=200)
    assert CONVERGED not in result.stopping_criterion


@every_rule
@pytest.mark.parametrize("where", ["cost", "gradient", "nonsmooth", "prox"])
def test_nan_ends_a_run_at_its_last_good_point(rule, where):
    def spoiled(name, function):
        def wrapper(x, *others):
            is_bad = name == where and x[0] < 1
            return function(x, *others) * (math.nan if is_bad else 1)

        return wrapper

    problem = ProximalProblem(
        smooth(
            Euclidean(1),
            spoiled("cost", lambda x: x @ x / 2),
            spoiled("gradient", lambda x: x),
        ),
        spoiled("nonsmooth", lambda x: 0.0),
        prox=spoiled("prox", lambda x, _: x),
    )
    result = solve(problem, np.array([5.0]), rule)
    assert CONVERGED not in result.stopping_criterion
    assert result.point[0] >= 1 and math.isfinite(result.cost)


def test_the_log_the_table_and_the_counts(capsys):
    calls = []

    def cost(x):
        calls.append(x)
        return x @ x / 2

    start, problem = np.ones(2), smooth(Euclidean(2), cost, lambda x: x)
    result = solve(problem, start, 0.5, verbosity=2, log_verbosity=1)
    log = result.log["iterations"]
    assert log["iteration"] == list(range(result.iterations + 1))
    assert_allclose(log["point"][:3], [start, start / 2, start / 4])
    assert log["cost"][-1] == result.cost
    assert result.cost_evaluations == len(calls)
    assert result.stopping_criterion in capsys.readouterr().out


@pytest.mark.parametrize(
    "limit, words",
    [
        ({"max_iterations": 0}, "max iterations"),
        ({"max_time": 0}, "max time"),
        ({"max_cost_evaluations": 3}, "max cost evals"),
        ({"min_step_size": 0.2}, "min step_size"),
    ],
)
def test_limits(limit, words):
    result = solve(quadratic(np.zeros(2)), np.ones(2), 0.1, **limit)
    assert words in result.stopping_criterion


@pytest.mark.parametrize(
    "name, call",
    [
        ("smooth", lambda g: ProximalProblem(abs, abs, prox=max)),
        ("nonsmooth", lambda g: ProximalProblem(g, 1.0, prox=max)),
        ("prox", lambda g: ProximalProblem(g, abs, prox=None)),
        ("problem", lambda g: solve(g.manifold, None)),
        ("initial_point", lambda g: solve(g, np.array([math.nan]))),
        ("step_size", lambda g: ProximalGradient(0)),
        ("step_size", lambda g: ProximalGradient("1")),
        ("step_size", lambda g: ProximalGradient(BacktrackingStepSize)),
        ("step_size", lambda g: solve(g, None, lambda k: -1.0)),
        ("initial_step_size", lambda g: BacktrackingStepSize(math.inf)),
        ("contraction_factor", lambda g: BacktrackingStepSize(1, 1)),
        ("warm_start_factor", lambda g: BacktrackingStepSize(1, 0.5, 0.5)),
        ("delta", lambda g: BacktrackingStepSize(delta=0)),
        ("max_curvature", lambda g: BacktrackingStepSize(1, 0.5, 1, 1, "1")),
    ],
)
def test_a_bad_argument_is_named(name, call):
    with pytest.raises((TypeError, ValueError), match=f"'{name}"):
        call(quadratic(np.zeros(1)))
