"""Stopping, log, printing and callback, for every optimizer."""

import concurrent.futures
import itertools
import math
import pickle
import threading
import time

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import scaled
from pymanopt.manifolds import Euclidean, Sphere
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult
from support import METHODS, cloud, every_rule, lasso, smooth, solve

from pymanopt_prox import (
    AugmentedLagrangian,
    BacktrackingStepSize,
    CyclicProximalPoint,
    FrechetProblem,
    Hyperboloid,
    ProjectedGradient,
    ProximalGradient,
    ProximalProblem,
    terms,
)

OPTIMIZERS = {
    **METHODS,
    "cyclic": CyclicProximalPoint,
    "multipliers": AugmentedLagrangian,
}
every_optimizer = pytest.mark.parametrize(
    "build", OPTIMIZERS.values(), ids=OPTIMIZERS
)
LOG_KEYS = {
    "iteration",
    "time",
    "point",
    "cost",
    "gradient_norm",
    "gradient_mapping_norm",
    "step_size",
    "cost_evaluations",
}


@pytest.fixture
def problem(request):
    manifold = Hyperboloid(3)
    points = cloud(manifold, 4, radius=3.0)
    term = terms.GeodesicBall(manifold, points[0], 1.0)
    if "multipliers" in request.node.name:
        center, term = term.center, term + terms.Distance(manifold, points[1])
        term.center = center
    return ProximalProblem(FrechetProblem(manifold, points), term)


@every_optimizer
def test_the_log_runs_from_the_start_to_the_result(build, problem):
    optimizer = build(verbosity=0, log_verbosity=1, max_time=50)
    start = problem.nonsmooth.center
    result = optimizer.run(problem, initial_point=start)
    assert isinstance(optimizer, Optimizer)
    assert isinstance(result, OptimizerResult)
    assert result.converged
    log = result.log["iterations"]
    assert log.keys() == LOG_KEYS
    assert {len(values) for values in log.values()} == {result.iterations + 1}
    assert log["iteration"] == list(range(result.iterations + 1))
    assert_array_equal(log["point"][0], start)
    for key in LOG_KEYS - {"iteration", "time"}:
        assert_array_equal(log[key][-1], getattr(result, key))
    assert log["cost"] == [problem.cost(point) for point in log["point"]]
    assert result.log["stopping_criteria"]["max_time"] == 50


def test_the_defaults_are_the_papers(problem):
    assert solve(problem).log["stopping_criteria"] == {
        "max_time": 1000,
        "max_iterations": 5000,
        "min_gradient_norm": 1e-7,
        "min_step_size": 0,
        "max_cost_evaluations": math.inf,
        "min_gradient_mapping_norm": 0,
        "min_cost_change": 0,
    }


@every_optimizer
@pytest.mark.parametrize("verbosity", [0, 1, 2, 3])
@pytest.mark.parametrize("limit", [0, 2, math.inf])
def test_printing(build, problem, verbosity, limit, capsys):
    result = build(verbosity=verbosity, max_iterations=limit).run(problem)
    assert result.converged == (limit == math.inf)
    assert result.converged or result.iterations == limit
    lines = capsys.readouterr().out.splitlines()
    assert (result.stopping_criterion in lines) == (verbosity > 0)
    assert bool(lines) == (verbosity > 0)
    rows = [line for line in lines if line[:1].isdigit()]
    assert len(rows) == (result.iterations + 1 if verbosity > 1 else 0)


@every_optimizer
@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"max_iterations": 1}, "max iterations"),
        ({"max_time": 0}, "max time"),
        ({"max_cost_evaluations": 2}, "max cost evals"),
        ({"min_step_size": 100}, "min step_size"),
        ({"callback": lambda result: True}, "callback"),
    ],
)
def test_a_limit_is_not_convergence(build, problem, limit, words):
    result = build(verbosity=0, **limit).run(problem)
    assert not result.converged
    assert words in result.stopping_criterion
    assert result.iterations <= 1
    assert result.cost == problem.cost(result.point)


@every_optimizer
def test_a_tolerance_met_on_the_last_allowed_step_counts(build, problem):
    full = build(verbosity=0).run(problem)
    for limit in (
        {"max_iterations": full.iterations},
        {"max_cost_evaluations": full.cost_evaluations},
        {"callback": lambda result: result.iterations == full.iterations},
    ):
        assert build(verbosity=0, **limit).run(problem).converged


