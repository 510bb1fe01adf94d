"""Functions of eigenvalues and singular values, and problems that use them."""

import itertools

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Stiefel, Symmetric
from support import SPD, autograd, constrained, differentiated, smooth, solve

from pymanopt_prox import ProximalProblem, terms
from pymanopt_prox.terms.base import summands_of
from pymanopt_prox.terms.convex import applied


def nearest(manifold, target):
    return smooth(
        manifold,
        lambda x: np.sum(abs(x - target) ** 2) / 2,
        lambda x: x - target,
    )


def unit_diagonal(manifold, unit=1.0):
    diagonal = autograd(manifold, lambda x: anp.diag(x))
    return terms.Constraint(manifold, diagonal, lower=unit, upper=unit)


HIGHAM = {
    0.1392814: np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]),
    2.27639995: 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1),
}


@pytest.mark.parametrize("least", HIGHAM)
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("space", [Symmetric, lambda n: Euclidean(n, n)])
def test_highams_nearest_correlation_matrices(least, unit, space):
    manifold = space(len(HIGHAM[least]))
    term = terms.EigenvalueBounds(manifold) + unit_diagonal(manifold, unit)
    problem = ProximalProblem(nearest(manifold, unit * HIGHAM[least]), term)
    result = constrained(problem, unit * manifold.random_point())
    assert result.converged
    # In a huge unit, the run goes on to the last digit.
    assert unit > 1 or result.cost_evaluations <= 150
    assert result.cost / unit**2 == pytest.approx(least, abs=3e-7)
    assert_array_equal(result.point, result.point.T)


def test_the_boundary_of_the_open_cone_names_the_way_out():
    problem = ProximalProblem(
        nearest(SPD(3), HIGHAM[0.1392814]), unit_diagonal(SPD(3))
    )
    assert (
        "EigenvalueBounds"
        in constrained(problem, np.eye(3)).stopping_criterion
    )


def test_the_lovasz_number_of_the_petersen_graph():
    nodes = list(map(set, itertools.combinations(range(5), 2)))
    edges = np.argwhere(np.triu([[not a & b for a in nodes] for b in nodes]))
    basis = np.zeros((15, 10, 10))
    first, second = edges.T
    basis[range(15), first, second] = basis[range(15), second, first] = 1
    space = Euclidean(15)
    matrix = autograd(space, lambda x: 1 + anp.tensordot(x, basis, 1))
    term = terms.Composed(
        space, terms.MaxEigenvalue(Euclidean(10, 10)), matrix
    )
    result = constrained(ProximalProblem(space, term))
    assert result.converged and result.cost == pytest.approx(4, abs=1e-6)


@pytest.mark.parametrize("space", [Symmetric(2), Euclidean(2, 2)], ids=str)
def test_a_linear_matrix_inequality(space):
    """The matrix [[x, 1], [1, y]] is semidefinite where x y ≥ 1."""
    plane = Euclidean(2)
    matrix = autograd(plane, lambda p: anp.diag(p) + 1 - np.eye(2))
    inequality = terms.Composed(plane, terms.EigenvalueBounds(space), matrix)
    g = differentiated(plane, lambda p: p[0] + 4 * p[1])
    result = constrained(ProximalProblem(g, inequality))
    assert result.converged
    assert_allclose(result.point, [2, 0.5], atol=1e-6)


