"""With an axis, each set gets what a call of its own would give."""

import tracemalloc

import dask.array
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt import manifolds
from scipy.spatial.transform import Rotation
from support import HPD, SPD, cloud, dist

from pymanopt_prox import Hyperboloid, frechet_mean, geometric_median, terms

SO3 = manifolds.SpecialOrthogonalGroup(3)
BATCHED = [
    manifolds.Euclidean(3),
    manifolds.ComplexEuclidean(2),
    manifolds.Sphere(4),
    manifolds.PoincareBall(2),
    Hyperboloid(3),
    SPD(3),
    HPD(2),
    SO3,
]
LOOPED = [manifolds.Grassmann(4, 2), manifolds.Sphere(2), SPD(2, k=2)]
both = pytest.mark.parametrize("average", [frechet_mean, geometric_median])


@both
@pytest.mark.parametrize("manifold", BATCHED + LOOPED, ids=str)
def test_each_set_is_averaged_by_itself(manifold, average, rng):
    points = np.array([cloud(manifold, 7, 0.7) for _ in range(6)])
    points = points.reshape(2, 3, *points.shape[1:]).swapaxes(1, 2)
    weights = rng.uniform(size=(2, 7, 3)) ** 3
    weights[0, 2, 1], points[0, 2, 1] = 0, np.nan
    before = points.copy()
    result = average(manifold, points, weights, axis=1)
    assert_array_equal(points, before)
    assert result.converged and result.gradient_norm <= 1e-7
    total = 0
    for i, j in np.ndindex(2, 3):
        data = points[i, :, j], weights[i, :, j]
        own = average(manifold, *data, min_gradient_norm=1e-10)
        assert dist(manifold, own.point, result.point[i, j]) < 1e-6
        total += own.cost
    assert result.cost == pytest.approx(total, rel=1e-10)


@both
@pytest.mark.parametrize("count", [5, 20])
def test_starts_are_compared_for_widely_spread_sets(average, count):
    points = Rotation.random(12 * count, 0).as_matrix().reshape(12, -1, 3, 3)
    result = average(SO3, points, axis=1)
    own = sum(average(SO3, rows).cost for rows in points)
    assert result.converged and result.cost <= own * (1 + 1e-9)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_a_median_filter_is_exact(scale, rng):
    signal = scale * rng.normal(size=(200, 1))
    windows = sliding_window_view(signal, 5, 0).swapaxes(1, 2)
    result = geometric_median(manifolds.Euclidean(1), windows, axis=-2)
    assert_array_equal(result.point, np.median(windows, 1))


def test_copies_have_one_joint_median_and_sets_their_own():
    points = np.array([[1.0, 101], [2, 1], [101, 2]])[..., None, None]
    joint = geometric_median(SPD(1, k=2), points).point
    assert_allclose(joint.ravel(), [4.5, 2.9], atol=0.05)
    assert_array_equal(geometric_median(SPD(1), points, axis=0).point, 2)


@both
def test_one_set_starts_and_options(average):
    points = np.array(cloud(SPD(2)))
    expected = average(SPD(2), points).point
    for options in {}, {"initial_point": np.eye(2)}, {"max_iterations": 99}:
        found = average(SPD(2), points, axis=0, **options).point
        assert_allclose(found, expected, atol=1e-6)
    with pytest.warns(RuntimeWarning, match=r"2 of 2 sets failed. Set \[0\]"):
        result = average(SPD(2), [points] * 2, axis=1, max_iterations=0)
    assert not result.converged


def test_a_product_gives_a_stack_for_each_factor():
    manifold = manifolds.Product([manifolds.Sphere(3), SPD(2)])
    points = [cloud(manifold, 4) for _ in range(3)]
    axes, matrices = frechet_mean(manifold, points, axis=1).point
    assert axes.shape == (3, 3) and matrices.shape == (3, 2, 2)
    assert_allclose(matrices[2], frechet_mean(manifold, points[2]).point[1])


def test_what_is_wrong_is_named():
    points = np.tile(np.eye(2), (3, 4, 1, 1))
    weights = np.ones((3, 4)) * [[1], [0], [1]]
    for words, options in [
        ("'axis' is -1", {"axis": -1}),
        ("'axis' is 2", {"axis": 2}),
        (r"shape \(4,\)", {"weights": np.ones(3)}),
        (r"Set \[1\].*all zero", {"weights": weights}),
        ("'penalty'", {"penalty": terms.L1Norm(SPD(2))}),
        ("Dask", {"points": dask.array.from_array(points)}),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            frechet_mean(SPD(2), **{"points": points, "axis": 1, **options})
    points[2, 1, 0, 0] = -1
    with pytest.raises(ValueError, match=r"Set \[2\]: 'points\[1\]' is not"):
        geometric_median(SPD(2), points, axis=1)


def test_a_sliding_window_is_not_copied(rng):
    signal = rng.normal(size=(50_000, 1))
    windows = sliding_window_view(signal, 100, 0).swapaxes(1, 2)
    tracemalloc.start()
    result = frechet_mean(manifolds.Euclidean(1), windows, axis=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < windows.nbytes / 5
    assert_allclose(result.point, windows.mean(1), atol=1e-14)
