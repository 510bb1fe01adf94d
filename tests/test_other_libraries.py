"""Objects of other libraries mean here what they mean there."""

import pickle
import sys
import types
import warnings

import autograd.numpy as anp
import dask.array
import distributed
import numpy as np
import pylops
import pymanopt
import pyproximal
import pytest
import scipy.sparse
import scipy.spatial.transform
import threadpoolctl
from numpy.testing import assert_allclose
from pymanopt import manifolds
from pymanopt.manifolds import ComplexEuclidean, Euclidean
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator
from support import autograd, constrained, solve

from pymanopt_prox import FrechetProblem, ProximalProblem, frechet_mean, terms
from pymanopt_prox.averages import threads

SPACE, POINT = Euclidean(3), np.array([2.0, 1.0, -1.0])


def nearest(term, point=POINT, run=constrained):
    manifold = (term[0] if isinstance(term, list) else term).manifold
    result = run(ProximalProblem(FrechetProblem(manifold, [point]), term))
    assert result.converged
    return result.point


@pytest.mark.parametrize("shape", [(3,), (1, 3), (3, 1)])
@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        (Bounds(0, 1.5), [1.5, 1, 0]),
        (Bounds([None, 2, None], [1, None, None]), [1, 2, -1]),
        (LinearConstraint([1, 1, 1], 5, 5), [3, 2, 0]),
        (
            LinearConstraint(scipy.sparse.eye(2, 3), -np.inf, [0, 3]),
            [0, 1, -1],
        ),
        (
            NonlinearConstraint(lambda x: x @ x, 0, 1.5, lambda x: 2 * x),
            POINT / 2,
        ),
    ],
)
def test_scipys_constraints(constraint, expected, shape):
    term = terms.Constraint(Euclidean(*shape), constraint)
    assert_allclose(
        nearest(term, POINT.reshape(shape)).ravel(), expected, atol=1e-6
    )


def test_what_scipys_constraints_lack_is_named():
    with pytest.raises(TypeError, match=r"jac=autograd\.jacobian"):
        terms.Constraint(SPACE, NonlinearConstraint(np.sum, 0, 1))
    with pytest.raises(TypeError, match="its own bounds"):
        terms.Constraint(SPACE, Bounds(0, 1), lower=0)
    with pytest.raises(ValueError, match="cannot multiply"):
        terms.Constraint(SPACE, LinearConstraint([1, 1], 0, 1))
    wrong = NonlinearConstraint(np.sum, 0, 1, lambda x: np.eye(3))
    with pytest.raises(
        ValueError, match=r"'jac' must return the shape \(1, 3"
    ):
        nearest(terms.Constraint(SPACE, wrong))


def test_no_bound_a_list_of_terms_and_a_pickle():
    parts = [
        terms.Constraint(SPACE, np.eye(3), lower=None, upper=[1, None, None]),
        terms.Constraint(SPACE, LinearConstraint([0, 0, 1], 0, np.inf)),
    ]
    found = nearest(pickle.loads(pickle.dumps(parts)))
    assert_allclose(found, [1, 1, 0], atol=1e-6)


def test_a_complex_equality(rng):
    rows, (point, other) = (
        (rng.normal(size=(2, 2, 4)) * [[[1]], [[1j]]]).sum(0),
        rng.normal(size=(2, 4)) + 1j,
    )
    space, target = ComplexEuclidean(4), rows @ other
    term = terms.Constraint(space, rows, lower=target, upper=target)
    expected = point - np.linalg.pinv(rows) @ (rows @ point - target)
    assert_allclose(nearest(term, point), expected, atol=1e-6)
    null = terms.Constraint(space, rows, lower=0, upper=0)
    assert_allclose(rows @ nearest(null, point), 0, atol=1e-6)
    with pytest.raises(ValueError, match="must be real"):
        terms.Constraint(space, rows, lower=0, upper=1)


def test_a_target(rng):
    rows = np.c_[np.ones(9), np.arange(9.0)]
    target = rows @ [1.0, 2.0] + 50 * np.eye(9)[3]
    plane, norm = Euclidean(2), terms.L1Norm(Euclidean(9))
    fit = terms.Composed(plane, norm, rows, target=target)
    result = constrained(ProximalProblem(plane, fit))
    assert_allclose([*result.point, result.cost], [1, 2, 50], atol=1e-6)
    shifted = terms.Composed(SPACE, terms.L1Norm(SPACE, 0.5), target=0.7)
    assert nearest(shifted, run=solve).tolist() == pytest.approx(
        [1.5, 0.7, -0.5]
    )
    box = terms.Composed(SPACE, terms.Box(SPACE, -0.1, 0.1), target=0.7)
    assert_allclose(nearest(box, run=solve), [0.8, 0.8, 0.6])
    with pytest.raises(ValueError, match="'target' has shape"):
        terms.Composed(plane, norm, rows, target=[1, 2])


def test_poses(rng):
    manifold = manifolds.Product([manifolds.SpecialOrthogonalGroup(3), SPACE])
    turns = scipy.spatial.transform.Rotation.from_rotvec(
        rng.normal(size=(4, 3)) / 5
    )
    pairs = list(zip(turns.as_matrix(), rng.normal(size=(4, 3))))
    matrices = np.array(
        [np.vstack([np.c_[r, t], np.eye(4)[3]]) for r, t in pairs]
    )
    forms = [matrices, list(matrices)]
    if kind := getattr(scipy.spatial.transform, "RigidTransform", None):
        forms += [
            kind.from_matrix(matrices),
            [*map(kind.from_matrix, matrices)],
        ]
    expected = np.c_[tuple(frechet_mean(manifold, pairs).point)]
    for points in forms:
        for axis in None, 0:
            found = frechet_mean(manifold, points, axis=axis).point
            assert_allclose(np.c_[tuple(found)], expected, atol=1e-12)
    with pytest.raises(ValueError, match=r"points\[0\].*last row"):
        frechet_mean(manifold, matrices.swapaxes(1, 2))


