"""The paper's four problems, judged by closed forms and by residuals."""

import numpy as np
import problems
import pytest
import residuals
from numpy.testing import assert_allclose
from pymanopt.manifolds import PoincareBall
from support import solve

from pymanopt_prox import (
    CyclicProximalPoint,
    FrechetProblem,
    Hyperboloid,
    ProjectedGradient,
    ProximalProblem,
    terms,
)

MEANS = [problems.sphere_mean, problems.sparse_mean, problems.constrained_mean]
every_rule = pytest.mark.parametrize(
    "rule", ["constant", "function", "backtracking", "default"]
)


def run(instance, rule, tolerance=1e-10, **options):
    def schedule(iteration):
        return instance.constant * (1 - 0.5 / (iteration + 1))

    result = solve(
        instance.problem,
        instance.start,
        {**instance.rules(), "function": schedule}[rule],
        min_gradient_norm=tolerance,
        max_iterations=100_000,
        **options,
    )
    assert result.converged, result.stopping_criterion
    return result


def residual(instance, point):
    """Return the optimality residual of one of the three means."""
    term, points = instance.problem.nonsmooth, instance.points
    if isinstance(term, terms.Distance):
        return residuals.sphere_mean(point, points, term.anchor, term.weight)
    if isinstance(term, terms.L1Norm):
        return residuals.sparse_mean(point, points, term.weight)
    return residuals.constrained_mean(point, points, term.center, term.radius)


@every_rule
@pytest.mark.parametrize("n", [2, 3])
def test_log_det_matches_its_closed_form(n, rule):
    instance = problems.log_det(n, seed=0)
    # The paper's bound on L holds far beyond the path, and is slow to match.
    level = np.linalg.slogdet(instance.start)[1]
    instance.constant = 1 / (12 * n * level**2)
    point, cost = problems.log_det_solution(instance.problem.nonsmooth)
    result = run(instance, rule, 5e-12)
    assert abs(result.cost - cost) < 1e-11
    assert_allclose(result.point, point, rtol=0, atol=1e-11)


@every_rule
def test_log_det_stops_exactly_on_a_strong_anchor(rule):
    instance = problems.log_det(2, seed=0, weight=50.0)
    anchor = instance.problem.nonsmooth.anchor
    assert (
        problems.log_det_solution(instance.problem.nonsmooth)[0] == anchor
    ).all()
    assert (run(instance, rule).point == anchor).all()


@every_rule
@pytest.mark.parametrize("n", [2, 100, 5000])
def test_sphere_mean(n, rule):
    instance = problems.sphere_mean(n, seed=0)
    assert residual(instance, run(instance, rule).point) < 1.01e-10


@every_rule
@pytest.mark.parametrize("weight", [0.1, 1.0])
@pytest.mark.parametrize("n", [2, 10, 100, 500])
def test_sparse_mean(n, weight, rule):
    instance = problems.sparse_mean(n, 0, weight)
    assert residual(instance, run(instance, rule).point) < 1.01e-10


@every_rule
@pytest.mark.parametrize("n", [2, 10, 200, 500])
def test_constrained_mean(n, rule):
    instance = problems.constrained_mean(n, seed=0)
    assert residual(instance, run(instance, rule).point) < 1.01e-10


def test_the_residuals_notice_a_wrong_point():
    for build in MEANS:
        instance = build(10, 0)
        rough = run(instance, "constant", 1e-4)
        found = residual(instance, rough.point)
        assert 1e-5 < found <= rough.gradient_norm * (1 + 1e-6)


@pytest.mark.parametrize("tolerance", [1e-7, 1e-11])
@pytest.mark.parametrize("weight", [0.1, 0.5, 1.0])
def test_backtracking_does_not_collapse(weight, tolerance):
    for seed in range(3):
        instance = problems.sparse_mean(500, seed, weight)
        result = run(instance, "backtracking", tolerance, log_verbosity=1)
        assert result.cost_evaluations < 150
        shortest = min(result.log["iterations"]["step_size"][1:])
        assert shortest >= 0.8 * instance.constant


@pytest.mark.parametrize(("n", "weight"), [(2, 1.0), (10, 0.5), (100, 0.1)])
def test_the_ball_and_the_hyperboloid_share_their_sparse_mean(n, weight, rng):
    center = problems.hyperbolic_point(rng, n)
    points = problems.hyperbolic_points(center, rng.normal(size=(200, n)) / 2)
    on_hyperboloid, on_ball = (
        solve(
            ProximalProblem(
                FrechetProblem(manifold, data), terms.L1Norm(manifold, weight)
            ),
            min_gradient_norm=1e-12,
        )
        for manifold, data in [
            (Hyperboloid(n), points),
            (PoincareBall(n), Hyperboloid.to_poincare(points)),
        ]
    )
    assert on_hyperboloid.converged and on_ball.converged
    image = Hyperboloid.to_poincare(on_hyperboloid.point)
    assert_allclose(on_ball.point, image, atol=1e-12)
    assert on_ball.cost == pytest.approx(on_hyperboloid.cost, abs=1e-12)
    assert ((on_ball.point == 0) == (image == 0)).all()
    assert (image == 0).any()


@pytest.mark.parametrize(
    ("build", "sizes", "target"),
    [
        (problems.log_det, [2, 3, 4, 5], 35),
        (problems.sphere_mean, [100, 500], 7),
        (problems.sparse_mean, [2, 10, 100, 500], 14),
        (problems.constrained_mean, [2, 20, 200], 8),
    ],
)
def test_the_default_rule_needs_few_evaluations(build, sizes, target):
    for n in sizes:
        instances = [build(n, seed) for seed in range(4)]

        def count(change, factor, instances=instances):
            results = [
                solve(
                    change(i.problem), i.start, min_gradient_norm=factor * 1e-7
                )
                for i in instances
            ]
            assert all(result.converged for result in results)
            return np.mean([result.cost_evaluations for result in results])

        plain = count(lambda problem: problem, 1.0)
        assert plain <= target
        for factor in (1e-8, 1e8):
            assert (
                count(lambda p, f=factor: problems.scaled(p, f), factor)
                <= 2 * plain
            )


@pytest.mark.parametrize(
    ("n", "printed"), [(2, 151), (10, 71), (100, 36), (500, 31)]
)
def test_constant_step_counts_are_near_the_papers(n, printed):
    counts = [
        run(
            problems.sparse_mean(n, seed),
            "constant",
            tolerance=0,
            min_gradient_mapping_norm=1e-7,
        ).iterations
        for seed in range(10)
    ]
    assert printed / 2 <= np.mean(counts) <= 2 * printed


@pytest.mark.parametrize("n", [2, 10, 200])
@pytest.mark.parametrize("build", MEANS)
def test_all_methods_reach_the_same_objective(build, n):
    instance = build(n, 0, count=30)
    costs = [run(instance, rule, 1e-7).cost for rule in instance.rules()]
    arguments = {"problem": instance.problem, "initial_point": instance.start}
    if build is problems.constrained_mean:
        result = ProjectedGradient(verbosity=0).run(**arguments)
        assert result.converged
        costs.append(result.cost)
    assert np.ptp(costs) < 1e-10
    cyclic = CyclicProximalPoint(verbosity=0).run(**arguments)
    assert 0 <= cyclic.cost - min(costs) + 1e-12 < 1e-3
