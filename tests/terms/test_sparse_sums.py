"""Groups of any size, penalties that level off, and sums with a joint prox."""

import itertools

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.integrate
import sparse_problems
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import (
    ComplexEuclidean,
    Euclidean,
    Grassmann,
    PoincareBall,
    Product,
    Sphere,
    Stiefel,
    Symmetric,
)
from support import SPD, constrained, differentiated, smooth, solve

from pymanopt_prox import (
    CyclicProximalPoint,
    FrechetProblem,
    Hyperboloid,
    ProximalProblem,
    frechet_mean,
    terms,
)
from pymanopt_prox.diagnostics import check_prox
from pymanopt_prox.terms.base import summands_of

SPACE, LABELS = Euclidean(8), np.array([7, 7, 2, 5, 5, 5, 2, 9])
both = pytest.mark.parametrize("run", [solve, constrained])
either_order = pytest.mark.parametrize("order", [1, -1])


def regression(matrix, target):
    return smooth(
        Euclidean(matrix.shape[1]),
        lambda x: np.sum((matrix @ x - target) ** 2) / 2,
        lambda x: (matrix @ x - target) @ matrix,
    )


@pytest.fixture
def g(rng):
    matrix = rng.normal(size=(40, 8)) / 40**0.5
    target = matrix @ [2, 0, 0, -1, 0, 3, 0, 0] + 0.03 * rng.normal(size=40)
    return regression(matrix, target)


def solved(run, g, term, start=None):
    result = run(ProximalProblem(g, term), start)
    assert result.converged, result.stopping_criterion
    return result


@both
@pytest.mark.parametrize("labels", [LABELS, list("ccabbbad")])
def test_groups_of_any_size_meet_their_conditions(run, g, labels):
    weights = np.array([0.5, 0.2, 0.3, 0.0])
    x = solved(run, g, terms.GroupNorm(SPACE, weights, groups=labels)).point
    assert_array_equal(x == 0, LABELS == 2)
    for label, weight in zip([2, 5, 7, 9], weights):
        own, slopes = (
            x[LABELS == label],
            g.euclidean_gradient(x)[LABELS == label],
        )
        if own.any():
            assert_allclose(
                slopes, -weight * own / np.linalg.norm(own), atol=1e-7
            )
        else:
            assert np.linalg.norm(slopes) < weight


@pytest.mark.parametrize("manifold", [Stiefel(6, 2), Grassmann(6, 2)], ids=str)
def test_rows_as_labels_or_with_weights_on_frames(manifold, rng):
    matrix, weights = (
        np.cov(rng.normal(size=(6, 20))),
        np.r_[0, 0, 0.1, 3, 3, 3],
    )
    g = differentiated(manifold, lambda x: -anp.trace(x.T @ matrix @ x))
    rows = terms.GroupNorm(manifold, weights)
    labelled = terms.GroupNorm(manifold, weights, groups=np.arange(6)[:, None])
    a, b = (solved(constrained, g, h, np.eye(6, 2)) for h in (rows, labelled))
    assert a.cost == pytest.approx(b.cost)
    assert abs(b.point[3:]).max() <= (
        0 if isinstance(manifold, Stiefel) else 1e-7
    )


def slopes_of(term, x):
    if isinstance(term, terms.MCP):
        return np.maximum(term.weight - abs(x) / term.gamma, 0)
    slopes = (term.gamma * term.weight - abs(x)) / (term.gamma - 1)
    return slopes.clip(0, term.weight)


folded = pytest.mark.parametrize("kind", [terms.MCP, terms.SCAD])


@folded
@pytest.mark.parametrize("step_size", [0.1, 2.0, 2.7, 3.0, 10.0])
def test_a_folded_prox_is_the_best_of_a_fine_grid(kind, step_size):
    grid, points = np.linspace(0, 6, 6001), np.linspace(-5, 5, 41)
    term = kind(Euclidean(41), 0.9)
    values = scipy.integrate.cumulative_trapezoid(
        slopes_of(term, grid), grid, initial=0
    )
    least = (values + (grid - abs(points)[:, None]) ** 2 / 2 / step_size).min(
        1
    )
    found = term.prox(points, step_size)
    cost = term(found) + np.sum((found - points) ** 2) / 2 / step_size
    assert cost == pytest.approx(least.sum(), abs=1e-4)


