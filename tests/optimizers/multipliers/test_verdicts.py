"""Steep, badly scaled and nearly infeasible problems get true verdicts."""

import autograd.numpy as anp
import constrained_problems
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from numpy.testing import assert_allclose
from pymanopt.manifolds import (
    Euclidean,
    PoincareBall,
    Positive,
    Product,
    Sphere,
    Stiefel,
)
from sklearn import cluster, datasets
from support import (
    MISRA,
    SPD,
    autograd,
    constrained,
    differentiated,
    smooth,
    solve,
)

from pymanopt_prox import ProximalProblem, frechet_mean, terms

LINE, PLANE = Euclidean(1), Euclidean(2)
WINE, CULTIVARS = datasets.load_wine(return_X_y=True)
STANDARD = (WINE - WINE.mean(0)) / WINE.std(0)


def solved(*arguments, **options):
    result = constrained(*arguments, **options)
    assert result.converged, result.stopping_criterion
    return result


def problem_of(manifold, cost, function, **bounds):
    term = terms.Constraint(manifold, autograd(manifold, function), **bounds)
    return ProximalProblem(differentiated(manifold, cost), term)


def composed(manifold, term, function):
    term = terms.Composed(manifold, term, autograd(manifold, function))
    return ProximalProblem(manifold, term)


@pytest.mark.parametrize("start", [3, 30, -100])
def test_the_larger_of_two_exponentials(start):
    problem = composed(
        LINE, terms.Maximum(PLANE), lambda x: anp.exp(x * np.array([1, -1]))
    )
    assert solved(problem, [start]).cost == pytest.approx(1, abs=1e-6)


def test_an_l1_fit_of_misra1a():
    x, y = MISRA

    def errors(b):
        return b[0] * (1 - anp.exp(-b[1] * x)) - y

    def best_cost(rate):
        """For each rate, the best factor is a weighted median."""
        shape = 1 - np.exp(-rate * x)
        return abs(np.outer(y / shape, shape) - y).sum(1).min()

    result = solved(
        composed(PLANE, terms.L1Norm(Euclidean(14)), errors), [500, 1e-4]
    )
    rates = np.linspace(4e-4, 7e-4, 3001)
    assert result.cost <= min(map(best_cost, rates)) + 1e-6


def test_an_exact_l1_fit_of_a_decay():
    times = np.arange(0, 501.0, 50)
    problem = composed(
        PLANE,
        terms.L1Norm(Euclidean(11)),
        lambda b: b[0] * anp.exp(-b[1] * times) - 100 * np.exp(-0.01 * times),
    )
    assert_allclose(solved(problem, [50, 0.02]).point, [100, 0.01], rtol=1e-7)


def test_the_smallest_ellipsoid_around_raw_data():
    def ellipsoid(data):
        manifold, rows = SPD(13), data - data.mean(0)
        term = terms.Constraint(
            manifold,
            lambda p: np.sum(rows @ p * rows, 1),
            upper=1,
            adjoint=lambda p, weights: rows.T * weights @ rows,
        )
        g = smooth(
            manifold,
            lambda p: -np.linalg.slogdet(p)[1],
            lambda p: -np.linalg.inv(p),
        )
        return solved(ProximalProblem(g, term), np.eye(13)).point

    units = np.outer(WINE.std(0), WINE.std(0))
    assert_allclose(ellipsoid(WINE) * units, ellipsoid(STANDARD), atol=1e-6)


@pytest.mark.parametrize("start", [20, 100, -20])
@pytest.mark.parametrize("unit", [1, 1e-12, 1e-30])
def test_an_exponential_constraint(start, unit):
    problem = problem_of(
        LINE, lambda x: -x[0], lambda x: unit * anp.exp(x), upper=2 * unit
    )
    assert_allclose(solved(problem, [start]).point, np.log(2), rtol=1e-6)


@pytest.mark.parametrize("power", [4, 8, 12])
def test_a_cost_that_falls_fast_outside(power):
    problem = problem_of(
        LINE, lambda x: -(x[0] ** power), lambda x: x, lower=-1, upper=1
    )
    assert solved(problem, [0.1]).cost == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize("gap", [1e-2, 1e-5])
