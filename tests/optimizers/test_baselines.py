"""What is particular to CyclicProximalPoint and ProjectedGradient."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean
from support import cloud, dist, every_manifold, lasso, smooth, solve

from pymanopt_prox import (
    CyclicProximalPoint,
    FrechetProblem,
    ProjectedGradient,
    ProximalProblem,
    terms,
)


def test_a_cycle_takes_the_summands_in_turn_with_harmonic_steps():
    line, data, weights = Euclidean(1), [1.0, 4.0], [0.25, 0.75]
    problem = ProximalProblem(
        FrechetProblem(line, np.c_[data], weights),
        terms.L1Norm(line, 0.1) + terms.SquaredDistance(line, [2.0], 0.5),
    )
    optimizer = CyclicProximalPoint(verbosity=0, max_iterations=3)
    result = optimizer.run(problem, initial_point=[3.0])
    x = 3.0
    for step in (1, 1 / 2, 1 / 3):
        for target, weight in zip(data, weights):
            x = (x + step * weight * target) / (1 + step * weight)
        x = (x - 0.1 * step + step * 0.5 * 2.0) / (1 + step * 0.5)
    assert result.point[0] == pytest.approx(x, abs=1e-14)
    assert result.gradient_norm is None


@every_manifold
def test_both_agree_with_the_proximal_gradient_method(manifold):
    center, *points = cloud(manifold, 3)
    problem = ProximalProblem(
        FrechetProblem(manifold, points),
        terms.GeodesicBall(manifold, center, 0.05),
    )
    best = solve(problem, min_gradient_norm=1e-12)
    optimizer = ProjectedGradient(verbosity=0, min_gradient_norm=1e-11)
    projected = optimizer.run(problem)
    assert projected.converged
    assert dist(manifold, projected.point, best.point) < 1e-10
    cyclic = CyclicProximalPoint(verbosity=0, max_iterations=50).run(problem)
    assert cyclic.cost == pytest.approx(best.cost, abs=1e-3)


@pytest.mark.parametrize(("target", "solution"), [(1.2, 0.2), (0.9, 0)])
def test_long_steps_that_hold_the_point_on_a_kink(target, solution):
    line = Euclidean(1)
    problem = ProximalProblem(
        FrechetProblem(line, [[target]]), terms.L1Norm(line)
    )
    result = CyclicProximalPoint(verbosity=0).run(problem, initial_point=[0])
    assert result.converged
    assert result.cost - problem.cost([solution]) < 1e-3


def test_the_cyclic_method_needs_a_sum():
    with pytest.raises(TypeError, match="FrechetProblem.*ProximalGradient"):
        CyclicProximalPoint().run(lasso()[0])


def test_the_cyclic_method_does_not_converge_between_disjoint_sets():
    line = Euclidean(1)
    sets = terms.GeodesicBall(line, [0], 1) + terms.GeodesicBall(line, [5], 1)
    optimizer = CyclicProximalPoint(verbosity=0, max_iterations=20)
    result = optimizer.run(ProximalProblem(line, sets))
    assert not result.converged and result.cost == math.inf


def test_projected_gradient_needs_a_set():
    problem, _ = lasso()
    term = problem.nonsmooth
    wrapped = ProximalProblem(
        problem.smooth, lambda x: term(x), prox=term.prox
    )
    for candidate in (problem, wrapped):
        with pytest.raises(TypeError, match="to be a set"):
            ProjectedGradient(verbosity=0).run(candidate)


@pytest.mark.parametrize("step_size", [0.1, 1.0, 100.0, lambda k: 1 + k % 3])
def test_projected_gradient_with_a_users_set(step_size):
    target, curvatures = np.array([-2, 0.5, 3]), np.array([1.0, 5.0, 2.0])
    problem = ProximalProblem(
        smooth(
            Euclidean(3),
            lambda x: curvatures @ (x - target) ** 2 / 2,
            lambda x: curvatures * (x - target),
        ),
        lambda x: 0.0 if abs(x).max() <= 1 else math.inf,
        prox=lambda x, step_size: x.clip(-1, 1),
    )
    optimizer = ProjectedGradient(
        step_size, verbosity=0, log_verbosity=1, min_gradient_norm=1e-12
    )
    result = optimizer.run(problem, initial_point=[5, 5, 5])
    assert result.converged and result.gradient_mapping_norm < 1e-12
    assert_allclose(result.point, [-1, 0.5, 1], atol=1e-9)
    assert np.diff(result.log["iterations"]["cost"]).max() < 1e-14
