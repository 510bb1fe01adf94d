"""Each variable may have its own unit; the judge is the unscaled problem."""

import functools

import autograd.numpy as anp
import numpy as np
import pytest
import sparse_problems
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import (
    Euclidean,
    Product,
    SpecialOrthogonalGroup,
    Sphere,
    Stiefel,
)
from scipy.special import expit
from sklearn import datasets
from support import MISRA, SPD, differentiated, smooth, solve

from pymanopt_prox import (
    AugmentedLagrangian,
    BacktrackingStepSize,
    ProjectedGradient,
    ProximalGradient,
    ProximalProblem,
    frechet_mean,
    terms,
)

PLANE = Euclidean(2)


def solved(*arguments, **options):
    result = solve(*arguments, **options)
    assert result.converged, result.stopping_criterion
    return result


def least_squares(matrix, target, offset=0.0):
    return smooth(
        Euclidean(matrix.shape[1]),
        lambda x: np.sum((matrix @ x - target) ** 2) / 2 + offset,
        lambda x: matrix.T @ (matrix @ x - target),
    )


def logistic(matrix, target, offset=0.0):
    margins = matrix * np.sign(target)[:, None]
    return smooth(
        Euclidean(matrix.shape[1]),
        lambda x: np.logaddexp(0, -margins @ x).sum() + offset,
        lambda x: -margins.T @ expit(-margins @ x),
    )


@pytest.mark.parametrize("unit", [1e-12, 1e-8, 1e-4, 1e4, 1e8, 1e12])
@pytest.mark.parametrize("acceleration", [None, False])
def test_one_variable_in_another_unit(unit, acceleration):
    problem = least_squares(np.diag([1, unit]), np.array([5.0, 1.0]))
    result = solved(problem, [1, 1], acceleration=acceleration)
    assert_allclose(result.point * [1, unit], [5, 1], rtol=1e-6)


def test_a_variable_that_adds_little_to_the_cost():
    weights = np.array([1, 1e-7])
    result = solved(least_squares(np.diag(weights), weights), [0, 0])
    assert_allclose(result.point, 1, rtol=1e-5)


def test_a_variable_with_a_large_offset():
    target = np.array([1e12, 1.0, -2.0])
    roots = np.array([1.0, 2.0, 0.3])
    result = solved(least_squares(np.diag(roots), roots * target), [0, 0, 0])
    assert_allclose(result.point, target, rtol=1e-6)


def test_misra1a():
    x, y = MISRA
    problem = differentiated(
        PLANE, lambda b: anp.sum((b[0] * (1 - anp.exp(-b[1] * x)) - y) ** 2)
    )
    result = solved(problem, [500, 1e-4])
    assert result.cost == pytest.approx(0.12455139, abs=1e-8)


def test_a_column_of_size_1e12(rng):
    matrix = np.c_[np.ones(50), rng.uniform(size=50), rng.uniform(1, 2, 50)]
    target, units = matrix @ [2, -3, 1] + rng.normal(size=50), [1, 1, 1e12]
    result = solved(least_squares(matrix * units, target), np.ones(3))
    expected = np.linalg.lstsq(matrix, target, rcond=None)[0]
    assert_allclose(result.point * units, expected, rtol=1e-6)


def regression(kind, rng, units, offset=0.0):
    """Return a problem in these units, whose data do not depend on them."""
    count = len(units)
    matrix = rng.normal(size=(12 * count, count))
    matrix += 0.5 * rng.normal(size=(len(matrix), 1))
    target = matrix @ rng.normal(size=count) / count**0.5
    target += 1.5 * rng.normal(size=len(matrix))
    build = logistic if kind == "logistic" else least_squares
    problem = build(matrix * units, target, offset)
    space = problem.manifold
    term = {
        "lasso": lambda: terms.L1Norm(space, count * units),
        "box": lambda: terms.Box(space, -0.2 / units, 0.3 / units),
    }.get(kind)
    return ProximalProblem(problem, term()) if term else problem


KINDS = ["squares", "logistic", "lasso", "box"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [2, 6, 40])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_columns_in_any_units(kind, count, start, rng):
    units = 10 ** rng.permutation(np.linspace(-7, 7, count))
    plain, scaled = (
        solved(regression(kind, np.random.default_rng(count), u), x)
        for u, x in [
            (np.ones(count), np.zeros(count)),
            (units, np.full(count, start)),
        ]
    )
    assert scaled.cost == pytest.approx(plain.cost, rel=1e-10)
    assert_allclose(scaled.point * units, plain.point, atol=1e-6)
    assert_array_equal(scaled.point == 0, plain.point == 0)


