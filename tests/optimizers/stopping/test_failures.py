"""A failing run is honest, ends soon, and loses nothing."""

import numpy as np
import problems
import pytest
from numpy.testing import assert_array_equal
from pymanopt.manifolds import Euclidean, Sphere
from support import MANIFOLDS, METHODS, SPD, cloud, flat, lasso, smooth, solve

from pymanopt_prox import (
    CyclicProximalPoint,
    FrechetProblem,
    Hyperboloid,
    ProximalGradient,
    ProximalProblem,
    terms,
)

every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
some_manifolds = pytest.mark.parametrize(
    "name", ["Euclidean", "Sphere", "Hyperboloid", "SPD"]
)


def assert_fails(method, problem, start, words, within=200, **options):
    optimizer = method(verbosity=0, log_verbosity=1, **options)
    result = optimizer.run(problem, initial_point=start)
    assert not result.converged
    assert any(
        word in result.stopping_criterion for word in words.split("|")
    ), result.stopping_criterion
    assert result.iterations <= within
    log = result.log["iterations"]
    assert {len(values) for values in log.values()} == {result.iterations + 1}
    assert_array_equal(flat(log["point"][-1]), flat(result.point))
    assert np.isfinite(flat(log["point"])).all()
    assert np.isfinite(log["cost"]).all()
    return result


def altered(name, cost=None, gradient=None, with_set=False):
    """Return a mean with changed values, and a start."""
    manifold = MANIFOLDS[name]
    start, *points = cloud(manifold, radius=0.7)
    g = FrechetProblem(manifold, points)
    problem = smooth(
        manifold,
        lambda p: (cost or float)(g.cost(p)),
        riemannian_gradient=lambda p: (gradient or np.array)(
            g.riemannian_gradient(p)
        ),
    )
    if with_set:
        problem = ProximalProblem(
            problem, terms.GeodesicBall(manifold, start, 0.3)
        )
    return problem, start


@every_method
@some_manifolds
@pytest.mark.parametrize("with_set", [False, True])
def test_a_gradient_with_the_wrong_sign(method, name, with_set):
    problem, start = altered(name, gradient=np.negative, with_set=with_set)
    assert_fails(method, problem, start, "check_gradient", within=30)


@every_method
def test_a_gradient_that_forgets_a_part(method):
    problem = smooth(
        Euclidean(3), lambda x: x @ x / 2 + x.sum(), lambda x: 0.7 * x
    )
    assert_fails(method, problem, [1, 2, 3], "check_gradient")


class Fuse:
    """Multiplies values by a factor, once a callback has seen two steps."""

    def __init__(self, factor):
        self.factor, self.blown = factor, False

    def callback(self, result):
        self.blown = result.iterations >= 2

    def __call__(self, value):
        return self.factor * value if self.blown else value


@every_method
@pytest.mark.parametrize("name", ["Sphere", "Hyperboloid", "SPD"])
@pytest.mark.parametrize("part", ["cost", "gradient"])
def test_nan_midway(method, name, part):
    fuse = Fuse(np.nan)
    problem, start = altered(name, **{part: fuse})
    result = assert_fails(
        method, problem, start, "NaN", callback=fuse.callback
    )
    assert result.iterations == 2
    assert result.cost < result.log["iterations"]["cost"][0]
    assert result.cost_evaluations < 100


@pytest.mark.parametrize("method", [*METHODS.values(), CyclicProximalPoint])
@pytest.mark.parametrize(
    ("factor", "words"), [(np.nan, "NaN"), (2.0, "not on")]
)
def test_a_prox_that_breaks_midway(method, factor, words):
    start, *points = cloud(Sphere(3), radius=1.0)
    fuse = Fuse(factor)
    problem = ProximalProblem(
        FrechetProblem(Sphere(3), points),
        lambda point: 0.0,
        prox=lambda point, step_size: fuse(point),
    )
    result = assert_fails(
        method, problem, start, words, callback=fuse.callback
    )
    assert result.iterations in (2, 3)


def test_a_schedule_that_breaks_midway():
    def method(**options):
        return ProximalGradient(lambda k: 1 - k / 2, **options)

    assert (
        assert_fails(method, lasso()[0], np.ones(6), "step_size(2)").iterations
        == 2
    )