def test_the_least_spectral_norm_of_a_completion():
    """By Parrott's theorem it is that of the larger known part."""
    line, known = Euclidean(1), np.array([[1.0, 2], [3, 0]])
    matrix = autograd(
        line, lambda x: known + x[0] * np.array([[0, 0], [0, 1]])
    )
    term = terms.Composed(line, terms.SpectralNorm(Euclidean(2, 2)), matrix)
    result = constrained(ProximalProblem(line, term))
    assert result.converged and result.cost == pytest.approx(10**0.5)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_the_fantope_holds_the_leading_eigenvectors(unit, rng):
    space, root = (
        ComplexEuclidean(5, 5),
        rng.normal(size=(5, 10)).view(complex),
    )
    matrix = unit * root @ root.conj().T
    g = smooth(space, lambda x: -np.vdot(matrix, x).real, lambda x: -matrix)
    term = terms.EigenvalueBounds(space, upper=1, trace=2)
    result = solve(ProximalProblem(g, term))
    leading = np.linalg.eigh(matrix)[1][:, -2:]
    assert result.converged
    assert_allclose(result.point, leading @ leading.conj().T, atol=1e-6)
    assert_array_equal(result.point, result.point.conj().T)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(
    ("lower", "upper", "trace"),
    [
        (0, np.inf, 1),
        (0, 1, 2),
        (-np.inf, 1, -3),
        (-np.inf, np.inf, 2),
        (1, 2, 4),
        (-1, 2, 8),
        (1, 1, 4),
    ],
)
def test_a_trace_against_a_root_search(lower, upper, trace, size, rng):
    term = terms.EigenvalueBounds(Symmetric(4), lower, upper, trace=trace)
    for values in size * rng.integers(-3, 4, (10, 4)):
        result = term.prox(np.diag(values), 1.0)
        shift = scipy.optimize.brentq(
            lambda t, v=values: (v - t).clip(lower, upper).sum() - trace,
            -1e11,
            1e11,
            maxiter=500,
        )
        expected = (values - shift).clip(lower, upper)
        assert_allclose(result, np.diag(expected), atol=1e-11 + 1e-14 * size)
        assert term(result) == 0


@pytest.mark.parametrize(
    "term",
    [
        terms.NuclearNorm(Euclidean(5, 3), 1.2),
        terms.NuclearNorm(ComplexEuclidean(2, 3, 4), 1.5),
        terms.SpectralNorm(ComplexEuclidean(3, 5), 2.0),
        terms.SpectralNorm(Euclidean(3, 3), 100.0),
        terms.MaxEigenvalue(ComplexEuclidean(4, 4), 2.0),
        terms.EigenvalueBounds(Euclidean(2, 4, 4), -1, 1),
        terms.EigenvalueBounds(ComplexEuclidean(4, 4), trace=2),
    ],
    ids=lambda term: type(term).__name__,
)
@pytest.mark.parametrize("is_tied", [False, True])
def test_the_derivative_of_the_prox(term, is_tied):
    convex = summands_of(term)[0].convex
    array, vector = (3 * term.manifold.random_point() for _ in range(2))
    if is_tied:
        array = 0 * array + 1.7 * np.eye(*array.shape[-2:])
    ahead, behind = (
        convex.prox(array + t * vector, 1.0) for t in (1e-6, -1e-6)
    )
    derivative = convex.derivative(array, convex.prox(array, 1.0), 1.0)
    assert_allclose(
        applied(derivative, vector), (ahead - behind) / 2e-6, atol=1e-6
    )


def test_the_largest_eigenvalue_on_stiefel():
    manifold = Stiefel(3, 3)
    g = differentiated(manifold, lambda x: anp.trace(x))
    start = -np.linalg.qr(-np.eye(3) + 0.3 * np.tri(3))[0]
    start *= -np.sign(start.diagonal())
    result = solve(ProximalProblem(g, terms.MaxEigenvalue(manifold)), start)
    assert result.converged and result.cost == pytest.approx(-4)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (
            lambda: terms.EigenvalueBounds(Symmetric(3), 0, 1, trace=4),
            "'trace'",
        ),
        (lambda: terms.EigenvalueBounds(Symmetric(3), trace=-1), "'trace'"),
        (
            lambda: terms.EigenvalueBounds(Symmetric(3), trace=np.nan),
            "'trace'",
        ),
        (lambda: terms.EigenvalueBounds(SPD(3), trace=1), "'trace' works on"),
        (lambda: terms.EigenvalueBounds(SPD(3), -1), "'lower'"),
        (lambda: terms.EigenvalueBounds(Euclidean(2, 3)), "square"),
        (lambda: terms.MaxEigenvalue(Euclidean(2, 3)), "square"),
        (lambda: terms.SpectralNorm(Euclidean(3)), "matrices"),
    ],
)
def test_bad_input(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()