def counted_quadratic(calls, delay=0.0):
    def cost(x):
        calls["cost"] += 1
        time.sleep(delay)
        return 1e6 * x[0] ** 2 + x[1] ** 2

    def gradient(x):
        calls["gradient"] += 1
        return np.array([2e6, 2]) * x

    return smooth(Euclidean(2), cost, gradient)


@pytest.mark.parametrize(
    "name", ["default", "backtracking", "accelerated", "projected"]
)
@pytest.mark.parametrize("limit", [1, 2, 5, 30])
def test_evaluations_are_counted_and_limited_inside_a_search(name, limit):
    calls = {"cost": 0, "gradient": 0}
    optimizer = OPTIMIZERS[name](
        verbosity=0, max_cost_evaluations=limit, min_gradient_norm=0
    )
    result = optimizer.run(counted_quadratic(calls), initial_point=[1e-3, 1])
    assert result.cost_evaluations == calls["cost"] <= limit
    assert result.gradient_evaluations == calls["gradient"]


def test_the_time_limit_holds_inside_a_search():
    calls = {"cost": 0, "gradient": 0}
    rule = BacktrackingStepSize(contraction_factor=0.999)
    result = solve(counted_quadratic(calls, 0.01), [1, 1], rule, max_time=0.05)
    assert "max time" in result.stopping_criterion
    assert result.iterations == 0
    assert calls["cost"] <= 6


@every_optimizer
def test_the_callback_gets_each_result_so_far(build, problem):
    seen = []
    result = build(verbosity=0, callback=seen.append).run(problem)
    assert [r.iterations for r in seen] == list(range(1, len(seen) + 1))
    assert [r.converged for r in seen] == [False] * (len(seen) - 1) + [True]
    assert_array_equal(seen[-1].point, result.point)
    assert seen[0].cost == problem.cost(seen[0].point)


@every_optimizer
def test_an_error_in_the_callback_is_not_swallowed(build, problem):
    with pytest.raises(RuntimeError, match="callback"):
        build(verbosity=0, callback=lambda result: 1 / 0).run(problem)


@every_optimizer
def test_a_second_run_is_the_same_and_results_pickle(build, problem):
    optimizer = build(verbosity=0, log_verbosity=1)
    first = optimizer.run(problem)
    second = pickle.loads(pickle.dumps(optimizer.run(problem)))
    assert_array_equal(first.point, second.point)
    assert first.cost_evaluations == second.cost_evaluations
    assert first.log["iterations"]["cost"] == second.log["iterations"]["cost"]


def test_a_result_pickles_whatever_functions_the_run_had(problem):
    result = solve(problem, None, lambda k: 0.2, callback=lambda result: None)
    assert pickle.loads(pickle.dumps(result)).cost == result.cost


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("min_gradient_mapping_norm", "min gradient mapping norm"),
        ("min_cost_change", "min cost change"),
    ],
)
def test_the_other_tolerances(name, words):
    problem, _ = lasso()
    options = {name: 1e-5, "min_gradient_norm": 0, "log_verbosity": 1}
    result = solve(problem, np.ones(6), 1.0, **options)
    assert result.converged and words in result.stopping_criterion
    log = result.log["iterations"]
    measures = {
        "min_cost_change": abs(np.diff(log["cost"])),
        "min_gradient_mapping_norm": np.linalg.norm(
            np.diff(log["point"], axis=0), axis=1
        ),
    }[name]
    assert measures[-1] < 1e-5 <= measures[:-1].min()


@every_rule
def test_the_certificate_bounds_the_distance_to_the_minimiser(rule):
    problem, solution = lasso(condition=10)
    log = solve(problem, np.ones(6), rule, log_verbosity=1).log["iterations"]
    for point, certificate in zip(log["point"][1:], log["gradient_norm"][1:]):
        assert np.linalg.norm(point - solution) <= 10 * certificate + 1e-14


@every_rule
def test_a_plain_problem_reports_its_gradient_norm(rule):
    weights = np.array([1.0, 2.0, 3.0]) / 2
    problem = smooth(
        Sphere(3), lambda x: weights @ x**2, lambda x: 2 * weights * x
    )
    result = solve(problem, None, rule)
    gradient = problem.riemannian_gradient(result.point)
    assert result.converged
    assert result.gradient_norm == pytest.approx(np.linalg.norm(gradient))
    assert result.cost == pytest.approx(0.5, abs=1e-13)