ADAPTIVE = {
    "default": ProximalGradient,
    "accelerated": functools.partial(ProximalGradient, acceleration=True),
    "plain": functools.partial(ProximalGradient, acceleration=False),
    "multipliers": AugmentedLagrangian,
}
# These keep the manifold's metric, and get a step size that is safe.
FIXED = {
    "constant": ProximalGradient,
    "momentum": functools.partial(ProximalGradient, acceleration=True),
    "backtracking": lambda step_size, **options: ProximalGradient(
        BacktrackingStepSize(100 * step_size), **options
    ),
    "projected": lambda step_size, **options: ProjectedGradient(**options),
}


def assert_solves_as_unscaled(optimizer, kind, seed, units, start, offset):
    count = len(units)
    plain, scaled = (
        regression(kind, np.random.default_rng(seed), *changes)
        for changes in [(np.ones(count),), (units, offset)]
    )
    expected = solved(plain, np.zeros(count), min_gradient_norm=1e-11).point
    result = optimizer.run(scaled, initial_point=start / units)
    assert result.converged, result.stopping_criterion
    assert_allclose(result.point * units, expected, atol=1e-5)


@pytest.mark.parametrize("name", ADAPTIVE)
@pytest.mark.parametrize("seed", range(12))
def test_units_far_apart_give_the_unscaled_answer(name, seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 7)
    units = 10 ** (rng.uniform(-7, 7, count) * rng.choice([0.1, 0.5, 1]))
    start = rng.normal(size=count) * rng.choice([1, 1e3, 1e6])
    optimizer, offset = ADAPTIVE[name](verbosity=0), rng.choice([0, 1e3, -1e9])
    assert_solves_as_unscaled(
        optimizer, KINDS[seed % 4], seed, units, start, offset
    )


@pytest.mark.parametrize("name", FIXED)
@pytest.mark.parametrize("unit", [1e-7, 1e-3, 1.0, 1e5])
@pytest.mark.parametrize("kind", ["squares", "box"])
def test_a_common_unit_gives_the_unscaled_answer(name, unit, kind, rng):
    units = unit * np.array([1.0, 0.7, 1.3])
    optimizer = FIXED[name](0.005 / unit**2, verbosity=0)
    assert_solves_as_unscaled(
        optimizer, kind, 0, units, rng.normal(size=3), 1e3
    )


@pytest.mark.parametrize("name", FIXED)
def test_a_variable_that_fixed_steps_cannot_move_is_no_verdict(name):
    problem = least_squares(np.diag([1, 1e-9]), np.array([5.0, 1.0]))
    optimizer = FIXED[name](0.5, verbosity=0, max_iterations=200)
    result = optimizer.run(problem, initial_point=[1, 1])
    assert result.point[0] == pytest.approx(5, abs=1e-9)
    assert not result.converged


def test_groups_share_a_unit(rng):
    matrix, target = rng.normal(size=(30, 4)), rng.normal(size=(30, 3))
    units, space = np.array([1e-6, 1, 1e6, 1e3]), Euclidean(4, 3)
    scaled = matrix * units
    g = smooth(
        space,
        lambda x: np.sum((scaled @ x - target) ** 2) / 2,
        lambda x: scaled.T @ (scaled @ x - target),
    )
    x = solved(ProximalProblem(g, terms.GroupNorm(space, 2.0))).point
    gradient, norms = g.euclidean_gradient(x), np.linalg.norm(x, axis=1)
    assert_array_equal(norms > 0, [False, True, True, True])
    assert np.linalg.norm(gradient[0]) <= 2
    excess = gradient[1:] + 2 * x[1:] / norms[1:, None]
    assert abs(excess / units[1:, None]).max() < 1e-6


@pytest.mark.parametrize("weight", [1e-12, 1e-8, 1e8])
def test_a_factor_that_weighs_little(weight):
    values, target = np.array([1.0, 2.0, 3.0]), np.array([1.0, -2.0])
    problem = differentiated(
        Product([Sphere(3), PLANE]),
        lambda x, y: weight * values @ x**2 + anp.sum((y - target) ** 2),
    )
    x, y = solved(problem, [np.ones(3) / 3**0.5, np.zeros(2)]).point
    assert_allclose(x, [1, 0, 0], atol=1e-5)
    assert_allclose(y, target, atol=1e-6)


