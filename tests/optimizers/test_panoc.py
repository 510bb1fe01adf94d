"""Badly conditioned problems finish, with nothing to tune."""

import autograd.numpy as anp
import numpy as np
import problems
import pymanopt
import pytest
import sparse_problems
from numpy.testing import assert_allclose
from pymanopt import manifolds
from pymanopt.manifolds import Euclidean, Product
from sklearn import datasets
from support import (
    SPD,
    cloud,
    differentiated,
    dist,
    every_manifold,
    flat,
    lasso,
    smooth,
    solve,
)

from pymanopt_prox import (
    AugmentedLagrangian,
    BacktrackingStepSize,
    FrechetProblem,
    ProjectedGradient,
    ProximalGradient,
    ProximalProblem,
    terms,
)
from pymanopt_prox.optimizers.steps.direction import DefaultDirection


def standardised(matrix, target):
    return (matrix - matrix.mean(0)) / matrix.std(0), target - target.mean()


CANCER = datasets.load_breast_cancer(return_X_y=True)
DIABETES = datasets.load_diabetes(return_X_y=True, scaled=False)


@pytest.mark.parametrize(
    ("data", "weight", "minimum", "evaluations"),
    [
        (DIABETES, 1.0, 1551.158451621, 143),
        (datasets.load_wine(return_X_y=True), 0.01, 0.048395651, 1533),
        (standardised(*CANCER), 0.001, 0.028562992, 280),
        (CANCER, 0.01, 0.053245248, 6315),
    ],
)
@pytest.mark.parametrize("own", [False, True])
def test_a_lasso_on_real_data(data, weight, minimum, evaluations, own):
    problem = sparse_problems.lasso(*data, weight)
    if own:
        term = problem.nonsmooth
        problem = ProximalProblem(
            problem.smooth, term.__call__, prox=term.prox
        )
    result = solve(problem, np.zeros(data[0].shape[1]))
    assert result.converged
    assert result.cost_evaluations <= evaluations * (2 if own else 1)
    assert result.cost == pytest.approx(minimum, abs=1e-9)
    w, gradient = result.point, problem.smooth.euclidean_gradient(result.point)
    excess = abs(gradient + weight * np.sign(w)) - weight * (w == 0)
    assert np.linalg.norm(excess.clip(0)) <= result.gradient_norm + 1e-9


@pytest.mark.parametrize(
    ("n", "minimum", "evaluations"),
    [(128, 0.651348668, 81), (512, 1.136123969, 237)],
)
def test_one_compressed_mode(n, minimum, evaluations):
    problem = sparse_problems.compressed_modes(n, weight=0.15)
    results = [solve(problem) for _ in range(5)]
    assert all(r.converged and np.mean(r.point == 0) > 0.5 for r in results)
    assert min(r.cost for r in results) == pytest.approx(minimum, abs=1e-8)
    assert np.median([r.cost_evaluations for r in results]) <= evaluations


@every_manifold
@pytest.mark.parametrize("with_term", [False, True])
def test_every_manifold(manifold, with_term):
    anchor, start, *points = cloud(manifold, 5)
    g = FrechetProblem(manifold, points)
    pull = terms.SquaredDistance(manifold, anchor)
    tilt = FrechetProblem(manifold, [anchor])

    # Near its minimisers this is far stiffer across a sphere than along it.
    problem = smooth(
        manifold,
        lambda *p: g.cost(point(p)) + 1e4 * (pull(point(p)) - 0.02) ** 2,
        riemannian_gradient=lambda *p: (
            g.riemannian_gradient(point(p))
            + 2e4
            * (pull(point(p)) - 0.02)
            * tilt.riemannian_gradient(point(p))
        ),
    )

    def point(parts):
        return parts[0] if len(parts) == 1 else list(parts)

    if with_term:
        problem = ProximalProblem(
            problem, terms.Distance(manifold, start, 0.02)
        )
    result = solve(problem, start, log_verbosity=1)
    assert result.converged and result.cost_evaluations < 600
    assert max(result.log["iterations"]["cost"]) <= problem.cost(start)
    again = solve(problem, result.point, acceleration=False)
    assert dist(manifold, again.point, result.point) < 1e-5


@pytest.mark.parametrize("rule", [0.5, BacktrackingStepSize()])
def test_an_explicit_rule_is_left_alone(rule):
    problem, _ = lasso(condition=100)
    default, plain = (
        solve(problem, np.ones(6), rule, acceleration=on)
        for on in (None, False)
    )
    assert default.iterations == plain.iterations > 100
    assert (default.point == plain.point).all()


def test_acceleration_does_not_slow_the_default_rule():
    instances = [problems.log_det(4, seed) for seed in range(10)]
    plain, default, eager = (
        sum(
            solve(i.problem, i.start, acceleration=on).cost_evaluations
            for i in instances
        )
        for on in (False, None, True)
    )
    assert max(default, eager) <= plain


