"""Neither a heavy term nor its kinks mislead the scales of a run."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean
from support import constrained, smooth

from pymanopt_prox import ProximalProblem, terms

SIZE = 40
SIGNALS = Euclidean(SIZE)
DIFFERENCES = np.diff(np.eye(SIZE), axis=0)


def noisy_steps(seed):
    rng = np.random.default_rng(seed)
    levels = rng.normal(size=4).repeat(SIZE // 4)
    return levels + 0.3 * rng.normal(size=SIZE)


def deviations(matrix, target=None, weight=1.0):
    rows, columns = matrix.shape
    norm = terms.L1Norm(Euclidean(rows), weight)
    return terms.Composed(Euclidean(columns), norm, matrix, target=target)


def least_deviations(matrix, target):
    zeros = np.zeros(matrix.shape[1])
    dual = scipy.optimize.linprog(
        target, A_eq=matrix.T, b_eq=zeros, bounds=(-1, 1)
    )
    return -dual.fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("weight", [1, 100, 1e4])
def test_the_fused_lasso(weight, seed):
    signal = noisy_steps(seed)
    g = smooth(
        SIGNALS, lambda x: np.sum((x - signal) ** 2) / 2, lambda x: x - signal
    )
    term = deviations(DIFFERENCES, weight=weight)
    result = constrained(ProximalProblem(g, term))
    dual = scipy.optimize.lsq_linear(
        DIFFERENCES.T, signal, (-weight, weight), "bvls"
    )
    assert result.converged, result.stopping_criterion
    assert_allclose(result.point, signal - dual.x @ DIFFERENCES, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("weight", [1, 30])
def test_total_variation_with_absolute_deviations(weight, seed):
    signal, identity = noisy_steps(seed), np.eye(SIZE)
    term = deviations(identity, signal) + deviations(DIFFERENCES, None, weight)
    result = constrained(ProximalProblem(SIGNALS, term))
    best = least_deviations(
        np.r_[identity, weight * DIFFERENCES], np.pad(signal, (0, SIZE - 1))
    )
    assert result.converged, result.stopping_criterion
    assert result.cost == pytest.approx(best, rel=1e-5)


def test_entries_at_a_kink_do_not_pass_for_other_units():
    """A metric fitted to them takes nearly four times the evaluations."""
    counts = []
    for seed in range(8):
        fit = deviations(np.eye(SIZE), noisy_steps(seed))
        problem = ProximalProblem(SIGNALS, fit + deviations(DIFFERENCES))
        counts.append(constrained(problem).cost_evaluations)
    assert np.mean(counts) < 120


def test_a_huge_weight_flattens_an_image(rng):
    manifold, image = Euclidean(10, 10), rng.normal(size=(10, 10))
    g = smooth(
        manifold, lambda x: np.sum((x - image) ** 2) / 2, lambda x: x - image
    )
    term = terms.TotalVariation(manifold, (10, 10), 1e5)
    result = constrained(ProximalProblem(g, term), image)
    assert result.converged, result.stopping_criterion
    assert_allclose(result.point, image.mean(), atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_an_idle_constraint_does_not_hide_the_units_of_a_map(seed):
    rng, manifold = np.random.default_rng(seed), Euclidean(5)
    matrix = rng.normal(size=(40, 5))
    target = matrix @ rng.normal(size=5) + rng.laplace(size=40)
    units = 10 ** rng.uniform(-10, 5, 5)
    idle = terms.Constraint(manifold, np.eye(5), upper=1e3 / units.min())
    term = deviations(matrix * units, target) + idle
    result = constrained(ProximalProblem(manifold, term), np.zeros(5))
    assert result.converged, result.stopping_criterion
    assert result.cost == pytest.approx(least_deviations(matrix, target))
