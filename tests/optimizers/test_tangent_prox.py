"""Convex functions of the coordinates, taken in the tangent space."""

import numpy as np
import pytest
import residuals
import scipy.linalg
import sparse_problems
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt import manifolds
from pymanopt.manifolds import Euclidean, Product, Sphere, Stiefel
from sklearn import covariance, datasets
from support import SPD, constrained, flat, smooth, solve

from pymanopt_prox import (
    BacktrackingStepSize,
    ProximalProblem,
    frechet_mean,
    terms,
)


def assert_stationary(problem, result):
    point, weight = result.point, problem.nonsmooth.weight
    assert result.converged, result.stopping_criterion
    assert abs(point.T @ point - np.eye(point.shape[1])).max() < 1e-12
    gradient = problem.smooth.euclidean_gradient(point)
    residual = residuals.sparse_frame(point, gradient, weight)
    assert residual <= result.gradient_norm + 1e-12 and (point == 0).any()


@pytest.mark.parametrize(
    ("n", "r", "minimum", "evaluations", "runs"),
    [
        (64, 4, 1.423917, 236, 7),
        (128, 4, 1.884677, 215, 7),
        (256, 4, 2.489353, 506, 3),
        (512, 4, 3.285780, 1136, 1),
        (256, 8, 4.979713, 1316, 1),
    ],
)
def test_compressed_modes(n, r, minimum, evaluations, runs):
    problem = sparse_problems.compressed_modes(n, r)
    results = [solve(problem) for _ in range(runs)]
    for result in results:
        assert_stationary(problem, result)
    assert min(r.cost for r in results) == pytest.approx(minimum, abs=2e-4)
    assert np.median([r.cost_evaluations for r in results]) <= evaluations


def test_sparse_pca(rng):
    costs = []
    for _ in range(10):
        data, start = sparse_problems.pca_data(rng, 500)
        problem = sparse_problems.sparse_pca(data)
        result = solve(problem, start)
        assert_stationary(problem, result)
        costs.append(result.cost)
    assert np.mean(costs) == pytest.approx(-20.3, abs=0.7)


def test_many_columns(rng):
    data, start = sparse_problems.pca_data(rng, 100, 20)
    problem = sparse_problems.sparse_pca(data, 20, 0.5)
    assert_stationary(problem, solve(problem, start))


@pytest.mark.parametrize(
    ("load", "minimum", "zeros"),
    [
        (datasets.load_wine, sparse_problems.WINE, 70),
        (datasets.load_breast_cancer, sparse_problems.BREAST_CANCER, 568),
    ],
)
# In old versions, the reference doubts its own last digits.
@pytest.mark.filterwarnings("ignore:graphical_lasso. did not converge")
def test_the_graphical_lasso(load, minimum, zeros):
    correlations = np.corrcoef(load().data.T)
    result = solve(sparse_problems.graphical_lasso(correlations))
    _, expected = covariance.graphical_lasso(
        correlations, 0.1, tol=1e-12, enet_tol=1e-13, max_iter=2000
    )
    assert result.converged and result.cost == pytest.approx(minimum, abs=1e-9)
    assert_allclose(result.point, expected, atol=1e-6)
    assert_array_equal(result.point == 0, expected == 0)
    assert (result.point == 0).sum() == zeros


class ElasticNet(terms.Term):
    def __call__(self, point):
        return 0.3 * abs(point).sum() + 0.1 * np.sum(point**2)

    def prox(self, point, step_size):
        cut = point.clip(-0.3 * step_size, 0.3 * step_size)
        return (point - cut) / (1 + 0.2 * step_size)


SPACES = {
    "Stiefel": Stiefel(7, 3),
    "Stiefel k": Stiefel(5, 2, k=2),
    "SO": manifolds.SpecialOrthogonalGroup(4),
    "Sphere": Sphere(4, 3),
    "Oblique": manifolds.Oblique(5, 3),
    "Euclidean": Euclidean(4, 3),
    "Symmetric": manifolds.Symmetric(4),
    "SPD": SPD(4),
    "SPD k": SPD(3, k=2),
}
TERMS = {
    "l1": lambda m, p: terms.L1Norm(m, 0.3),
    "weights": lambda m, p: terms.L1Norm(m, np.random.rand(*p.shape) / 2),
    "groups": lambda m, p: terms.GroupNorm(m, 0.5),
    "nuclear": lambda m, p: terms.NuclearNorm(m, 0.3),
    "largest": lambda m, p: terms.Maximum(m, 0.5),
    "box": lambda m, p: terms.Box(m, p - 0.15, p + 0.1),
    "own": lambda m, p: terms.Composed(m, ElasticNet(Euclidean(*p.shape))),
}


def nearness(manifold, target):
    return smooth(
        manifold,
        lambda x: np.sum((x - target) ** 2),
        lambda x: 2 * (x - target),
    )


def split(term, shape):
    """Return the same term, so that only multipliers can take it."""
    manifold, space = term.manifold, Euclidean(*shape)
    inner = getattr(term, "term", None)
    if inner is None:
        names = {"weight", "lower", "upper"} & vars(term).keys()
        inner = type(term)(space, **{n: getattr(term, n) for n in names})
    return terms.Composed(manifold, inner, lambda x: x, adjoint=lambda x, w: w)


