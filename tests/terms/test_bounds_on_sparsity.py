"""``L1Ball``, ``Simplex`` and ``Cardinality`` in whole problems."""

import itertools

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt import manifolds
from pymanopt.manifolds import Euclidean, Oblique, Sphere, Stiefel
from support import (
    SPD,
    constrained,
    differentiated,
    random_point,
    solve,
)

from pymanopt_prox import FrechetProblem, ProximalProblem, terms

both = pytest.mark.parametrize("run", [solve, constrained])


def linear(manifold, slopes):
    return differentiated(
        manifold, lambda x: -anp.real(anp.sum(anp.conj(slopes) * x))
    )


def best_unit_vector(slopes, radius):
    """Shrink and normalise, with the threshold found by bisection."""

    def unit(threshold):
        shrunk = np.maximum(abs(slopes) - threshold, 0) * slopes / abs(slopes)
        return shrunk / np.linalg.norm(shrunk)

    top = np.sort(abs(slopes))[-2]
    return unit(
        scipy.optimize.brentq(lambda t: abs(unit(t)).sum() - radius, 0, top)
    )


@both
def test_the_ball_on_the_sphere(run):
    sphere = Sphere(3)
    g = linear(sphere, np.array([3, 2, 0.5]))
    for _ in range(10):
        # The set is six islands, and a run stays on that of its start.
        start = np.sort(abs(random_point(sphere)))[::-1]
        result = run(ProximalProblem(g, terms.L1Ball(sphere, 1.2)), start)
        assert result.converged and result.point[2] == 0
        assert result.cost == pytest.approx(-3.3741657, abs=1e-7)
        assert_allclose(result.point, [0.9741657, 0.2258343, 0], atol=1e-6)


@both
@pytest.mark.parametrize("radius", [1.01, 2.0, 4.0])
def test_the_ball_for_each_column(run, radius, rng):
    manifold, slopes = Oblique(50, 3), rng.normal(size=(50, 3))
    term = terms.L1Ball(manifold, radius, axis=0)
    start = slopes / np.linalg.norm(slopes, axis=0)
    result = run(ProximalProblem(linear(manifold, slopes), term), start)
    expected = np.array([best_unit_vector(c, radius) for c in slopes.T]).T
    assert result.converged and term(result.point) == 0
    assert_allclose(result.point, expected, atol=1e-6)
    assert_array_equal(result.point == 0, expected == 0)


@both
def test_the_radius_one_leaves_the_axes(run):
    sphere, slopes = Sphere(3), np.array([3, 2, 0.5])
    problem = ProximalProblem(linear(sphere, slopes), terms.L1Ball(sphere, 1))
    result = run(problem, slopes / np.linalg.norm(slopes))
    assert result.converged
    assert_allclose(result.point, [1, 0, 0], atol=1e-7)


def test_the_ball_on_stiefel_is_a_penalty_with_its_multiplier(rng):
    manifold, data = Stiefel(12, 2), rng.normal(size=(20, 12))
    g = differentiated(manifold, lambda x: -anp.sum((data @ x) ** 2))
    penalised = solve(ProximalProblem(g, terms.L1Norm(manifold, 8))).point
    ball = terms.L1Ball(manifold, abs(penalised).sum())
    start = manifold.retraction(
        penalised, 0.01 * manifold.random_tangent_vector(penalised)
    )
    result = solve(ProximalProblem(g, ball), start)
    assert result.converged
    assert_allclose(result.point, penalised, atol=1e-6)


@pytest.mark.parametrize("units", [0, 3, 6])
def test_least_squares_on_the_simplex(units, rng):
    data = rng.normal(size=(30, 8)) * np.logspace(-units, units, 8)
    space, target = Euclidean(8), rng.normal(size=30)
    g = differentiated(space, lambda x: anp.sum((data @ x - target) ** 2))
    result = solve(ProximalProblem(g, terms.Simplex(space, 2.0)), np.ones(8))
    # On the simplex the residual is linear in x, and NNLS finds its direction.
    rows = np.vstack([data - target[:, None] / 2, np.ones(8)])
    expected = scipy.optimize.nnls(rows, np.eye(31)[-1])[0]
    expected *= 2 / expected.sum()
    assert result.converged
    assert result.cost == pytest.approx(g.cost(expected), rel=1e-9)
    assert_array_equal(result.point == 0, expected == 0)


