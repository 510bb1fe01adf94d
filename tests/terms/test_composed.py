"""Every form of function, and what is refused before a run."""

import pickle

import autograd.numpy as anp
import numpy as np
import pymanopt
import pyproximal
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from pymanopt import manifolds
from pymanopt.manifolds import Euclidean, Sphere, Stiefel
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import autograd, constrained, smooth, solve

from pymanopt_prox import FrechetProblem, ProximalProblem, terms
from pymanopt_prox.terms.base import terms_of

SPACE = Euclidean(3)
MATRIX = np.array([[1.0, -1, 0], [0, 1, -1]])
G = FrechetProblem(SPACE, [[0, 0.1, 3]])


def apply(x):
    return MATRIX @ x


def adjoint(x, weights):
    return MATRIX.T @ weights


FORMS = {
    "dense": (MATRIX, None),
    "list": (MATRIX.tolist(), None),
    "sparse": (scipy.sparse.coo_matrix(MATRIX), None),
    "operator": (aslinearoperator(MATRIX), None),
    "autograd": (autograd(SPACE, apply), None),
    "plain": (apply, adjoint),
    "numpy": (pymanopt.function.numpy(SPACE)(apply), adjoint),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_function(form):
    function, given = FORMS[form]
    norm = terms.L1Norm(Euclidean(2), 0.5)
    fused = terms.Composed(SPACE, norm, function, adjoint=given)
    close = terms.Constraint(SPACE, function, lower=-1, adjoint=given)
    assert fused([1, 0, 2]) == 1.5 and close([1, 0, 2]) == np.inf
    fused, close = pickle.loads(pickle.dumps((fused, close)))
    result = constrained(ProximalProblem(G, fused))
    assert_allclose(result.point, [0.3, 0.3, 2.5], atol=1e-6)
    assert_allclose(result.multipliers[0], [-0.3, -0.5], atol=1e-6)
    result = constrained(ProximalProblem(G, close))
    assert_allclose(result.point, np.array([0.1, 3.1, 6.1]) / 3, atol=1e-6)


def test_a_sum_and_total_variation_inside():
    inner = terms.TotalVariation(SPACE, weight=0.25) + terms.Box(
        SPACE, upper=4
    )
    term = terms.Composed(SPACE, inner, 2 * np.eye(3))
    result = constrained(ProximalProblem(G, term))
    assert_allclose(result.point, [0.3, 0.3, 2], atol=1e-6)
    gradient = G.riemannian_gradient(result.point)
    assert_allclose(gradient + 2 * result.multipliers[0], 0, atol=1e-6)


def test_complex_values(rng):
    manifold, space = (
        manifolds.ComplexEuclidean(4),
        manifolds.ComplexEuclidean(4),
    )
    fourier = np.fft.fft(np.eye(4)) / 2
    target = rng.normal(size=4) + 1j * rng.normal(size=4)
    spectrum = fourier @ target
    expected = fourier.conj().T @ (spectrum * (1 - 1 / abs(spectrum)).clip(0))
    for function in fourier, autograd(manifold, lambda x: anp.dot(fourier, x)):
        term = terms.Composed(manifold, terms.L1Norm(space), function)
        result = constrained(
            ProximalProblem(FrechetProblem(manifold, [target]), term)
        )
        assert_allclose(result.point, expected, atol=1e-6)


@pytest.mark.parametrize(
    "operator",
    [
        pyproximal.L1(sigma=0.5),
        pyproximal.Euclidean(sigma=0.5),
        pyproximal.L21(2, sigma=0.5),
        pyproximal.L2(sigma=0.5),
        pyproximal.Nuclear((2, 3), sigma=0.5),
        pyproximal.Box(-0.5, 0.5),
        pyproximal.EuclideanBall(np.zeros(6), 1.0),
    ],
    ids=lambda operator: type(operator).__name__,
)
def test_the_operators_of_pyproximal(operator, rng):
    manifold, target = Euclidean(2, 3), rng.normal(size=(2, 3))
    expected = operator.prox(target.ravel(), 1.0).reshape(2, 3)
    g = FrechetProblem(manifold, [target])
    whole = ProximalProblem(g, terms.Composed(manifold, operator))
    split = ProximalProblem(g, terms.Composed(manifold, operator, np.eye(2)))
    for problem, result in (whole, solve(whole)), (split, constrained(split)):
        assert result.converged
        assert_allclose(result.point, expected, atol=1e-6)
        assert problem.cost(result.point) == pytest.approx(result.cost)


def test_pyproximal_on_stiefel():
    manifold = Stiefel(6, 2)
    target = manifold.random_point()
    g = smooth(manifold, lambda x: -np.vdot(target, x), lambda x: -target)
    ours, theirs = (
        solve(ProximalProblem(g, term), target).point
        for term in (
            terms.L1Norm(manifold, 0.2),
            terms.Composed(manifold, pyproximal.L1(sigma=0.2)),
        )
    )
    assert_allclose(theirs, ours, rtol=1e-5)


NORM = terms.L1Norm(Euclidean(2))


def bounded(function, given=None, **bounds):
    bounds = bounds or {"upper": 0}
    return terms.Constraint(SPACE, function, adjoint=given, **bounds)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: terms.Composed(SPACE, NORM), "shape"),
        (lambda: terms.Composed(SPACE, NORM, np.eye(3)), "shape"),
        (lambda: terms.Composed(SPACE, NORM, MATRIX.T), "cannot multiply"),
        (
            lambda: terms.Composed(SPACE, NORM, autograd(SPACE, lambda x: x)),
            "shape",
        ),
        (lambda: terms.Composed(SPACE, terms.L1Norm(Sphere(3))), "Euclidean"),
        (lambda: terms.Composed(SPACE, abs), "'term'"),
        (
            lambda: terms.Composed(
                manifolds.Grassmann(2, 1), terms.L1Norm(Euclidean(2, 1))
            ),
            "Stiefel",
        ),
        (lambda: bounded(apply), "'adjoint'"),
        (lambda: bounded(FORMS["numpy"][0]), "'adjoint'"),
        (lambda: bounded(MATRIX, adjoint), "'adjoint'"),
        (
            lambda: bounded(apply, lambda x, w: 1.1 * adjoint(x, w)),
            "not match",
        ),
        (lambda: bounded(apply, lambda x, w: -adjoint(x, w)), "not match"),
        (lambda: bounded(apply, lambda x, w: w), "adjoint.*shape"),
        (lambda: bounded(apply, lambda x, w: np.nan * x), "adjoint.*NaN"),
        (lambda: bounded(LinearOperator((2, 3), apply)), "rmatvec"),
        (
            lambda: bounded(
                LinearOperator((2, 3), apply, lambda w: abs(MATRIX.T) @ w)
            ),
            "not match",
        ),
        (lambda: bounded(np.nan * MATRIX), "NaN"),
        (lambda: bounded(lambda x: np.nan * apply(x), adjoint), "NaN"),
        (lambda: bounded(lambda x: None, adjoint), "function.*numeric"),
        (
            lambda: bounded(MATRIX, lower=[0, 2], upper=1),
            r"crossed at entry \[1\]",
        ),
        (lambda: bounded(MATRIX, lower=np.nan), "'lower'"),
        (lambda: bounded(apply, adjoint, upper=np.ones(3)), "'upper'.*shape"),
        (lambda: terms.Box(SPACE, 1, 0), "crossed"),
        (lambda: terms.GroupNorm(SPACE, axis=1), "'axis'"),
    ],
)
def test_what_is_wrong_is_named_before_the_run(build, words, capsys):
    with pytest.raises((TypeError, ValueError), match=words):
        constrained(ProximalProblem(G, build()), verbosity=2)
    assert not capsys.readouterr().out


def test_sums_that_share_a_start_stay_apart():
    a, b, c, d = (terms.L1Norm(SPACE, weight) for weight in (1, 2, 4, 8))
    start = a + b
    first, second, twice = start + c, start + d, start + start
    assert [term([1, 0, 0]) for term in (start, first, second, twice)] == [
        3,
        7,
        11,
        6,
    ]
    assert len(terms_of(sum([a] * 20_000))) == 20_000


def test_a_function_that_overflows_is_outside():
    line = Euclidean(1)
    term = terms.Constraint(
        line, np.exp, upper=2, adjoint=lambda x, w: w * np.exp(x)
    )
    with np.errstate(all="ignore"):
        assert term([1000.0]) == np.inf