@both
@folded
def test_a_folded_penalty_leaves_large_coefficients_unbiased(run, kind, g):
    term = kind(SPACE, 0.15)
    result = solved(run, g, term, np.zeros(8))
    x, slopes = result.point, g.euclidean_gradient(result.point)
    assert_array_equal(np.flatnonzero(x), [0, 3, 5])
    assert abs(slopes[x != 0]).max() < 1e-7 and abs(slopes).max() < 0.15
    assert result.cost == pytest.approx(g.cost(x) + term(x))


@both
@folded
def test_a_folded_penalty_on_stiefel_has_a_true_certificate(run, kind, rng):
    data, start = sparse_problems.pca_data(rng, 40, 3)
    g = sparse_problems.sparse_pca(data, 3).smooth
    term = kind(g.manifold, 0.1, 2.5)
    x = solved(run, g, term, start).point
    # Some symmetric multiplier must cancel the slopes of all free entries.
    slopes = g.euclidean_gradient(x) + slopes_of(term, x) * np.sign(x)
    basis = [
        np.outer(a, b) + np.outer(b, a)
        for a, b in itertools.combinations_with_replacement(np.eye(3), 2)
    ]
    normals = np.array([x @ own for own in basis])
    fit = np.linalg.lstsq(normals[:, x != 0].T, -slopes[x != 0], rcond=None)[0]
    residual = slopes + np.tensordot(fit, normals, 1)
    assert (x == 0).any() and abs(residual[x != 0]).max() < 1e-6
    assert abs(residual).max() <= 0.1 + 1e-6


@folded
@pytest.mark.parametrize(
    "manifold",
    [ComplexEuclidean(4), Symmetric(3), Sphere(5), Hyperboloid(4), SPD(3)],
    ids=str,
)
def test_a_folded_penalty_tends_to_the_l1_norm(kind, manifold):
    points = [manifold.random_point() for _ in range(3)]
    lasso, found = (
        frechet_mean(
            manifold, points, penalty=h, initial_point=points[0]
        ).point
        for h in (terms.L1Norm(manifold, 0.2), kind(manifold, 0.2, 1e7))
    )
    assert_allclose(found, lasso, atol=1e-5)
    assert_array_equal(found == 0, lasso == 0)


def test_a_folded_penalty_on_a_factor_in_a_cycle_and_in_a_sum():
    data, plane = np.array([0.5, 2.0, -4.0]), Euclidean(3)
    term, firm = terms.MCP(plane), [0, 1.5, -4]
    pair = Product([Sphere(2), plane])
    mean = FrechetProblem(pair, [[[1, 0], data]])
    found = solved(solve, mean, terms.Separable(pair, [None, term])).point
    assert_allclose(found[1], firm, atol=1e-6)
    mean = FrechetProblem(plane, [data])
    cycle = CyclicProximalPoint(verbosity=0).run(ProximalProblem(mean, term))
    assert_allclose(cycle.point, firm, atol=0.02)
    found = solved(solve, mean, term + terms.NonNegative(plane)).point
    assert_allclose(found, [0, 1.5, 0], atol=1e-6)


SUMS = {
    "groups": [
        terms.L1Norm(SPACE, 0.1),
        terms.GroupNorm(SPACE, 0.1, groups=LABELS),
    ],
    "bounds": [terms.L1Norm(SPACE, 0.1), terms.Box(SPACE, -0.5, 2)],
    "simplex": [terms.Cardinality(SPACE, 2), terms.Simplex(SPACE, 4, axis=0)],
    "cone": [terms.Cardinality(SPACE, 2), terms.NonNegative(SPACE)],
}


@both
@either_order
@pytest.mark.parametrize("name", SUMS)
def test_a_joint_prox_keeps_all_zeros(run, order, name, g):
    parts = SUMS[name][::order]
    check_prox(sum(parts))
    result = solved(run, g, parts, np.ones(8))
    support = {"groups": [0, 3, 5], "bounds": [0, 1, 3, 5]}.get(name, [0, 5])
    assert_array_equal(np.flatnonzero(result.point), support)
    if run is constrained:
        x, multipliers = result.point, result.multipliers
        assert_allclose(sum(multipliers), -g.euclidean_gradient(x), atol=1e-6)
        for part, y in zip(parts, multipliers, strict=True):
            assert_allclose(part.prox(x + 1e-3 * y, 1e-3), x, atol=1e-9)