WINE, CANCER = (
    load().data.T for load in (datasets.load_wine, datasets.load_breast_cancer)
)


@pytest.mark.parametrize(
    ("covariance", "weight", "minimum"),
    [
        (np.array([[1e6, 0.5], [0.5, 1e-6]]), 0.1, 2 + np.log(0.84)),
        (np.cov(WINE), 0.1, 16.92332948),
        (1e-8 * np.corrcoef(WINE), 1e-9, 8.64543389 + 13 * np.log(1e-8)),
        (1e8 * np.corrcoef(WINE), 1e7, 8.64543389 + 13 * np.log(1e8)),
        (np.cov(CANCER), 1.0, -77.87927817),
    ],
    ids=["two", "wine", "tiny", "huge", "cancer"],
)
def test_the_graphical_lasso_in_raw_units(covariance, weight, minimum):
    problem = sparse_problems.graphical_lasso(covariance, weight)
    result = solved(problem, np.eye(len(covariance)))
    assert result.cost == pytest.approx(minimum, abs=2e-8)


@pytest.mark.parametrize("unit", [1e-7, 1e4])
def test_a_sparse_mean_with_one_channel_in_another_unit(unit, rng):
    points = np.array([np.cov(rng.normal(size=(4, 12))) for _ in range(6)])
    units = np.outer(*[[1, unit, 1, 1]] * 2)
    weights = 0.08 * (1 - np.eye(4))
    plain, scaled = (
        frechet_mean(
            SPD(4), points * u, penalty=terms.L1Norm(SPD(4), weights / u)
        ).point
        for u in (1.0, units)
    )
    assert_allclose(scaled / units, plain, atol=1e-6)
    assert_array_equal(scaled == 0, plain == 0)


@pytest.mark.parametrize("start", [1e8, 1e22, -1e40])
def test_a_far_start(start):
    center = np.array([1.0, 2.0])
    problem = differentiated(
        PLANE,
        lambda x: (
            anp.sum((x - center) ** 2) * (1 + anp.sum((x - center) ** 2))
        ),
    )
    assert_allclose(solved(problem, [start] * 2).point, center, atol=1e-7)


def test_a_constant_step_on_a_flat_valley():
    problem = least_squares(np.diag([1, 200**-0.5]), np.zeros(2))
    # The gradient is 0.995ᵏ / 200.
    steps = np.log(200e-7) / np.log(0.995)
    assert abs(solved(problem, [1, 1], 1.0).iterations - steps) < 2


@pytest.mark.parametrize("factor", [1e-6, 0.01, 1.0, 1e4])
@pytest.mark.parametrize("seed", range(3))
def test_a_float32_cost(factor, seed):
    rng = np.random.default_rng(seed)
    matrix, target = np.float32(rng.normal(size=(30, 4))), rng.normal(size=30)
    target, factor = np.float32(target), np.float32(factor)
    problem = smooth(
        Euclidean(4),
        lambda x: factor * np.sum((matrix @ np.float32(x) - target) ** 2) / 2,
        lambda x: factor * matrix.T @ (matrix @ np.float32(x) - target),
    )
    expected = np.linalg.lstsq(matrix, target, rcond=None)[0]
    assert_allclose(solved(problem, np.ones(4)).point, expected, atol=1e-5)


def test_only_measured_rounding_excuses_and_the_message_says_so(rng):
    problem = least_squares(
        rng.normal(size=(20, 5)), 1e12 * rng.normal(size=20)
    )
    result = solved(problem)
    assert (
        result.gradient_norm > 1e-7 and "rounding" in result.stopping_criterion
    )
    assert result.log["stopping_criteria"]["min_gradient_norm"] == 1e-7
    assert not solve(problem, min_gradient_norm=1e-7).converged


def test_a_kink_is_not_taken_for_rounding():
    problem = differentiated(
        PLANE, lambda x: 10 * anp.abs(x[0] - x[1]) + (x[0] + x[1] - 9) ** 2 / 9
    )
    for _ in range(10):
        result = solve(problem, 1 + np.random.rand(2))
        assert not result.converged or result.cost < 1e-10