@pytest.mark.parametrize("kind", TERMS)
@pytest.mark.parametrize("name", SPACES)
def test_every_term_on_every_manifold(name, kind):
    manifold = SPACES[name]
    center = manifold.random_point()
    g = nearness(manifold, center + 0.2 * np.random.normal(size=center.shape))
    term = TERMS[kind](manifold, center)
    problem = ProximalProblem(g, term)
    result = solve(problem)
    assert result.converged, result.stopping_criterion
    assert (
        result.cost == problem.cost(result.point) and term(result.point) < 99
    )
    if not name.startswith(("SPD", "Euclid", "Symm")):
        retracted = manifold.retraction(
            result.point, manifold.zero_vector(result.point)
        )
        assert_allclose(retracted, result.point, atol=1e-12)
    other = constrained(
        ProximalProblem(g, split(term, center.shape)), result.point
    )
    assert other.converged and other.cost == pytest.approx(
        result.cost, abs=1e-6
    )


@pytest.mark.parametrize(
    "options",
    [
        {"acceleration": False},
        {"step_size": 0.1},
        {"step_size": 0.1, "acceleration": True},
        {"step_size": BacktrackingStepSize()},
    ],
    ids=str,
)
def test_other_step_rules(options, rng):
    manifold = Stiefel(10, 3)
    g = nearness(manifold, manifold.random_point())
    problem = ProximalProblem(g, terms.L1Norm(manifold, 0.3))
    assert_stationary(problem, solve(problem, **options))


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("with_cost", [False, True])
def test_units(scale, with_cost, rng):
    manifold, target = Stiefel(10, 3), with_cost * rng.normal(size=(10, 3))
    start = manifold.random_point()

    def run(scale):
        g = smooth(
            manifold,
            lambda x: -scale * np.vdot(target, x),
            lambda x: -scale * target,
        )
        term = terms.L1Norm(manifold, 0.4 * scale)
        return solve(ProximalProblem(g, term), start)

    result = run(scale)
    assert result.converged
    assert result.cost / scale == pytest.approx(run(1.0).cost)
    assert not with_cost or np.allclose(
        result.point, run(1.0).point, atol=1e-6
    )


def test_a_product_takes_each_factor_in_its_own_way():
    factors = [Stiefel(6, 2), Sphere(4), SPD(3), Euclidean(2), Stiefel(3, 2)]
    manifold = Product(factors)
    targets = manifold.random_point()
    parts = [terms.L1Norm(factor, 0.3) for factor in factors[:3]]
    parts += [terms.NonNegative(factors[3]), None]
    g = smooth(
        manifold,
        lambda *p: np.sum((flat(p) - flat(targets)) ** 2),
        lambda *p: [2 * (x - y) for x, y in zip(p, targets)],
    )
    result = solve(
        ProximalProblem(g, terms.Separable(manifold, parts)), targets
    )
    assert result.converged
    for factor, target, term, found in zip(
        factors, targets, parts, result.point
    ):
        alone = nearness(factor, target)
        alone = ProximalProblem(alone, term) if term else alone
        expected = solve(alone, target).point
        assert_allclose(found, expected, atol=1e-6)
        assert_array_equal(found == 0, expected == 0)


@pytest.mark.parametrize("manifold", [Stiefel(8, 3), SPD(3)], ids=str)
def test_nonnegative_from_a_random_start(manifold, rng):
    for _ in range(5):
        target = manifold.random_point()
        g = nearness(manifold, target)
        result = solve(ProximalProblem(g, terms.NonNegative(manifold)))
        assert result.converged and result.point.min() >= 0


@pytest.mark.parametrize(
    ("manifold", "upper"),
    [(Stiefel(5, 2), 0.1), (Sphere(4), 0.1), (SPD(2), -1)],
)
def test_a_box_that_misses_the_manifold(manifold, upper):
    g = nearness(manifold, manifold.random_point())
    box = terms.Box(manifold, -2 * abs(upper), upper)
    result = solve(ProximalProblem(g, box))
    assert not result.converged and "no solution" in result.stopping_criterion
    assert np.isfinite(result.cost) and result.constraint_violation > 0


def test_a_sparse_mean_of_covariances(rng):
    points = [np.cov(rng.normal(size=(4, 30))) for _ in range(5)]
    term = terms.L1Norm(SPD(4), 0.05 * (1 - np.eye(4)))
    result = frechet_mean(SPD(4), points, penalty=term)
    point = result.point
    inverse_root = scipy.linalg.fractional_matrix_power(point, -0.5)
    logs = [scipy.linalg.logm(inverse_root @ q @ inverse_root) for q in points]
    gradient = -inverse_root @ np.mean(logs, 0) @ inverse_root
    excess = abs(gradient + term.weight * np.sign(point))
    assert (
        (excess - term.weight * (point == 0)).max() < 1e-6 < (point == 0).sum()
    )


def test_a_prox_that_has_no_closed_form_says_so():
    term = terms.L1Norm(Stiefel(3, 2))
    with pytest.raises(TypeError, match="closed form"):
        term.prox(np.eye(3, 2), 1.0)