@pytest.mark.parametrize("seed", [0, 3, 11])
def test_a_nearly_feasible_problem_ends_near_its_constraints(gap, seed):
    np.random.seed(seed)
    term = terms.Constraint(PLANE, np.ones(2), upper=1)
    term += terms.Constraint(PLANE, np.ones(2), lower=1 + gap)
    g = differentiated(PLANE, lambda x: anp.sum((x - 2) ** 2))
    result = constrained(ProximalProblem(g, term), log_verbosity=1)
    assert not result.converged and "infeasible" in result.stopping_criterion
    assert_allclose(result.point, 0.5, atol=gap)
    assert result.log["iterations"]["cost"][-1] == result.cost


def test_an_infeasible_problem_is_not_unbounded():
    term = terms.Constraint(PLANE, [1.0, 0], upper=0)
    term += terms.Constraint(PLANE, [1.0, 0], lower=1)
    g = differentiated(PLANE, lambda x: -x[1])
    result = constrained(ProximalProblem(g, term))
    assert not result.converged and "infeasible" in result.stopping_criterion


@pytest.mark.parametrize("seed", [0, 4])
def test_unbounded_along_an_equality(seed):
    np.random.seed(seed)
    problem = problem_of(
        PLANE, lambda x: x[0], lambda x: x[0] - x[1], lower=0, upper=0
    )
    assert "unbounded" in constrained(problem).stopping_criterion


@pytest.mark.parametrize("seed", range(3))
def test_discriminant_analysis_of_raw_data(seed):
    means = np.array([WINE[CULTIVARS == k].mean(0) for k in CULTIVARS])
    between, within = np.cov(means.T), np.cov((WINE - means).T)
    manifold = Euclidean(13, 2)
    term = terms.Constraint(
        manifold,
        lambda w: w.T @ within @ w,
        lower=np.eye(2),
        upper=np.eye(2),
        adjoint=lambda w, weights: within @ w @ (weights + weights.T),
    )
    g = constrained_problems.leading(manifold, between)
    start = np.random.default_rng(seed).normal(size=(13, 2))
    result = solved(ProximalProblem(g, term), start)
    best = -scipy.linalg.eigvalsh(between, within)[-2:].sum()
    assert result.cost == pytest.approx(best, abs=1e-6)


def test_an_infimum_on_the_boundary_of_the_cone():
    problem = problem_of(
        SPD(2), lambda x: 2 * x[0, 1], lambda x: anp.diag(x), lower=1, upper=1
    )
    result = constrained(problem, np.eye(2))
    if result.converged:
        assert result.cost == pytest.approx(-2, abs=1e-6)
    else:
        assert "boundary" in result.stopping_criterion
        assert "Elliptope" in result.stopping_criterion


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 7, 15])
def test_a_linear_program_on_positive_arrays(seed):
    rng, manifold = np.random.default_rng(seed), Positive(30, 1)
    matrix, prices = rng.normal(size=(10, 30)), rng.uniform(size=(30, 1))
    bound = matrix @ rng.uniform(size=(30, 1))
    term = terms.Constraint(manifold, matrix, lower=bound, upper=bound)
    g = smooth(manifold, lambda x: np.vdot(prices, x), lambda x: prices)
    result = constrained(ProximalProblem(g, term), np.ones((30, 1)))
    if result.converged:
        best = scipy.optimize.linprog(
            prices.ravel(), None, None, matrix, bound
        )
        assert result.cost == pytest.approx(best.fun, abs=1e-5)
    else:
        assert "boundary of Positive" in result.stopping_criterion


@pytest.mark.parametrize("method", [solve, constrained])
@pytest.mark.parametrize("manifold", [Positive(2, 1), SPD(2)], ids=str)
def test_a_start_at_the_boundary_is_no_solution(method, manifold):
    target = np.eye(2) if isinstance(manifold, SPD) else np.ones((2, 1))
    g = differentiated(manifold, lambda x: anp.sum((x - target) ** 2))
    result = method(g, target * [[2], [1e-12]])
    assert result.converged and result.cost < 1e-12
    result = solve(g, target * [[2], [1e-12]], 0.1)
    assert not result.converged and "boundary" in result.stopping_criterion


def test_a_term_that_draws_a_matrix_to_the_boundary():
    manifold, target = SPD(3), np.diag([3.0, 2.0, 0.1]) + 0.05
    g = differentiated(manifold, lambda x: anp.sum((x - target) ** 2) / 2)
    result = solve(ProximalProblem(g, terms.NuclearNorm(manifold, 1.0)))
    kept = np.minimum(np.linalg.eigvalsh(target), 1)
    if result.converged:
        lowest = np.trace(target) - kept.sum() + kept @ kept / 2
        assert result.cost == pytest.approx(lowest)
    else:
        assert "near the boundary" in result.stopping_criterion


