"""An exception loses no work, and a domain error is only a long step."""

import math
import time

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import Euclidean
from support import METHODS, WeightedPlane, lasso, smooth, solve

from pymanopt_prox import (
    AugmentedLagrangian,
    BacktrackingStepSize,
    CyclicProximalPoint,
    FrechetProblem,
    ProjectedGradient,
    ProximalGradient,
    ProximalProblem,
    terms,
)

LINE = Euclidean(1)


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
@pytest.mark.parametrize("error", [KeyboardInterrupt, KeyError])
def test_the_last_result_outlives_an_exception(method, error):
    g, seen = lasso(condition=100)[0].smooth, []

    def cost(x):
        if len(seen) == 2:
            raise error
        return g.cost(x)

    optimizer = method(verbosity=0, callback=seen.append)
    assert optimizer.last_result is None
    with pytest.raises(error):
        optimizer.run(smooth(g.manifold, cost, g.euclidean_gradient))
    kept = optimizer.last_result
    assert_array_equal(kept.point, seen[-1].point)
    assert not kept.converged and error.__name__ in kept.stopping_criterion
    assert optimizer.run(g) is optimizer.last_result


def test_the_multipliers_outlive_an_exception():
    g, seen = lasso()[0].smooth, []

    def cost(x):
        if len(seen) == 2:
            raise KeyboardInterrupt
        return g.cost(x)

    problem = ProximalProblem(
        smooth(g.manifold, cost, g.euclidean_gradient),
        terms.Constraint(g.manifold, np.ones(6), lower=9),
    )
    optimizer = AugmentedLagrangian(verbosity=0, callback=seen.append)
    with pytest.raises(KeyboardInterrupt):
        optimizer.run(problem)
    assert optimizer.last_result.multipliers == seen[-1].multipliers


class InvalidArgumentError(Exception):
    """Named like the error of TensorFlow's Cholesky factorisation."""


def foreign_log(x):
    if x <= 0:
        raise InvalidArgumentError
    return math.log(x)


@pytest.mark.parametrize(
    "log",
    [math.log, foreign_log, lambda x: scipy.linalg.det([[np.log(x)]])],
)
@pytest.mark.parametrize(
    "optimizer",
    [
        ProximalGradient(verbosity=0),
        ProximalGradient(BacktrackingStepSize(), verbosity=0),
        ProjectedGradient(verbosity=0),
        AugmentedLagrangian(verbosity=0),
    ],
)
def test_a_domain_error_rejects_the_step(log, optimizer):
    problem = smooth(
        LINE, lambda x: 10 * x[0] - log(x[0]), lambda x: 10 - 1 / x
    )
    result = optimizer.run(problem, initial_point=[0.5])
    assert result.converged
    assert_allclose(result.point, 0.1, atol=1e-7)


@pytest.mark.parametrize("rule", [None, 1.0])
def test_a_run_that_cannot_go_on_quotes_the_error(rule):
    problem = smooth(
        LINE, lambda x: x[0] + 0 * math.sqrt(x[0]), lambda x: x**0
    )
    message = solve(problem, [0.5], rule).stopping_criterion
    assert "ValueError" in message
    assert ("default" in message) == (rule is not None)
    with pytest.raises(ValueError, match="math domain error|nonnegative"):
        solve(problem, [-1.0], rule)


@pytest.mark.parametrize(
    "method", [ProximalGradient, ProjectedGradient, CyclicProximalPoint]
)
@pytest.mark.parametrize("first", [0, 2])
def test_a_bug_in_the_schedule_reaches_the_user(method, first):
    problem = FrechetProblem(LINE, [[1], [3]])
    optimizer = method(lambda k: 0.1 / abs(k - first), verbosity=0)
    with pytest.raises(ZeroDivisionError):
        optimizer.run(problem, initial_point=[0])
    assert optimizer.last_result.iterations == first


@pytest.mark.parametrize(("seconds", "has_cost"), [(300, False), (1500, True)])
def test_the_time_limit_holds_inside_a_pass(seconds, has_cost, monkeypatch):
    clock = [0]

    class Slow(WeightedPlane):
        def log(self, point, other):
            clock[0] += 1
            return other - point

    problem = FrechetProblem(Slow(), np.random.normal(size=(1000, 2)))
    monkeypatch.setattr(time, "time", lambda: clock[0])
    result = solve(problem, [5, 5], max_time=seconds, log_verbosity=1)
    assert (
        "max time" in result.stopping_criterion and result.time < seconds + 50
    )
    assert math.isfinite(result.cost) == has_cost
    assert_array_equal(result.point, [5, 5])
