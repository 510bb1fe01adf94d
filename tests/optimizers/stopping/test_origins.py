"""No verdict is false wherever the origin lies, and each names its cause."""

import time

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import sparse_problems
import verdicts
from numpy.testing import assert_allclose
from pymanopt.manifolds import (
    Euclidean,
    Oblique,
    Positive,
    Product,
    SpecialOrthogonalGroup,
    Sphere,
)
from scipy.spatial.transform import Rotation
from sklearn.isotonic import isotonic_regression
from support import autograd, constrained, differentiated, smooth, solve

from pymanopt_prox import FrechetProblem, ProximalProblem, terms

EARTH = 6.371e6
SIGNAL, WEIGHT, FIT = np.array([0, 0.1, 1, 0.9]), 0.2, [0.15, 0.15, 0.85, 0.85]
both = pytest.mark.parametrize("run", [solve, constrained])


@pytest.mark.parametrize("problem", verdicts.FAMILIES)
def test_a_slice_of_the_battery(problem):
    cases = [case for case in verdicts.cases([0]) if case.problem == problem]
    outcomes = {case: verdicts.attempt(case) for case in cases[::3]}
    assert not [c for c, o in outcomes.items() if o.verdict == "false"]
    assert np.mean([o.verdict == "right" for o in outcomes.values()]) > 0.7


@pytest.mark.parametrize(
    "case",
    [
        ("regression", "weight", "multipliers", "far", 4),
        ("simplex", "mixing", "multipliers", "ordinary", 0),
        ("least deviations", "mixing", "multipliers", "near", 13),
        ("unbounded", "none", "proximal", "answer", 233),
        ("unbounded in a set", "float32", "proximal", "far", 2),
        ("positive entries", "weight", "proximal", "far", 671),
        ("positive entries", "weight", "multipliers", "far", 4551),
        ("positive entries", "weight", "proximal", "far", 4273),
    ],
)
def test_the_hardest_runs_of_the_battery(case):
    assert verdicts.attempt(verdicts.Case(*case)).verdict != "false"


def converged(result):
    assert result.converged, result.stopping_criterion
    return result.point


def denoised(manifold, data, weight):
    term = terms.TotalVariation(manifold, weight=weight)
    problem = ProximalProblem(FrechetProblem(manifold, [data]), term)
    return converged(constrained(problem))


def test_total_variation_in_metres_on_the_earth():
    data = np.array(
        [np.cos(SIGNAL / EARTH), np.sin(SIGNAL / EARTH), 0 * SIGNAL]
    )
    x, y, _ = denoised(Oblique(3, 4), data, WEIGHT / EARTH)
    assert_allclose(np.arctan2(y, x) * EARTH, FIT, atol=1e-4)


def test_total_variation_in_microradians():
    data = Rotation.from_rotvec(np.outer(1e-6 * SIGNAL, [0, 0, 1])).as_matrix()
    found = denoised(
        SpecialOrthogonalGroup(3, k=4), data, 2**0.5 * 1e-6 * WEIGHT
    )
    assert_allclose(
        Rotation.from_matrix(found).as_rotvec()[:, 2] * 1e6, FIT, atol=1e-4
    )


def test_total_variation_of_a_small_ripple():
    found = denoised(Euclidean(4), 1 + 1e-7 * SIGNAL, 1e-7 * WEIGHT)
    assert_allclose((found - 1) * 1e7, FIT, atol=1e-4)


def test_the_smallest_circle_around_close_points_on_the_earth():
    angles, radii = (
        np.array([0.1, 2.0, 4.3, 1, 3]),
        [0.1, 0.1, 0.1, 0.05, 0.08],
    )
    offsets = np.array([np.cos(angles), np.sin(angles)]) * radii / EARTH
    turn = Rotation.from_rotvec([1, 2, 3]).as_matrix()
    points = np.c_[offsets.T, np.ones(5)] @ turn
    chords = autograd(Sphere(3), lambda p: anp.linalg.norm(p - points, axis=1))
    term = terms.Composed(Sphere(3), terms.Maximum(Euclidean(5)), chords)
    result = constrained(ProximalProblem(Sphere(3), term), points.mean(0))
    assert abs(turn[:2] @ converged(result)).max() * EARTH < 1e-5