def test_the_rim_of_the_ball_proves_nothing_infeasible():
    manifold, target = PoincareBall(2), np.array([3.0, 2.0])
    problem = problem_of(
        manifold,
        lambda x: anp.sum((x - target) ** 2),
        lambda x: x[0],
        upper=-0.5,
    )
    result = constrained(problem, np.array([0.5, 0.0]))
    assert not result.converged
    assert "boundary of PoincareBall" in result.stopping_criterion


@pytest.mark.parametrize("as_a_function", [False, True])
@pytest.mark.parametrize(
    "rows, count",
    [
        (STANDARD, 3),
        (datasets.make_blobs(120, 4, centers=4, random_state=1)[0], 4),
    ],
)
def test_k_means_is_not_held_at_its_first_support(rows, count, as_a_function):
    rows = rows - rows.mean(0)
    manifold, ones = Stiefel(len(rows), count), np.ones(len(rows))
    balance = terms.Constraint(
        manifold,
        lambda y: y @ y.sum(0),
        lower=1,
        upper=1,
        adjoint=lambda y, w: np.outer(w, y.sum(0)) + np.outer(ones, w @ y),
    )
    signs = terms.NonNegative(manifold)
    if as_a_function:
        signs = terms.Constraint(
            manifold, lambda y: y, lower=0, adjoint=lambda y, w: w
        )
    g = smooth(
        manifold,
        lambda y: -np.sum((rows.T @ y) ** 2),
        lambda y: -2 * rows @ (rows.T @ y),
    )
    lloyd = cluster.KMeans(count, n_init=10, random_state=0).fit(rows)
    for _ in range(2):
        result = solved(ProximalProblem(g, balance + signs))
        assert result.cost < 0.99 * (lloyd.inertia_ - np.sum(rows**2))
        assert as_a_function or result.point.min() >= 0


@pytest.mark.parametrize("in_a_sum", [False, True])
def test_a_term_on_one_factor_while_the_other_is_at_rest(in_a_sum):
    manifold, axes = Product([Sphere(3), Euclidean(3)]), np.eye(3)
    term = terms.Separable(manifold, [None, terms.L1Norm(Euclidean(3), 0.4)])
    if in_a_sum:
        second = autograd(manifold, lambda x, y: y)
        term = terms.Composed(
            manifold, terms.L1Norm(Euclidean(3), 0.4), second
        )
    points = [(axes[0], axes[1]), (axes[1], axes[1])]
    result = frechet_mean(manifold, points, penalty=term)
    assert_allclose(result.point[1], [0, 0.6, 0], atol=1e-6)


def test_no_seed_takes_far_longer_than_the_others():
    counts = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        instance = constrained_problems.confined_eigenvectors(rng, 50)
        counts.append(
            solved(instance.problem, instance.start).cost_evaluations
        )
    assert max(counts) < 8 * min(counts)


def test_a_constraint_without_bounds_or_rows():
    g = differentiated(PLANE, lambda x: anp.sum((x - 2) ** 2))
    with pytest.warns(RuntimeWarning, match="no bounds"):
        terms.Constraint(PLANE, np.eye(2))
    empty = terms.Constraint(PLANE, np.zeros((0, 2)), lower=np.zeros(0))
    result = solved(ProximalProblem(g, empty + terms.Box(PLANE, upper=1)))
    assert_allclose(result.point, 1)
    assert result.multipliers[0].shape == (0,)


@pytest.mark.parametrize("weight", [None, 0.5])
def test_a_box_in_the_subproblem_has_its_multiplier(weight):
    g = differentiated(PLANE, lambda x: anp.sum((x - np.array([3, 0.5])) ** 2))
    term = terms.Box(PLANE, -1, 1)
    term = term + terms.L1Norm(PLANE, weight) if weight else term
    result = solved(ProximalProblem(g, term))
    assert_allclose(result.multipliers[0], [4 - (weight or 0), 0], atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_constraints_whose_values_round_far_above_the_tolerance(seed):
    rng, space = np.random.default_rng(seed), Euclidean(8)
    matrix, bound = rng.normal(size=(3, 8)), 1e12 * rng.normal(size=3)
    term = terms.Constraint(space, matrix, lower=bound, upper=bound)
    g = smooth(space, lambda x: x @ x / 2, lambda x: x)
    result = solved(ProximalProblem(g, term), np.zeros(8))
    assert_allclose(result.point, np.linalg.pinv(matrix) @ bound, atol=1)
    assert "rounding" in result.stopping_criterion