@some_manifolds
@pytest.mark.parametrize("step_size", [2.5, 10, 1e3, 1e300])
def test_a_constant_step_that_diverges(name, step_size):
    def method(**options):
        return ProximalGradient(step_size, **options)

    problem, start = altered(name)
    assert_fails(method, problem, start, "step size", within=400)


UNBOUNDED = {
    "linear": (
        smooth(Euclidean(2), lambda x: x.sum(), lambda x: np.ones(2)),
        [0, 0],
    ),
    "concave": (
        smooth(Euclidean(2), lambda x: -x @ x, lambda x: -2 * x),
        [1, 2],
    ),
    "log det": (
        smooth(
            SPD(2),
            lambda x: np.linalg.slogdet(x)[1],
            lambda x: np.linalg.inv(x),
        ),
        np.eye(2),
    ),
    "height": (
        smooth(
            Hyperboloid(2), lambda x: -x[-1], lambda x: np.array([0, 0, -1.0])
        ),
        [0.75, 0, 1.25],
    ),
}


@every_method
@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_unbounded_problem(method, name):
    assert_fails(method, *UNBOUNDED[name], "unbounded", within=1000)


@pytest.mark.parametrize("name", ["constant", "backtracking", "projected"])
def test_a_long_straight_way_is_not_taken_for_unbounded(name):
    problem = smooth(
        Euclidean(1), lambda x: np.hypot(1, x[0]), lambda x: x / np.hypot(1, x)
    )
    assert (
        METHODS[name](verbosity=0).run(problem, initial_point=[500]).converged
    )


@every_method
@some_manifolds
@pytest.mark.parametrize("with_set", [False, True])
@pytest.mark.parametrize("tolerance", [0, 1e-20])
def test_a_tolerance_below_the_rounding_floor(
    method, name, with_set, tolerance
):
    manifold = MANIFOLDS[name]
    start, *points = cloud(manifold, radius=0.7)
    problem = FrechetProblem(manifold, points)
    if with_set:
        problem = ProximalProblem(
            problem, terms.GeodesicBall(manifold, start, 0.1)
        )
    result = assert_fails(
        method,
        problem,
        start,
        "floating-point precision",
        min_gradient_norm=tolerance,
    )
    best = solve(problem, min_gradient_norm=1e-13).point
    assert abs(result.point - best).max() < 1e-12
    # The tolerance that the message proposes can be met.
    advice = float(result.stopping_criterion.split("about ")[1].split()[0])
    optimizer = method(verbosity=0, min_gradient_norm=advice)
    assert (
        advice < 1e-13
        and optimizer.run(problem, initial_point=start).converged
    )


def test_a_step_that_rounding_swallows_is_not_convergence():
    instance = problems.sparse_mean(10, 0, count=20)
    for tolerance in ({}, {"min_gradient_mapping_norm": 1e-7}):
        assert not solve(
            instance.problem, instance.start, 1e-30, **tolerance
        ).converged


@every_method
@some_manifolds
@pytest.mark.parametrize("with_set", [False, True])
def test_a_float32_cost(method, name, with_set):
    problem, start = altered(name, np.float32, np.float32, with_set)
    result = assert_fails(
        method, problem, start, "single precision", min_gradient_norm=1e-9
    )
    assert result.cost < result.log["iterations"]["cost"][0]


@every_method
def test_a_float32_cost_that_returns_python_floats(method, rng):
    matrix, target = rng.normal(size=(30, 4)) / 5, rng.normal(size=30)
    matrix, target = np.float32(matrix), np.float32(target)

    def residual(x):
        return matrix @ np.float32(x) - target

    problem = smooth(
        Euclidean(4),
        lambda x: float(residual(x) @ residual(x)) / 2,
        lambda x: np.float64(matrix.T @ residual(x)),
    )
    assert_fails(
        method, problem, np.ones(4), "precision", 400, min_gradient_norm=1e-10
    )


def test_a_users_error_is_not_swallowed():
    def gradient(x):
        return x if x[0] == 1 else {}["missing"]

    before = np.geterr()
    with pytest.raises(KeyError):
        solve(smooth(Euclidean(1), lambda x: x @ x / 2, gradient), [1])
    assert np.geterr() == before