def test_a_smooth_part_that_is_constant_on_the_manifold(rng):
    manifold, matrix = Stiefel(3, 3), np.cov(rng.normal(size=(3, 9)))
    g = differentiated(manifold, lambda x: -anp.trace(x.T @ matrix @ x))
    for _ in range(20):
        point = solved(ProximalProblem(g, terms.L1Norm(manifold, 0.01))).point
        assert abs(point).sum() == pytest.approx(3)


def test_steps_do_not_leap_over_many_valleys():
    problem = differentiated(Euclidean(1), lambda x: anp.cos(x[0]))
    ends = np.array(
        [solved(problem, [x]).point[0] for x in np.linspace(-3.1, 3.1, 200)]
    )
    assert_allclose(np.cos(ends), -1, atol=1e-13)
    assert np.sum(abs(ends) > 2 * np.pi) <= 8


def test_a_flat_random_start_is_warned_of():
    problem = differentiated(
        SPD(3),
        lambda d: anp.sum((anp.exp(-1e3 * anp.diag(d)) - 1 / np.e) ** 2),
    )
    with pytest.warns(RuntimeWarning, match="flat at the random start"):
        solve(problem)
    assert solved(problem, 2e-3 * np.eye(3)).cost < 1e-14


def test_a_set_that_is_hard_to_enter_is_not_called_infeasible():
    manifold = SpecialOrthogonalGroup(3)
    problem = ProximalProblem(manifold, terms.NonNegative(manifold))
    for _ in range(40):
        result = solve(problem)
        if result.converged:
            assert result.point.min() >= 0
        else:
            assert "from this start" in result.stopping_criterion


@pytest.mark.parametrize("per_call", [False, True])
def test_random_batches_run_to_the_limit(per_call, rng):
    matrix = rng.normal(size=(200, 3))
    target, rows = matrix @ [1, 2, 3] + rng.normal(size=200), np.arange(10)

    def draw(*_):
        rows[:] = rng.integers(200, size=10)

    def residual(x):
        if per_call:
            draw()
        return matrix[rows] @ x - target[rows]

    problem = smooth(
        Euclidean(3),
        lambda x: np.mean(residual(x) ** 2) / 2,
        lambda x: residual(x) @ matrix[rows] / 10,
    )
    result = solve(
        problem,
        None,
        lambda k: 2 / (k + 9),
        max_iterations=1500,
        callback=draw,
    )
    assert "max iterations" in result.stopping_criterion
    best = np.linalg.lstsq(matrix, target, rcond=None)[0]
    assert_allclose(result.point, best, atol=0.1)


@pytest.mark.parametrize("size", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("count", [1, 10])
@pytest.mark.parametrize("start", [0, 1])
def test_a_minimiser_at_the_origin_of_huge_data(size, count, start, rng):
    data, weights = rng.normal(size=(50, count)), np.geomspace(1, 7, count)
    data = size * (data - data.mean(0))
    problem = smooth(
        Euclidean(count),
        lambda x: np.sum(weights * (x - data) ** 2) / 2,
        lambda x: np.sum(weights * (x - data), 0),
    )
    result = solved(problem, start * size * rng.normal(size=count))
    assert abs(result.point).max() < 1e-13 * size


@pytest.mark.parametrize("offset", [1e12, 1e30])
def test_a_huge_constant_excuses_no_gradient_at_the_origin(offset):
    problem = least_squares(np.diag([1.0, 3.0]), np.array([2.0, 3.0]), offset)
    for step_size in (None, 0.1, 1e-30):
        result = solve(problem, [0, 0], step_size, max_iterations=300)
        assert result.converged == (step_size != 1e-30)
        assert not result.converged or np.allclose(result.point, [2, 1])


@pytest.mark.parametrize(
    ("centre", "noise", "offset", "step_size"),
    [(0, 1e-5, 5, None), (0, 1e-5, 5, 0.5), (1e4, 1e-3, 1e15, 0.5)],
)
def test_a_random_gradient_is_no_verdict(
    centre, noise, offset, step_size, rng
):
    """It is small now and then, and its scatter can look like rounding."""
    problem = smooth(
        Euclidean(1),
        lambda x: (x[0] - centre) ** 2 / 2 + offset + noise * rng.normal(),
        lambda x: x - centre + noise * rng.normal(),
    )
    for _ in range(4):
        result = solve(
            problem, [centre + 1], step_size, max_cost_evaluations=1000
        )
        assert not result.converged or abs(result.point - centre) < 1e-6