@pytest.mark.parametrize("decorated", [False, True])
def test_a_function_with_its_prox(decorated):
    problem, solution = lasso()

    def penalty(x):
        return 0.05 * abs(x).sum()

    def prox(x, step_size):
        x -= np.clip(x, -0.05 * step_size, 0.05 * step_size)
        return x

    if decorated:
        penalty = pymanopt.function.numpy(problem.manifold)(penalty)
    own = ProximalProblem(problem.smooth, penalty, prox=prox)
    result = solve(own, min_gradient_norm=1e-13)
    assert result.converged
    assert_allclose(result.point, solution, atol=1e-12)
    assert own.cost(solution) == pytest.approx(problem.cost(solution))


@pytest.mark.parametrize(
    "optimizer",
    [
        pymanopt.optimizers.SteepestDescent,
        pymanopt.optimizers.ConjugateGradient,
        pymanopt.optimizers.TrustRegions,
    ],
)
def test_pymanopt_optimizers_never_drop_the_term(optimizer, problem):
    with pytest.raises(TypeError, match="ProximalGradient"):
        optimizer(verbosity=0).run(problem)


def test_the_callers_random_state_is_left_alone(problem):
    state = np.random.get_state()[1].copy()
    solve(problem)
    assert_array_equal(np.random.get_state()[1], state)


def test_a_slow_cost_is_reported_within_an_iteration(monkeypatch, capsys):
    ticks = itertools.count()
    monkeypatch.setattr(time, "time", lambda: float(next(ticks)))
    problem, _ = lasso(condition=1e4)
    optimizer = ProximalGradient(max_time=np.inf, log_verbosity=1)
    result = optimizer.run(problem, initial_point=np.ones(6))
    lines = capsys.readouterr().out.splitlines()
    counts = [
        int(line.split()[-1]) for line in lines if line.strip()[:1].isdigit()
    ]
    assert np.diff(counts).max() <= 2 and len(counts) > result.iterations + 1
    logged = result.log["iterations"]["cost_evaluations"]
    assert len(logged) == result.iterations + 1
    assert logged[-1] == result.cost_evaluations


every_class = pytest.mark.parametrize(
    "kind",
    [
        ProximalGradient,
        ProjectedGradient,
        CyclicProximalPoint,
        AugmentedLagrangian,
    ],
    ids=["default", "projected", "cyclic", "multipliers"],
)


@every_class
def test_a_subclass_has_pymanopts_hooks(kind, problem):
    class Own(kind):
        def _check_stopping_criterion(self, **measures):
            if measures["iteration"] == 1:
                return "Enough."
            return super()._check_stopping_criterion(**measures)

        def _add_log_entry(self, **entry):
            super()._add_log_entry(**entry, twice=2 * entry["iteration"])

        def _return_result(self, **fields):
            result = super()._return_result(**fields)
            result.label = "mine"
            return result

    result = Own(verbosity=0, log_verbosity=1).run(problem)
    assert result.stopping_criterion == "Enough." and not result.converged
    assert result.log["iterations"]["twice"] == [0, 2]
    assert result.label == "mine" and result.iterations == 1
    limited = Own(verbosity=0, max_iterations=0).run(problem)
    assert "max iterations" in limited.stopping_criterion


def test_a_hook_that_defers_to_its_parent_changes_no_verdict():
    seen = []

    class Watching(ProximalGradient):
        def _check_stopping_criterion(self, **measures):
            seen.append(measures["gradient_norm"])
            return super()._check_stopping_criterion(**measures)

    class Older(ProximalGradient):
        def _check_stopping_criterion(
            self, *, start_time, iteration, step_size, cost_evaluations
        ):
            return None

    problem, solution = lasso()
    for kind in Watching, Older:
        result = kind(verbosity=0).run(scaled(problem, 1e-9))
        assert result.converged
        assert_allclose(result.point, solution, atol=1e-6)
    assert min(seen) < 1e-9


@every_class
def test_threads_may_share_an_optimizer(kind):
    manifold, barrier = Hyperboloid(3), threading.Barrier(2, timeout=60)

    class Meeting(kind):
        """Both runs begin, and end, at the same time."""

        def _initialize_log(self, **parameters):
            super()._initialize_log(**parameters)
            barrier.wait()

        def _return_result(self, **fields):
            barrier.wait()
            return super()._return_result(**fields)

    problems = [FrechetProblem(manifold, cloud(manifold)) for _ in range(2)]
    options = {"verbosity": 0, "log_verbosity": 1, "max_iterations": 20}
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        results = list(pool.map(Meeting(**options).run, problems))
    for problem, result in zip(problems, results):
        alone = kind(**options).run(problem)
        assert_array_equal(result.point, alone.point)
        assert (
            result.log["iterations"]["cost"] == alone.log["iterations"]["cost"]
        )