@pytest.mark.parametrize("axis", [0, 1])
def test_each_sum_along_an_axis_is_projected_by_itself(axis, rng):
    point = rng.normal(size=(4, 4)) * [0.01, 1, 1, 1e9]
    for kind in terms.L1Ball, terms.Simplex:
        term, one = kind(Euclidean(4, 4), 0.5, axis), kind(Euclidean(4), 0.5)
        found = term.prox(point, 1.0)
        assert term(found) == 0
        assert_array_equal(
            found, np.apply_along_axis(one.prox, axis, point, 1)
        )


@pytest.mark.parametrize("manifold", [Euclidean(6), Sphere(6)], ids=str)
def test_cardinality_agrees_with_enumeration(manifold, rng):
    point, candidates = random_point(manifold), []
    for support in itertools.combinations(range(6), 2):
        kept = point * np.isin(range(6), support)
        size = np.linalg.norm(kept) if isinstance(manifold, Sphere) else 1
        candidates.append(kept / size)
    best = min(candidates, key=lambda other: manifold.dist(point, other))
    term = terms.Cardinality(manifold, 2)
    assert_allclose(term.prox(point, 1.0), best)
    result = solve(ProximalProblem(FrechetProblem(manifold, [point]), term))
    assert result.converged
    assert_allclose(result.point, best, atol=1e-7)


def test_a_sparse_eigenvector_is_exact_on_its_support(rng):
    sphere, data = Sphere(30), rng.normal(size=(40, 30))
    g = differentiated(sphere, lambda x: -anp.sum((data @ x) ** 2))
    result = solve(ProximalProblem(g, terms.Cardinality(sphere, 5)))
    columns = data[:, result.point != 0]
    assert result.converged and columns.shape[1] == 5
    assert -result.cost == pytest.approx(np.linalg.norm(columns, 2) ** 2)


def test_a_kink_in_a_constraint_is_suspected():
    sphere = Sphere(3)
    term = terms.Constraint(
        sphere,
        lambda x: abs(x).sum(),
        upper=1.2,
        adjoint=lambda x, weight: weight * np.sign(x),
    )
    problem = ProximalProblem(linear(sphere, np.array([3, 2, 0.5])), term)
    result = constrained(problem, np.ones(3) / 3**0.5)
    assert not result.converged
    assert "kink" in result.stopping_criterion
    assert "L1Ball" in result.stopping_criterion


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: terms.L1Ball(Sphere(3), 0.9), "infeasible.*at least 1"),
        (lambda: terms.L1Ball(Stiefel(4, 2), 1.9), "infeasible.*at least 2"),
        (lambda: terms.L1Ball(Oblique(4, 2), 0.9, axis=0), "infeasible"),
        (lambda: terms.L1Ball(Euclidean(3), -1), "'radius'"),
        (lambda: terms.Simplex(Euclidean(3), axis=1), "'axis'"),
        (lambda: terms.Simplex(manifolds.ComplexEuclidean(3)), "real"),
        (lambda: terms.Cardinality(Stiefel(4, 2), 1), "Cardinality.*Stiefel"),
        (lambda: terms.Cardinality(SPD(2), 1), "Cardinality works on"),
        (lambda: terms.Cardinality(Oblique(4, 2), 3), "axis=0"),
        (lambda: terms.Cardinality(Sphere(3), 0), "'count'"),
        (lambda: 2 * terms.L1Norm(Sphere(3)), "'weight'"),
        (lambda: np.float64(2) * terms.L1Norm(Sphere(3)), "'weight'"),
    ],
)
def test_what_is_wrong_is_named(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()
