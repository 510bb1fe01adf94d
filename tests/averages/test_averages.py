"""FrechetProblem, frechet_mean and geometric_median."""

import tracemalloc

import numpy as np
import problems
import pymanopt
import pytest
import residuals
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import Euclidean, Sphere
from support import (
    DATA,
    HPD,
    MANIFOLDS,
    SPD,
    cloud,
    direction,
    dist,
    every_manifold,
    flat,
    near,
    random_point,
    solve,
)

from pymanopt_prox import (
    FrechetProblem,
    Hyperboloid,
    frechet_mean,
    geometric_median,
    terms,
)
from pymanopt_prox.geometry import geometry_of

every_average = pytest.mark.parametrize(
    "average", [frechet_mean, geometric_median]
)


@every_manifold
def test_cost_and_derivatives_agree_with_a_loop(manifold, rng):
    geometry = geometry_of(manifold)
    point, *points = cloud(manifold)
    weights = rng.uniform(1, 3, len(points))
    problem = FrechetProblem(manifold, points, weights)
    vector = direction(manifold, point)

    def cost(offset):
        moved = geometry.exp(point, offset * vector)
        squares = [geometry.dist(moved, other) ** 2 for other in points]
        return np.average(squares, weights=weights) / 2

    assert problem.cost(point) == pytest.approx(cost(0.0), rel=1e-12)
    slope = geometry.inner(point, problem.riemannian_gradient(point), vector)
    assert slope == pytest.approx((cost(1e-5) - cost(-1e-5)) / 2e-5, abs=1e-9)
    image = problem.riemannian_hessian(point, vector)
    bend = (cost(1e-3) - 2 * cost(0.0) + cost(-1e-3)) / 1e-6
    assert geometry.inner(point, image, vector) == pytest.approx(bend)


@every_manifold
@pytest.mark.parametrize("kind", ["none", "distance", "squared", "ball"])
def test_the_mean_of_points_on_a_geodesic(manifold, kind):
    geometry, anchor = geometry_of(manifold), random_point(manifold)
    vector = direction(manifold, anchor)
    points = [geometry.exp(anchor, t * vector) for t in (0.2, 0.3, 0.7)]
    penalty, position = {
        "none": (None, 0.4),
        "distance": (terms.Distance(manifold, anchor, 0.1), 0.3),
        "squared": (terms.SquaredDistance(manifold, anchor, 3.0), 0.1),
        "ball": (terms.GeodesicBall(manifold, anchor, 0.25), 0.25),
    }[kind]
    result = frechet_mean(
        manifold,
        points,
        penalty=penalty,
        initial_point=near(manifold, anchor, 0.3),
        min_gradient_norm=1e-12,
    )
    expected = geometry.exp(anchor, position * vector)
    assert geometry.dist(result.point, expected) < 2e-12


@every_manifold
def test_a_median_between_the_points(manifold):
    geometry, points = geometry_of(manifold), cloud(manifold, 9)
    result = geometric_median(manifold, points, min_gradient_norm=1e-11)
    logs = [geometry.log(result.point, other) for other in points]
    lengths = [geometry.norm(result.point, log) for log in logs]
    pulls = [log / length for log, length in zip(logs, lengths) if length]
    pull = geometry.norm(result.point, sum(pulls[1:], pulls[0]))
    assert pull <= 9 - len(pulls) + 9 * 1.1e-11
    assert result.cost == pytest.approx(np.mean(lengths))


@every_manifold
def test_a_median_on_duplicates_is_exact(manifold):
    repeated, *others = cloud(manifold, 5)
    points = [others[0], repeated, *others[1:]] + [repeated] * 3
    result = geometric_median(manifold, points)
    assert_allclose(flat(result.point), flat(repeated), rtol=0, atol=0)


@pytest.mark.filterwarnings("ignore:.*limit of floating-point precision")
@pytest.mark.parametrize("width", [1e-13, 1e-8, 1e-5])
@pytest.mark.parametrize("name", ["Euclidean", "Sphere", "Hyperboloid", "SPD"])
def test_a_median_in_a_cluster_of_near_duplicates(name, width, rng):
    manifold = MANIFOLDS[name]
    for _ in range(5):
        center, other = cloud(manifold, 2)
        points = [other, *(near(manifold, center, width) for _ in range(7))]
        weights = [0.3, 1, *rng.uniform(size=6) ** 3]
        result = geometric_median(manifold, points, weights)
        assert dist(manifold, result.point, center) < 3 * width