@pytest.mark.parametrize("are_points_lazy", [False, True])
def test_lazy_and_eager_weights_pass_one_check(are_points_lazy, rng):
    points = rng.normal(size=(70_000, 3)) + 5
    given = dask.array.from_array(points) if are_points_lazy else points
    ones = np.ones(70_000, np.float16)
    longer = dask.array.from_array(np.r_[np.zeros(10_000), ones], 10_000)
    for weights in ones, dask.array.from_array(ones), longer[longer > 0]:
        found = frechet_mean(SPACE, given, weights).point
        assert_allclose(found, points.mean(0))
    masked = dask.array.ma.masked_equal(longer[:70_000], 0)
    with pytest.raises(ValueError, match="masked"):
        frechet_mean(SPACE, given, masked)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_problem_outlives_its_client(rng):
    points, weights = rng.normal(size=(20, 3)), rng.uniform(size=20)
    options = {
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.Client(n_workers=1, processes=False, **options):
        problem = FrechetProblem(
            SPACE, dask.array.from_array(points, 7), weights
        )
    assert_allclose(solve(problem).point, np.average(points, 0, weights))


@pytest.mark.parametrize("run", [solve, constrained])
def test_sets_whose_projection_is_a_bisection(run, rng):
    space, point = Euclidean(20), rng.normal(size=20)
    term = terms.Composed(space, pyproximal.Simplex(20, 1.0))
    expected = terms.Simplex(space).prox(point, 1.0)
    assert_allclose(nearest(term, point, run), expected, atol=1e-6)
    if hasattr(pyproximal, "HalfSpace"):
        term = terms.Composed(space, pyproximal.HalfSpace(np.ones(20), -9.0))
        expected = point - (point.sum() + 9) / 20
        assert_allclose(nearest(term, point, run), expected, atol=1e-6)


def test_a_set_that_counts_as_a_number_is_refused():
    box = pyproximal.Box(0, 1)
    for operator in (
        2.0 * box,
        pyproximal.VStack([pyproximal.L1(), box], [2, 1]),
    ):
        with pytest.raises(ValueError, match="cannot be read"):
            terms.Composed(SPACE, operator)
    scaled = terms.Composed(SPACE, 0.5 * pyproximal.L1())
    assert_allclose(nearest(scaled), [1.5, 0.5, -0.5], atol=1e-7)


@pytest.mark.parametrize("run", [solve, constrained])
def test_an_inexact_prox_is_warned_of(run, rng):
    space = Euclidean(60)
    signal = np.repeat([0.0, 1, 0], 20) + 0.1 * rng.normal(size=60)
    smooth = FrechetProblem(space, [signal])
    term = terms.Composed(space, pyproximal.TV((60,), 1.0))
    with pytest.warns(RuntimeWarning, match="prox of TV is inexact"):
        run(ProximalProblem(smooth, term), max_iterations=20)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(ProximalProblem(smooth, terms.Composed(space, pyproximal.L1(0.1))))


def test_threadpoolctl_before_version_three(monkeypatch):
    old = types.SimpleNamespace(threadpool_info=threadpoolctl.threadpool_info)
    monkeypatch.setitem(sys.modules, "threadpoolctl", old)
    monkeypatch.setattr(threads, "_libraries", threads._libraries.__wrapped__)
    with threadpoolctl.threadpool_limits(1):
        assert threads.allowed_threads() == 1


def test_an_operator_with_dimensions_of_its_own():
    sums = pylops.Sum((2, 2), axis=0)
    term = terms.Constraint(Euclidean(4), sums, lower=0, upper=0)
    assert_allclose(
        nearest(term, np.array([1.0, 2, 3, 6])), [-1, -2, 1, 2], atol=1e-6
    )


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        scipy.sparse.csr_matrix,
        aslinearoperator,
        np.ravel,
        lambda row: scipy.sparse.coo_array(row[0]),
    ],
)
@pytest.mark.parametrize("shape", [(3,), (2, 3, 4)])
def test_every_kind_of_matrix_multiplies_as_in_numpy(form, shape, rng):
    point, axis = rng.normal(size=shape), len(shape) // 2
    term = terms.Constraint(
        Euclidean(*shape), form(np.ones((1, 3))), lower=0, upper=0
    )
    expected = point - point.mean(axis, keepdims=True)
    assert_allclose(nearest(term, point), expected, atol=1e-6)


def test_a_function_may_return_a_list():
    pair = autograd(SPACE, lambda x: [x[0] + x[1], x[2]])
    term = terms.Constraint(SPACE, pair, lower=0, upper=0)
    assert_allclose(nearest(term), [0.5, -0.5, 0], atol=1e-6)


def test_equal_singular_values_are_named(rng):
    manifold, data = (
        manifolds.FixedRankEmbedded(4, 3, 2),
        rng.normal(size=(4, 3)),
    )

    @pymanopt.function.autograd(manifold)
    def cost(u, s, vt):
        return anp.sum((u * s @ vt - data) ** 2)

    start = np.eye(4, 2), np.ones(2), np.eye(2, 3)
    with pytest.raises(ValueError, match="equal singular values"):
        solve(pymanopt.Problem(manifold, cost), start)
