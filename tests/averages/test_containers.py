"""Data as people hold them."""

import pickle
from fractions import Fraction

import autograd.numpy as anp
import numpy as np
import pandas as pd
import problems
import pymanopt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt import manifolds
from pymanopt.manifolds import Euclidean, Product, Sphere
from scipy.spatial.transform import Rotation
from support import MANIFOLDS, SPD, cloud, dist, every_manifold, flat, solve

from pymanopt_prox import (
    FrechetProblem,
    ProximalProblem,
    frechet_mean,
    geometric_median,
    terms,
)
from pymanopt_prox.averages.families import stacks

SO3 = manifolds.SpecialOrthogonalGroup(3)


def test_scipy_rotations(rng):
    turns = Rotation.from_rotvec(rng.normal(size=(6, 3)) / 4)
    expected = frechet_mean(SO3, turns.as_matrix()).point
    for points in (turns, list(turns), pd.Series(list(turns.as_matrix()))):
        assert_array_equal(frechet_mean(SO3, points).point, expected)
    poses = [(turn, [0.0]) for turn in turns]
    found = frechet_mean(Product([SO3, Euclidean(1)]), poses).point[0]
    assert_allclose(found, expected, atol=1e-7)
    assert terms.Distance(SO3, turns[0])(turns[0]) == 0


@pytest.mark.parametrize("name", ["Euclidean", "own"])
def test_tables_and_object_arrays(name):
    manifold = MANIFOLDS[name]
    points, weights = np.array(cloud(manifold, 4)), [1, 0, 2, 3]
    expected = frechet_mean(manifold, points, weights).point
    table = pd.DataFrame(points, index=[7, 5, 3, 1]).astype("Float64")
    table.iloc[1, 0] = pd.NA
    for given in (table, points.astype(object), pd.Series(list(points))):
        for shares in (
            pd.Series(weights, dtype="Int64"),
            list(map(Fraction, weights)),
        ):
            found = frechet_mean(manifold, given, shares).point
            assert_array_equal(found, expected)
    with pytest.raises(ValueError, match=r"points\[1\].*NaN"):
        frechet_mean(manifold, table)


@pytest.mark.parametrize(
    "name",
    ["Sphere", "Oblique", "ComplexCircle", "SO", "Unitary", "Grassmann"],
)
def test_four_decimals_pass_and_two_are_told_how_to_project(name):
    manifold = MANIFOLDS[name]
    points = np.array(cloud(manifold, 200))
    clean = frechet_mean(manifold, points).point
    rough = frechet_mean(manifold, points.round(4)).point
    assert dist(manifold, rough, clean) < 1e-4
    with pytest.raises(ValueError, match="To project it|Divide it"):
        frechet_mean(manifold, points.round(2))


@every_manifold
@pytest.mark.parametrize("average", [frechet_mean, geometric_median])
def test_a_point_of_weight_zero_may_be_anything(manifold, average):
    points = cloud(manifold, 3)
    expected = average(manifold, points, [1, 2, 2]).point
    found = average(manifold, [None, *points, "?"], [0, 1, 2, 2, 0]).point
    assert_array_equal(flat(found), flat(expected))


@pytest.mark.parametrize("limit", [stacks.COPY_LIMIT, 10])
def test_the_background_of_a_scan(limit, monkeypatch):
    monkeypatch.setattr(stacks, "COPY_LIMIT", limit)
    points = problems.sample_covariances(3, 6, 10)
    expected = frechet_mean(SPD(3), points[2:]).point
    points[0], points[1] = 0, np.nan
    weights = [0, 0, 1, 1, 1, 1]
    for given in (points, np.ma.masked_invalid(points)):
        assert_array_equal(
            frechet_mean(SPD(3), given, weights).point, expected
        )
    points[4] = 0
    with pytest.raises(ValueError, match=r"points\[4\].*weight 0") as caught:
        frechet_mean(SPD(3), points, weights)
    assert "shrink" not in str(caught.value)


def test_masks_inside_a_list_are_not_lost():
    rows = [np.ma.masked_equal(row, -999) for row in ([1, 2], [3, -999])]
    for points in (rows, [list(row) for row in rows], pd.Series(rows)):
        with pytest.raises(ValueError, match="mask"):
            frechet_mean(Euclidean(2), points)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_latitudes_and_longitudes(count):
    places = [[48.1, 11.6], [40.7, -74.0], [-33.9, 151.2], [1.3, 103.8]]
    with pytest.raises(ValueError, match="latitude") as caught:
        frechet_mean(Sphere(3), places[:count])
    assert "moveaxis" not in str(caught.value)


def test_numbers_beyond_double_precision():
    with pytest.raises(ValueError, match="'weight'.*finite"):
        terms.L1Norm(Euclidean(1), 10**400)
    with pytest.raises(ValueError, match="'weights'.*infinity"):
        frechet_mean(Euclidean(1), [[0], [1]], [1, 10**400])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["Sphere", "SPD", "Grassmann", "Hyperboloid"])
def test_a_cost_that_calls_the_manifolds_distance(name):
    manifold = MANIFOLDS[name]
    anchor = manifold.random_point()
    cost = pymanopt.function.autograd(manifold)(
        lambda point: manifold.dist(point, anchor) ** 2
    )
    with pytest.raises(ValueError, match="dist.*SquaredDistance") as caught:
        solve(pymanopt.Problem(manifold, cost))
    assert "euclidean_gradient" not in str(caught.value)


@pymanopt.function.autograd(Euclidean(2))
def decorated(x):
    return anp.sum((x - 1) ** 2)


def squares(x):
    return anp.sum(x**2)


def shrink(x, step_size):
    return x / (1 + 2 * step_size)


@every_manifold
def test_means_and_terms_pickle(manifold):
    anchor, *points = cloud(manifold)
    problem = ProximalProblem(
        FrechetProblem(manifold, points), terms.Distance(manifold, anchor, 0.1)
    )
    expected = solve(problem).point
    found = solve(pickle.loads(pickle.dumps(problem))).point
    assert_array_equal(flat(found), flat(expected))


def test_problems_of_decorated_functions_pickle():
    plane = Euclidean(2)
    penalty = pymanopt.function.autograd(plane)(squares)
    for smooth, point in (pymanopt.Problem(plane, decorated), 0.5), (plane, 0):
        problem = ProximalProblem(smooth, penalty, prox=shrink)
        solve(problem)
        copy = pickle.loads(pickle.dumps(problem))
        assert_allclose(solve(copy).point, point, atol=1e-7)