@both
@either_order
def test_equal_weights_do_not_trap_a_sparse_portfolio(run, order):
    space, risks = Euclidean(6), np.array([9.0, 9, 9, 1, 1, 1])
    g = differentiated(space, lambda w: risks @ w**2)
    parts = [terms.Cardinality(space, 3), terms.Simplex(space)][::order]
    assert solved(run, g, parts, np.full(6, 1 / 6)).cost == pytest.approx(
        1 / 3
    )


@both
@either_order
def test_few_nonnegative_entries_on_a_sphere(run, order):
    sphere, aim = Sphere(4), np.array([3.0, -9, 4, 1])
    parts = [terms.Cardinality(sphere, 2), terms.NonNegative(sphere)][::order]
    g = differentiated(sphere, lambda x: -aim @ x)
    found = solved(run, g, parts, np.array([0.6, -0.6, 0.5, 0.03**0.5])).point
    assert_allclose(found, [0.6, 0, 0.8, 0], rtol=1e-6)


@both
@pytest.mark.parametrize("seed", range(6))
def test_the_best_subset_in_any_units(run, seed):
    rng = np.random.default_rng(seed)
    matrix, units = rng.normal(size=(40, 6)), np.geomspace(1e-5, 1e5, 6)
    target = matrix @ rng.permutation(
        [1, -2, 1.5, 0, 0, 0]
    ) + 0.15 * rng.normal(size=40)
    least = min(
        np.linalg.lstsq(matrix[:, columns], target, rcond=None)[1][0] / 2
        for columns in itertools.combinations(range(6), 3)
    )
    g = regression(matrix * units, target)
    for start in (None, np.zeros(6)):
        result = solved(run, g, terms.Cardinality(g.manifold, 3), start)
        assert result.cost == pytest.approx(least)


@both
def test_a_flat_prox_on_stiefel_is_sent_to_composed(run):
    class Own(terms.Term):
        def __call__(self, point):
            return abs(point).sum()

        def prox(self, point, step_size):
            return point - point.clip(-step_size, step_size)

    manifold = Stiefel(4, 2)
    with pytest.raises(TypeError, match="Composed"):
        run(ProximalProblem(manifold, Own(manifold)))
    term = terms.Composed(manifold, Own(Euclidean(4, 2)))
    assert solved(run, manifold, term).cost == pytest.approx(2)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: terms.GroupNorm(SPACE, groups=[0, 1]), "'groups' has shape"),
        (lambda: terms.GroupNorm(SPACE, groups=np.full(8, np.nan)), "NaN"),
        (lambda: terms.GroupNorm(SPACE, [1, 2], groups=LABELS), "each group"),
        (lambda: terms.GroupNorm(Euclidean(3, 2), [1, 2]), "each group"),
        (lambda: terms.GroupNorm(Euclidean(2, 2), [1, -2]), "negative"),
        (lambda: terms.GroupNorm(Grassmann(3, 2), groups=[0, 1]), "rows"),
        (lambda: terms.MCP(SPACE, gamma=0), "'gamma'"),
        (lambda: terms.SCAD(SPACE, gamma=2), "'gamma'"),
        (lambda: terms.SCAD(SPACE, [1, 2]), "'weight'"),
        (lambda: terms.MCP(PoincareBall(2)), "Hyperboloid"),
    ],
)
def test_bad_input(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()


@pytest.mark.parametrize("kind", [terms.Simplex, terms.L1Ball])
def test_the_derivative_of_a_prox_follows_unequal_steps(kind, rng):
    (summand,) = summands_of(kind(Euclidean(6), 2.0))
    convex, steps = summand.convex, rng.uniform(0.1, 10, 6)
    array, vector = rng.uniform(0.4, 0.6, 6), rng.normal(size=6)
    result = convex.prox(array, steps)
    change = (convex.prox(array + 1e-6 * vector, steps) - result) / 1e-6
    derivative = convex.derivative(array, result, steps)
    assert_allclose(derivative(vector), change, atol=1e-8)