@both
@pytest.mark.parametrize("size", [1e-5, 1e-3])
@pytest.mark.parametrize("term", [None, terms.L1Ball(Euclidean(2), 1e9)])
def test_a_line_through_unix_times(run, size, term, rng):
    times = 1.7e9 + 60 * np.arange(100.0)
    y = size * (np.linspace(0, 1, 100) + 0.1 * rng.normal(size=100))
    matrix = np.c_[np.ones(100), times]
    problem = differentiated(
        Euclidean(2), lambda x: anp.sum((matrix @ x - y) ** 2)
    )
    problem = ProximalProblem(problem, term) if term else problem
    slope = np.polyfit(times - times.mean(), y, 1)[0]
    assert converged(run(problem, np.zeros(2)))[1] == pytest.approx(
        slope, 1e-4
    )


@both
def test_a_singular_quadratic_is_unbounded(run, rng):
    laplacian = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    problem = differentiated(
        Euclidean(3), lambda x: x @ laplacian @ x / 2 - x[0]
    )
    for _ in range(5):
        result = run(problem, rng.normal(size=3))
        assert "looks unbounded" in result.stopping_criterion


@both
def test_a_tiny_positive_entry(run):
    best = np.array([[1], [2e-9]])
    problem = differentiated(
        Positive(2, 1), lambda x: anp.sum((x / best - 1) ** 2)
    )
    assert_allclose(converged(run(problem, np.full((2, 1), 1e-9))), best, 1e-5)


@both
@pytest.mark.parametrize("offset", [0, 1e-6, 10])
def test_a_sphere_that_weighs_little(run, offset, rng):
    values, start = np.array([1.0, 2, 3]), rng.normal(size=(3, 2))
    start[:, 0] = [1, 0, 0] + offset * start[:, 0]
    start /= np.linalg.norm(start, axis=0)
    pair = differentiated(
        Product([Sphere(3)] * 2), lambda x, y: values @ (x * x + 1e-12 * y * y)
    )
    assert (
        abs(np.array(converged(run(pair, list(start.T))))[:, 1:]).max() < 1e-4
    )
    columns = differentiated(
        Oblique(3, 2), lambda x: values @ x**2 @ anp.array([1, 1e-12])
    )
    assert abs(converged(run(columns, start))[1:]).max() < 1e-4


def spin(z):
    """The equations of CUTEst's SPINOP, for two particles."""
    mu, omega, x, y, v = z[0], z[1], z[2:6:2], z[3:6:2], z[6]
    dx, dy = x - x[::-1], y - y[::-1]
    return np.concatenate(
        [
            omega * y - mu * x + dy / v**2,
            -omega * x - mu * y - dx / v**2,
            dx[:1] ** 2 + dy[:1] ** 2 - v**2,
        ]
    )


def spin_jacobian(z):
    """Differentiate by a complex step."""
    return spin(z[:, None] + 1e-30j * np.eye(7)).imag / 1e-30


@pytest.mark.parametrize("seed", [2, 8, 19, 23])
def test_a_map_that_grows_steep_excuses_no_violation(seed):
    space, rng = Euclidean(7), np.random.default_rng(seed)
    equations = scipy.optimize.NonlinearConstraint(spin, 0, 0, spin_jacobian)
    g = smooth(space, lambda z: z[6] ** 2, lambda z: 2 * z * np.eye(7)[6])
    problem = ProximalProblem(g, terms.Constraint(space, equations))
    start = [1, 1, -1, 0, 1, 0, 1] + 1e-3 * rng.normal(size=7)
    result = constrained(problem, start, max_cost_evaluations=800)
    assert not result.converged or result.constraint_violation < 1e-6
    assert "looks" not in result.stopping_criterion


def test_isotonic_regression_by_a_sparse_constraint(rng):
    space, y = (
        Euclidean(1000),
        np.linspace(0, 1, 1000) + 0.3 * rng.normal(size=1000),
    )
    steps = scipy.sparse.diags([-1.0, 1.0], [0, 1], (999, 1000))
    g = smooth(space, lambda x: (x - y) @ (x - y) / 2, lambda x: x - y)
    result = constrained(
        ProximalProblem(g, terms.Constraint(space, steps, lower=0)), y
    )
    assert_allclose(converged(result), isotonic_regression(y), atol=1e-5)