@pytest.mark.parametrize("angle", [119.0, 119.99, 120.01, 121.0, 170.0])
def test_the_fermat_point_of_a_triangle(angle):
    """From 120 degrees on, the median is the obtuse corner."""
    half = np.radians(angle) / 2
    c, s = np.cos(half), np.sin(half)
    result = geometric_median(
        Euclidean(2), [[c, s], [0, 0], [c, -s]], min_gradient_norm=1e-12
    )
    expected = [max(c - s / np.sqrt(3), 0), 0]
    assert_allclose(result.point, expected, atol=1e-11 if angle < 120 else 0)


@pytest.mark.parametrize("count", [1, 2, 3, 10, 101, 1001])
def test_the_median_on_a_line(count, rng):
    values = rng.lognormal(size=count)
    result = geometric_median(Euclidean(1), values[:, None])
    ordered = np.sort(values)
    assert ordered[(count - 1) // 2] <= result.point[0] <= ordered[count // 2]


@every_average
@pytest.mark.parametrize("name", ["Sphere", "Hyperboloid", "SPD", "Product"])
def test_weights_act_like_repeats(average, name):
    manifold = MANIFOLDS[name]
    points = cloud(manifold, 6)
    counts = [2, 0, 3, 1, 2, 2]
    repeats = [p for p, count in zip(points, counts) for _ in range(count)]
    options = {"min_gradient_norm": 1e-12}
    weighted = average(manifold, points, counts, **options)
    repeated = average(manifold, repeats, **options)
    assert dist(manifold, weighted.point, repeated.point) < 1e-11
    assert weighted.cost == pytest.approx(repeated.cost)


@every_average
@every_manifold
@pytest.mark.parametrize("count", [1, 3])
def test_the_average_of_one_point_is_that_point(average, manifold, count):
    point = random_point(manifold)
    result = average(manifold, [point] * count)
    assert dist(manifold, result.point, point) < 1e-14


@every_average
@every_manifold
def test_a_start_on_a_data_point(average, manifold):
    points = cloud(manifold, 5)
    usual = average(manifold, points)
    result = average(manifold, points, initial_point=points[0])
    assert result.cost == pytest.approx(usual.cost, abs=1e-12)


@pytest.mark.parametrize("manifold", [SPD(4), HPD(4)], ids=["SPD", "HPD"])
def test_the_mean_of_two_matrices(manifold):
    a, b = cloud(manifold, 2, radius=3.0)
    result = frechet_mean(manifold, [a, b], min_gradient_norm=1e-13)
    expected = a @ scipy.linalg.sqrtm(np.linalg.solve(a, b))
    assert_allclose(result.point, expected, atol=1e-12)


COVARIANCES = {
    "EMG": np.load(DATA / "emg.npz")["covariances"],
    "DTI": np.load(DATA / "dti.npz")["tensors"].reshape(-1, 3, 3),
    "drawn": problems.sample_covariances(20, 100, 1000),
}


@pytest.mark.parametrize("points", COVARIANCES.values(), ids=COVARIANCES)
@pytest.mark.parametrize(
    ("average", "residual"),
    [
        (frechet_mean, residuals.spd_mean),
        (geometric_median, residuals.spd_median),
    ],
)
def test_covariances_take_few_passes(points, average, residual):
    result = average(SPD(points.shape[1]), points, min_gradient_norm=1e-11)
    assert residual(result.point, points) < 1.1e-11
    assert result.cost_evaluations <= 7


def test_threads_do_not_change_the_result(monkeypatch):
    points = COVARIANCES["EMG"]
    means = []
    for threads in "123":
        monkeypatch.setenv("PYMANOPT_PROX_NUM_THREADS", threads)
        means.append(frechet_mean(SPD(8), points).point)
    assert_array_equal(means[0], means[1])
    assert_array_equal(means[0], means[2])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_memory_map_is_read_in_blocks(tmp_path, rng, dtype):
    points = problems.sphere_points(rng, 500, 1000, 1.0).astype(dtype)
    shape = (40, *points.shape)
    stored = np.memmap(tmp_path / "points", dtype, "w+", shape=shape)
    stored[:] = points
    stored = stored.reshape(-1, 500)
    tracemalloc.start()
    result = frechet_mean(Sphere(500), stored, min_gradient_norm=1e-12)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * stored.size / 4
    points = points.astype(float)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    assert residuals.sphere_mean(result.point, points) < 2e-12


@pytest.mark.parametrize("radius", [1e-9, 1e-4, 1e-2])
def test_a_tight_cluster_keeps_its_digits(rng, radius):
    points = problems.sphere_points(rng, 5, 50, radius)
    problem = FrechetProblem(Sphere(5), points)
    expected = -residuals.sphere_logs(points[0], points).mean(0)
    assert_allclose(
        problem.riemannian_gradient(points[0]), expected, atol=1e-15
    )


def test_a_cluster_far_out_on_the_hyperboloid(rng):
    origin = np.eye(4)[-1]
    center = problems.hyperbolic_points(origin, np.array([7.0, 7.0, 7.0]))
    offsets = rng.normal(size=(20, 3))
    points = problems.hyperbolic_points(center, np.vstack([offsets, -offsets]))
    result = frechet_mean(Hyperboloid(3), points, min_gradient_norm=1e-9)
    assert Hyperboloid(3).dist(result.point, center) < 1e-9


@pytest.mark.parametrize("name", ["Sphere", "Hyperboloid", "SPD", "Product"])
@pytest.mark.parametrize(
    "optimizer",
    [
        pymanopt.optimizers.SteepestDescent,
        pymanopt.optimizers.ConjugateGradient,
        pymanopt.optimizers.TrustRegions,
    ],
)
def test_pymanopt_optimizers_run_a_frechet_problem(name, optimizer):
    manifold = MANIFOLDS[name]
    start, *points = cloud(manifold)
    problem = FrechetProblem(manifold, points)
    result = optimizer(verbosity=0).run(problem, initial_point=start)
    assert dist(manifold, result.point, solve(problem).point) < 1e-5


def test_a_subclass_that_changes_the_cost_is_obeyed():
    class Tilted(FrechetProblem):
        def cost(self, point):
            return super().cost(point) + point[0]

        def riemannian_gradient(self, point):
            return super().riemannian_gradient(point) + 1

    assert_allclose(solve(Tilted(Euclidean(1), [[2], [4]])).point, 2)


def test_cost_and_gradient_share_a_pass_but_no_memory(monkeypatch):
    point, *points = cloud(SPD(3))
    problem = FrechetProblem(SPD(3), points)
    passes, eigh = [], np.linalg.eigh
    monkeypatch.setattr(
        np.linalg, "eigh", lambda a: passes.append(a) or eigh(a)
    )
    cost, gradient = problem.cost(point), problem.riemannian_gradient(point)
    assert len(passes) == 1
    gradient[:] = 0
    assert problem.riemannian_gradient(point).any()
    point *= 2
    assert problem.cost(point) != cost


@every_average
def test_silent_unless_it_fails(average, capsys):
    points = cloud(SPD(3), radius=2.0)
    average(SPD(3), points)
    with pytest.warns(RuntimeWarning, match="max iterations") as caught:
        assert not average(SPD(3), points, max_iterations=1).converged
    assert caught[0].filename == __file__
    assert not capsys.readouterr().out


@pytest.mark.parametrize("k", [1, 3])
def test_the_hessian_is_the_second_derivative_along_a_geodesic(k):
    manifold = Hyperboloid(4, k=k)
    problem = FrechetProblem(manifold, cloud(manifold, radius=1.5))
    point = manifold.random_point()
    vector = manifold.random_tangent_vector(point)
    costs = [
        problem.cost(manifold.exp(point, t * vector)) for t in (-1e-3, 0, 1e-3)
    ]
    image = problem.riemannian_hessian(point, vector)
    assert manifold.inner_product(point, vector, image) == pytest.approx(
        np.diff(costs, 2)[0] / 1e-6, rel=1e-5
    )