def diagonal_problem(preconditioner):
    manifold, sizes = Euclidean(50), np.geomspace(1, 1e6, 50)
    decorate = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(
        manifold,
        decorate(lambda x: sizes @ (x - 1) ** 2 / 2),
        euclidean_gradient=decorate(lambda x: sizes * (x - 1)),
        preconditioner=lambda x, vector: preconditioner(vector, sizes),
    )


@pytest.mark.parametrize("factor", [1.0, 1e-3])
def test_the_preconditioner_is_used(factor):
    problem = diagonal_problem(lambda vector, sizes: factor * vector / sizes)
    result = solve(problem)
    assert result.converged and result.cost_evaluations <= 30
    assert_allclose(result.point, 1, atol=1e-7)
    result = solve(
        ProximalProblem(problem, terms.L1Norm(problem.manifold, 5.0))
    )
    assert result.converged and result.cost_evaluations <= 100
    assert_allclose(
        result.point, (1 - 5 / np.geomspace(1, 1e6, 50)).clip(0), 1e-6
    )


def test_an_unused_preconditioner_is_warned_of():
    g = diagonal_problem(np.divide)
    ball = terms.GeodesicBall(g.manifold, np.zeros(50), 1)
    options = {"verbosity": 0, "max_iterations": 0}
    for optimizer, problem in [
        (ProximalGradient(1e-6, **options), g),
        (ProximalGradient(acceleration=False, **options), g),
        (ProximalGradient(**options), ProximalProblem(g, ball)),
        (ProjectedGradient(**options), g),
        (AugmentedLagrangian(**options), g),
    ]:
        with pytest.warns(RuntimeWarning, match="preconditioner is ignored"):
            optimizer.run(problem)


@pytest.mark.parametrize("size", [1e-6, 1e-4, 1.0, 1e4])
@pytest.mark.parametrize("with_term", [False, True])
def test_factors_in_different_units(size, with_term, rng):
    manifold = Product([Euclidean(3), SPD(3)])
    data = size * (rng.normal(size=(200, 3)) @ rng.normal(size=(3, 3)) + 2)

    def cost(mean, covariance):
        centred = data - mean
        scatter = centred.T @ centred / len(data)
        spread = anp.trace(anp.linalg.solve(covariance, scatter))
        return (anp.linalg.slogdet(covariance)[1] + spread) / 2

    problem = differentiated(manifold, cost)
    if with_term:
        box = terms.Box(Euclidean(3), -100 * size, 100 * size)
        problem = ProximalProblem(
            problem, terms.Separable(manifold, [box, None])
        )
    result = solve(problem)
    assert result.converged and result.cost_evaluations <= 2000
    assert_allclose(result.point[0], data.mean(0), atol=1e-5 * size)
    assert dist(SPD(3), result.point[1], np.cov(data.T, bias=True)) < 1e-5


@pytest.mark.parametrize("limit", [20, 50])
def test_a_limit_in_a_series_loses_little(limit):
    problem = sparse_problems.compressed_modes(64, 4)
    start = problem.manifold.random_point()
    result = solve(problem, start, max_cost_evaluations=limit)
    assert result.cost_evaluations <= limit and result.cost < 1.8
    assert result.cost == problem.cost(result.point)


@pytest.mark.parametrize(
    "manifold",
    [
        manifolds.Stiefel(6, 3),
        manifolds.Stiefel(4, 2, k=2),
        manifolds.Elliptope(6, 3),
        manifolds.FixedRankEmbedded(6, 5, 2),
        Product(
            [manifolds.FixedRankEmbedded(4, 3, 2), manifolds.Stiefel(3, 2)]
        ),
    ],
    ids=str,
)
@pytest.mark.parametrize("rule", [None, 0.05])
def test_a_retraction_is_enough_without_a_term(manifold, rule):
    def embed(*parts):
        if len(parts) >= 3:
            product = parts[0] * parts[1] @ parts[2]
            return anp.concatenate(
                [anp.ravel(x) for x in (product, *parts[3:])]
            )
        if isinstance(manifold, manifolds.Elliptope):
            return anp.ravel(parts[0] @ parts[0].T)
        return anp.ravel(parts[0])

    def arrays(point):
        return (
            [point]
            if isinstance(point, np.ndarray)
            else [a for part in point for a in arrays(part)]
        )

    target = embed(*arrays(manifold.random_point()))
    problem = differentiated(
        manifold, lambda *p: anp.sum((embed(*p) - target) ** 2)
    )
    result = solve(problem, None, rule)
    assert result.converged and np.isfinite(flat(result.point)).all()
    assert_allclose(embed(*arrays(result.point)), target, atol=1e-6)


def test_an_inexact_prox_does_not_hold_a_run_in_a_cycle(monkeypatch):
    """Its residual can promise too much, and end each series at once."""
    is_final = DefaultDirection._is_final
    monkeypatch.setattr(
        DefaultDirection,
        "_is_final",
        lambda self, at, residual, norm: is_final(
            self, at, residual, norm / 1e4
        ),
    )
    problem = sparse_problems.compressed_modes(128, 4)
    for seed in range(3):
        start = sparse_problems.random_frame(
            np.random.default_rng(seed), 128, 4
        )
        result = solve(problem, start)
        assert result.converged and result.iterations < 25