def test_a_flat_factor_whose_data_agree():
    manifold, (a, _, b) = Product([Euclidean(3), Sphere(3)]), np.eye(3)
    mean = FrechetProblem(manifold, [[[2, 0, -1], a], [[2, 0, -1], b]])
    term = terms.Separable(manifold, [terms.L1Norm(Euclidean(3), 0.5), None])
    found = converged(constrained(ProximalProblem(mean, term)))
    assert_allclose(found[0], [1.5, 0, -0.5], atol=1e-7)


@both
def test_a_steep_cost_in_a_box_is_bounded(run):
    g = differentiated(Euclidean(2), lambda x: x[1] ** 2 - anp.exp(x[0]))
    problem = ProximalProblem(g, terms.Box(g.manifold, -150, 150))
    assert converged(run(problem, [0.1, -0.1]))[0] == 150
    bounds = terms.Constraint(g.manifold, np.eye(2), lower=-150, upper=150)
    for x in (0.1, 1.0, -2.0):
        result = constrained(ProximalProblem(g, bounds), [x, 0.5])
        assert "looks unbounded" not in result.stopping_criterion


@both
@pytest.mark.parametrize("start", [None, [3, 1], [-1, 5]])
def test_a_projection_that_leaves_the_domain_of_the_cost(run, start):
    plane = Euclidean(2)
    barrier = differentiated(plane, lambda x: -anp.sum(anp.log(x * (2 - x))))
    for term, best in (terms.Simplex(plane), 0.5), (terms.Box(plane, 0, 2), 1):
        result = run(ProximalProblem(barrier, term), start)
        assert_allclose(converged(result), best, atol=1e-6)
    with pytest.raises(ValueError, match="its projection"):
        run(ProximalProblem(barrier, terms.Box(plane, 5, 6)), start)


@pytest.mark.parametrize("seed", range(8))
def test_no_kink_of_least_deviations_passes_for_rounding(seed):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(45, 15)), rng.normal(size=45)
    problem = smooth(
        Euclidean(15),
        lambda x: abs(matrix @ (x - 1e5) - target).sum(),
        lambda x: np.sign(matrix @ (x - 1e5) - target) @ matrix,
    )
    result = solve(problem, np.full(15, 1e5), max_cost_evaluations=1500)
    dual = scipy.optimize.linprog(
        target, A_eq=matrix.T, b_eq=np.zeros(15), bounds=(-1, 1)
    )
    assert not result.converged or result.cost < -dual.fun * (1 + 1e-6)


def test_a_mini_batch_gradient_needs_a_schedule(rng):
    matrix, target = rng.normal(size=(200, 3)), rng.normal(size=200)

    def gradient(x):
        rows = rng.integers(200, size=10)
        return (matrix[rows] @ x - target[rows]) @ matrix[rows] / 10

    problem = smooth(
        Euclidean(3),
        lambda x: np.mean((matrix @ x - target) ** 2) / 2,
        gradient,
    )
    for _ in range(5):
        assert "does not repeat" in solve(problem).stopping_criterion
    assert "does not repeat" in constrained(problem).stopping_criterion
    result = solve(problem, None, lambda k: 1 / (k + 10), max_iterations=1000)
    assert "max iterations" in result.stopping_criterion
    best = np.linalg.lstsq(matrix, target, rcond=None)[0]
    assert_allclose(result.point, best, atol=0.05)


@both
def test_a_stall_at_a_small_interior_answer_is_blamed_on_rounding(run, rng):
    covariance = 1e6 * np.corrcoef(rng.normal(size=(4, 12)))
    problem = sparse_problems.graphical_lasso(covariance, 1e5)
    result = run(problem, np.eye(4), min_gradient_norm=1e-20)
    assert "floating-point precision" in result.stopping_criterion


def test_a_run_that_is_short_of_time_blames_the_time(monkeypatch):
    clock, space = [0.0], Euclidean(30)
    curvatures = np.geomspace(1e-8, 1, 30)
    axes = np.linalg.qr(np.cos(np.arange(900.0) ** 2).reshape(30, 30))[0]

    def cost(x):
        # The last twentieth of the time lasts for many evaluations.
        clock[0] += 1 if clock[0] < 96 else 1e-3
        return curvatures @ (axes @ x - 1) ** 2 / 2

    monkeypatch.setattr(time, "time", lambda: clock[0])
    g = smooth(space, cost, lambda x: curvatures * (axes @ x - 1) @ axes)
    term = terms.Constraint(space, np.ones(30), lower=0, upper=0)
    result = constrained(ProximalProblem(g, term), np.zeros(30), max_time=100)
    assert "max time" in result.stopping_criterion
