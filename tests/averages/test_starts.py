"""An average is the one that the user wanted, in any order of the rows."""

import contextlib
import itertools
import time
import warnings

import numpy as np
import problems
import pytest
from numpy.testing import assert_allclose
from pymanopt import manifolds
from pymanopt.manifolds import Euclidean, Grassmann, Product, Sphere
from scipy.spatial.transform import Rotation
from support import MANIFOLDS, cloud, dist, near, random_point, solve

from pymanopt_prox import (
    FrechetProblem,
    ProjectedGradient,
    ProximalGradient,
    frechet_mean,
    geometric_median,
    terms,
)

SO = manifolds.SpecialOrthogonalGroup
every_average = pytest.mark.parametrize(
    "average", [frechet_mean, geometric_median]
)


def about_z(degrees):
    vectors = np.outer(degrees, [0, 0, 1])
    return Rotation.from_rotvec(vectors, degrees=True).as_matrix()


def on_circle(degrees, size=2):
    angles = np.radians(degrees)
    points = np.zeros((len(angles), size))
    points[:, 0], points[:, 1] = np.cos(angles), np.sin(angles)
    return points


def degrees_of(rotation):
    return abs(np.degrees(np.arctan2(rotation[1, 0], rotation[0, 0])))


@pytest.mark.parametrize("shift", range(5))
def test_a_flipped_pose(shift):
    points = about_z(np.roll([180, -2, -1, 1, 2], shift))
    assert degrees_of(frechet_mean(SO(3), points).point) == pytest.approx(36)
    median = geometric_median(SO(3), points).point
    assert degrees_of(median) == pytest.approx(1)
    poses = [(point, np.ones(2)) for point in points]
    problem = FrechetProblem(Product([SO(3), Euclidean(2)]), poses)
    for result in (
        solve(problem),
        ProjectedGradient(verbosity=0).run(problem),
    ):
        assert degrees_of(result.point[0]) == pytest.approx(36)


@pytest.mark.parametrize("order", [1, -1])
def test_lines_in_a_plane(order):
    lines = on_circle([90, -10, 10, -5, 5], 3)[::order, :, None]
    expected = np.radians([90, -10, 10, -5, 5]).var() / 2
    assert frechet_mean(Grassmann(3, 1), lines).cost == pytest.approx(expected)


@pytest.mark.parametrize("size", [3, 10])
def test_a_saddle_is_left(size):
    result = frechet_mean(Sphere(size), on_circle([0, 120, 240], size))
    assert result.converged and result.cost == pytest.approx(np.pi**2 / 8)


CIRCLES = {
    "Sphere": (Sphere(2), on_circle, 1),
    "ComplexCircle": (
        manifolds.ComplexCircle(1),
        lambda degrees: np.exp(1j * np.radians(degrees))[:, None],
        1,
    ),
    "SO": (SO(2), lambda degrees: about_z(degrees)[:, :2, :2], 2),
    "Grassmann": (
        Grassmann(2, 1),
        lambda d: on_circle(d / 2)[..., None],
        0.25,
    ),
}


def lowest_on_a_grid(degrees, weights):
    gaps = (np.arange(0, 360, 0.01)[:, None] - degrees + 180) % 360 - 180
    return np.average(np.radians(gaps) ** 2, 1, weights).min() / 2


@pytest.mark.parametrize("name", CIRCLES)
@pytest.mark.parametrize("count", [3, 8, 40])
def test_the_mean_on_a_circle_is_global(name, count, rng):
    manifold, place, stretch = CIRCLES[name]
    for _ in range(5):
        degrees, weights = rng.uniform(0, 360, count), rng.random(count)
        result = frechet_mean(manifold, place(degrees), weights)
        lowest = stretch * lowest_on_a_grid(degrees, weights)
        assert result.cost == pytest.approx(lowest, abs=1e-7)


def test_each_circle_of_a_product_has_its_global_mean(rng):
    mean = frechet_mean(Sphere(2), on_circle([20, 20, 100, 220, 230])).point
    assert_allclose(mean, on_circle([118])[0], atol=1e-12)
    degrees = rng.uniform(0, 360, (30, 5))
    manifold = Product([manifolds.ComplexCircle(4), Sphere(2), Euclidean(1)])
    points = [
        (np.exp(1j * np.radians(row[:4])), on_circle(row[4:])[0], [0])
        for row in degrees
    ]
    lowest = sum(lowest_on_a_grid(column, None) for column in degrees.T)
    assert frechet_mean(manifold, points).cost == pytest.approx(lowest)


def test_each_column_gets_its_own_best_start(rng):
    points = np.stack([problems.sphere_points(rng, 3, 5, 3) for _ in range(9)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*opposite clusters")
        whole = frechet_mean(
            manifolds.Oblique(3, 9), points.transpose(1, 2, 0)
        )
        apart = sum(frechet_mean(Sphere(3), part).cost for part in points)
    assert whole.cost == pytest.approx(apart)


@pytest.mark.filterwarnings("ignore:.*opposite clusters")
@every_average
@pytest.mark.parametrize("count", [5, 30])
@pytest.mark.parametrize(
    "name", ["Sphere", "SO", "Unitary", "Grassmann", "ComplexGrassmann"]
)
def test_spread_data_in_any_order_give_one_local_minimum(
    average, count, name, rng
):
    manifold = MANIFOLDS[name]
    points = np.array([random_point(manifold) for _ in range(count)])
    result = average(manifold, points)
    shuffled = average(manifold, rng.permutation(points))
    assert shuffled.cost == pytest.approx(result.cost, rel=1e-10)
    for _ in range(10):
        point = near(manifold, result.point, 1e-3)
        cost = average(manifold, points, initial_point=point).cost
        assert cost > result.cost - 1e-12


def test_the_penalty_has_a_say_in_the_start():
    points, anchor = about_z([180, -2, -1, 1, 2]), about_z([40, -40])
    for side, sign in zip(anchor, (1, -1)):
        penalty = terms.Distance(SO(3), side, 0.01)
        mean = frechet_mean(SO(3), points, penalty=penalty).point
        assert sign * mean[1, 0] > 0.5


@every_average
@pytest.mark.parametrize("name", ["Sphere", "SO", "Grassmann", "Product"])
def test_clustered_data_pay_nothing(average, name):
    manifold = MANIFOLDS[name]
    points = cloud(manifold, 12, radius=0.3)
    result = average(manifold, points, log_verbosity=1)
    start = result.log["iterations"]["point"][0]
    again = average(manifold, points, initial_point=start)
    assert result.cost_evaluations == again.cost_evaluations


@pytest.mark.parametrize("limit", [1, 2, 3, 10])
def test_the_search_keeps_to_the_limit_on_evaluations(limit):
    problem = FrechetProblem(Sphere(3), on_circle([0, 120, 240], 3))
    result = solve(problem, max_cost_evaluations=limit)
    assert result.cost_evaluations <= limit
    assert result.cost == problem.cost(result.point)


@pytest.mark.parametrize(("size", "count"), [(4, 10), (4, 3000), (3, 10)])
@pytest.mark.parametrize("share", [0, 0.2, 0.5])
def test_opposite_clusters_are_warned_of(size, count, share, rng):
    points = problems.sphere_points(rng, size, count, 0.3)
    points[: int(share * count)] *= -1
    words = "quaternions.*SpecialOrthogonalGroup.*axes.*Grassmann"
    warns = pytest.warns(RuntimeWarning, match=words)
    with warns if share else contextlib.nullcontext([]) as caught:
        frechet_mean(Sphere(size), points)
    assert [w.filename for w in caught] == [__file__] * bool(share)


def test_nearly_collinear_medians_converge_soon(rng):
    listed = [[-1.4, -0.012], [-1.3, -0.006], [1.45, -0.016], [0.94, 0.013]]
    result = geometric_median(Euclidean(2), listed)
    assert result.point[0] == pytest.approx(-0.956, abs=1e-3)
    for count, width in itertools.product([4, 6, 9, 20], [1e-1, 1e-2, 1e-3]):
        for _ in range(3):
            offsets = rng.normal(size=(count, 3)) * [1, width, width]
            turns = Rotation.from_rotvec(offsets / 10)
            for manifold, points in (Euclidean(3), offsets), (SO(3), turns):
                assert geometric_median(manifold, points).iterations < 300


def test_a_tiny_mean_of_factors():
    manifold = MANIFOLDS["PSDFixedRank"]
    points = np.array(cloud(manifold))
    mean = frechet_mean(manifold, points, min_gradient_norm=1e-12).point
    tiny = frechet_mean(manifold, 1e-10 * points).point
    assert dist(manifold, 1e10 * tiny, mean) < 1e-6


def test_the_time_limit_holds_while_a_start_is_sketched(monkeypatch):
    points = np.linspace(1, 2, 8000)[:, None, None] * np.eye(16)
    problem = FrechetProblem(manifolds.SymmetricPositiveDefinite(16), points)
    clock, cholesky = [0], np.linalg.cholesky

    def slow(matrices):
        clock[0] += matrices.size // 16**2
        return cholesky(matrices)

    monkeypatch.setattr(np.linalg, "cholesky", slow)
    monkeypatch.setattr(time, "time", lambda: clock[0])
    result = ProximalGradient(verbosity=0, max_time=100).run(problem)
    assert "max time" in result.stopping_criterion
    assert result.time < len(points) / 4
