"""What must hold on every manifold."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt import manifolds
from support import (
    EPSILON,
    MANIFOLDS,
    SPD,
    cloud,
    direction,
    every_manifold,
    flat,
    near,
    random_point,
    smooth,
    solve,
)

from pymanopt_prox import (
    FrechetProblem,
    Hyperboloid,
    ProximalProblem,
    frechet_mean,
    terms,
    theory,
)
from pymanopt_prox.geometry import arrays_of, geometry_of
from pymanopt_prox.geometry.embedded import embedded


@every_manifold
@pytest.mark.parametrize("length", [1e-9, 1e-4, 0.5])
def test_log_undoes_exp(manifold, length):
    geometry, point = geometry_of(manifold), random_point(manifold)
    vector = length * direction(manifold, point)
    end = geometry.exp(point, vector)
    assert geometry.norm(point, geometry.log(point, end) - vector) < 2e-14
    assert abs(geometry.dist(point, end) - length) < 2e-14
    assert abs(geometry.dist(end, point) - length) < 2e-14


@pytest.mark.parametrize("build", [lambda geometry: geometry, embedded])
@pytest.mark.parametrize("shape", [(8, 3), (5, 5), (70, 70)])
def test_the_normal_part_of_a_step_does_not_move_a_frame(build, shape, rng):
    manifold = manifolds.Stiefel(*shape)
    point, vector = manifold.random_point(), 1e-6 * rng.normal(size=shape)
    end = build(geometry_of(manifold)).follow(point, vector)
    expected = point + manifold.projection(point, vector)
    assert_allclose(end, expected, rtol=0, atol=1e-9)


@every_manifold
def test_a_point_has_no_distance_from_itself(manifold):
    geometry = geometry_of(manifold)
    for _ in range(20):
        point = random_point(manifold)
        assert geometry.dist(point, point) == 0
        assert not flat(geometry.log(point, point)).any()


@every_manifold
def test_the_metric_is_that_of_the_manifold(manifold):
    geometry, point = geometry_of(manifold), random_point(manifold)
    a, b = direction(manifold, point), direction(manifold, point)
    expected = np.real(np.sum(manifold.inner_product(point, a, b)))
    assert geometry.inner(point, a, b) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("name", sorted(MANIFOLDS.keys() - {"own"}))
def test_moderate_distances_are_those_of_the_manifold(name):
    manifold = MANIFOLDS[name]
    point = random_point(manifold)
    other = near(manifold, point, 0.7)
    assert np.real(manifold.dist(point, other)) == pytest.approx(0.7, rel=1e-7)


@every_manifold
def test_a_segment_divides_its_length(manifold):
    geometry, point = geometry_of(manifold), random_point(manifold)
    other = near(manifold, point, 0.6)
    length, at = geometry.segment(point, other)
    assert length == pytest.approx(0.6, abs=1e-13)
    for part in (0.0, 0.25, 0.9, 1.0):
        parts = geometry.dist(point, at(part)), geometry.dist(at(part), other)
        assert_allclose(parts, [0.6 * part, 0.6 * (1 - part)], atol=1e-13)


@every_manifold
@pytest.mark.parametrize("weight", [0.0, 0.01])
def test_an_autograd_cost_ends_at_a_stationary_point(manifold, weight):
    geometry = geometry_of(manifold)
    target, anchor, start = cloud(manifold, 3)
    quotient = any(
        word in type(manifold).__name__ for word in ("Grass", "PSD")
    )

    def embed(x):
        return x @ anp.conj(anp.swapaxes(x, -1, -2)) if quotient else x

    @pymanopt.function.autograd(manifold)
    def cost(*parts):
        gaps = [embed(x) - embed(y) for x, y in zip(parts, arrays_of(target))]
        return sum(anp.sum(anp.real(gap * anp.conj(gap))) for gap in gaps)

    problem = ProximalProblem(
        pymanopt.Problem(manifold, cost),
        terms.SquaredDistance(manifold, anchor, weight),
    )
    result = solve(problem, start, min_gradient_norm=1e-11)
    assert result.converged
    for _ in range(5):
        step = 1e-6 * direction(manifold, result.point)
        ahead, behind = (
            problem.cost(geometry.exp(result.point, v)) for v in (step, -step)
        )
        assert abs(ahead - behind) / 2e-6 < 1e-9


def off_sphere(point):
    return abs(np.linalg.norm(point, axis=0) - 1).max()


def off_hyperboloid(point):
    return abs(np.hypot(1, np.linalg.norm(point[:-1])) / point[-1] - 1)


def off_orthonormal(point):
    return abs(point.conj().T @ point - np.eye(point.shape[1])).max()


def off_cone(point):
    np.linalg.cholesky(point)
    return abs(point - point.conj().T).max()


@pytest.mark.parametrize(
    ("name", "defect"),
    [
        ("Sphere", off_sphere),
        ("Oblique", off_sphere),
        ("Hyperboloid", off_hyperboloid),
        ("PoincareBall", lambda point: float(point @ point >= 1)),
        ("SPD", off_cone),
        ("Grassmann", off_orthonormal),
    ],
)
def test_iterates_stay_on_the_manifold_for_many_steps(name, defect):
    manifold = MANIFOLDS[name]
    start, *points = cloud(manifold, 3, radius=0.7)
    problem = ProximalProblem(
        FrechetProblem(manifold, points),
        terms.Distance(manifold, points[0], 0.01),
    )
    # A step this short is still under way at the end.
    result = solve(problem, start, 2e-4, max_iterations=600, log_verbosity=1)
    assert result.iterations == 600
    assert max(map(defect, result.log["iterations"]["point"])) <= 4 * EPSILON


def test_gradient_steps_do_not_leave_the_sphere():
    weights = np.array([1.0, 2.0, 3.0])
    problem = smooth(
        manifolds.Sphere(3),
        lambda x: weights @ x**2,
        lambda x: 2 * weights * x,
    )
    result = solve(problem, np.ones(3) / 3**0.5, 0.1, min_gradient_norm=1e-14)
    assert_allclose(result.point, [1, 0, 0], atol=1e-14)


def test_short_steps_on_the_sphere_reach_a_tight_tolerance():
    manifold = manifolds.Sphere(3)
    east, north = np.eye(3)[:2]
    problem = ProximalProblem(
        FrechetProblem(manifold, [east]), terms.Distance(manifold, north, 0.5)
    )
    result = solve(problem, east, 0.01, min_gradient_norm=1e-11)
    assert result.converged
    assert_allclose(result.point, [np.cos(0.5), np.sin(0.5), 0], atol=1e-11)


def half_turn(n):
    return np.diag([-1.0, -1.0] + [1.0] * (n - 2))


@pytest.mark.parametrize(
    ("manifold", "point", "other", "distance"),
    [
        (manifolds.Sphere(3), [0.6, 0, 0.8], [-0.6, 0, -0.8], np.pi),
        (
            manifolds.SphereSubspaceIntersection(np.eye(3)[:, :2]),
            [1, 0, 0],
            [-1, 0, 0],
            np.pi,
        ),
        (manifolds.Oblique(2, 2), np.eye(2), -np.eye(2), np.pi * 2**0.5),
        (manifolds.ComplexCircle(1), [1j], [-1j], np.pi),
        (manifolds.Grassmann(2, 1), [[1], [0]], [[0], [1]], np.pi / 2),
        (manifolds.ComplexGrassmann(2, 1), [[1], [0]], [[0], [1j]], np.pi / 2),
        (MANIFOLDS["SO"], np.eye(3), half_turn(3), np.pi * 2**0.5),
        (MANIFOLDS["Unitary"], np.eye(3), half_turn(3), np.pi * 2**0.5),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_cut_locus_has_a_shortest_geodesic(
    manifold, point, other, distance
):
    geometry = geometry_of(manifold)
    point, other = (geometry.check_point(p, "point") for p in (point, other))
    vector = geometry.log(point, other)
    assert vector.dtype == point.dtype
    assert geometry.norm(point, vector) == pytest.approx(distance, abs=1e-14)
    assert geometry.dist(geometry.exp(point, vector), other) < 1e-14
    moved = terms.Distance(manifold, other, 0.5).prox(point, 1.0)
    assert geometry.dist(moved, other) == pytest.approx(distance - 0.5)


def test_one_subspace_in_two_bases_is_one_point():
    manifold = manifolds.Grassmann(5, 2)
    point = random_point(manifold)
    turned = point @ np.array([[0.6, -0.8], [0.8, 0.6]])
    assert geometry_of(manifold).dist(point, turned) < 4 * EPSILON


def test_exp_on_the_circle_keeps_the_imaginary_part():
    geometry = geometry_of(manifolds.ComplexCircle(1))
    end = geometry.exp(np.array([1 + 0j]), np.array([0.5j]))
    assert_allclose(end, np.exp(0.5j), atol=EPSILON)


def test_a_long_step_stays_inside_the_ball():
    geometry = geometry_of(manifolds.PoincareBall(2))
    assert np.linalg.norm(geometry.exp(np.zeros(2), np.array([20.0, 0]))) < 1


def test_a_unitary_gradient_can_turn_the_phase():
    manifold = manifolds.UnitaryGroup(2)
    target = np.exp(0.7j) * np.array([[0.6, 0.8j], [0.8j, 0.6]])
    problem = smooth(
        manifold,
        lambda u: np.linalg.norm(u - target) ** 2 / 2,
        lambda u: u - target,
    )
    result = solve(problem, np.eye(2), min_gradient_norm=1e-12)
    assert_allclose(result.point, target, atol=1e-12)


def test_a_product_converts_each_euclidean_gradient():
    factors = [MANIFOLDS[name] for name in ("Oblique", "SPD k", "Unitary k")]
    manifold = manifolds.Product(factors)
    target = random_point(manifold)
    problem = smooth(
        manifold,
        lambda *parts: np.linalg.norm(flat(parts) - flat(target)) ** 2 / 2,
        lambda *parts: [part - goal for part, goal in zip(parts, target)],
    )
    result = solve(problem, near(manifold, target, 1), min_gradient_norm=1e-12)
    assert_allclose(flat(result.point), flat(target), atol=1e-12)


def test_a_users_manifold_whose_points_are_tuples():
    class Pair(manifolds.Product):
        def dist(self, a, b):
            return np.linalg.norm(flat(a) - flat(b))

    manifold = Pair([manifolds.Euclidean(1), manifolds.Euclidean(2)])
    points = [([0], [0, 0]), ([2], [4, 4])]
    penalty = terms.Distance(manifold, points[0], 1.5)
    result = frechet_mean(manifold, points, penalty=penalty)
    assert_allclose(flat(result.point), [0.5, 1, 1])


def test_a_product_takes_a_riemannian_gradient_as_a_list():
    manifold = manifolds.Product([manifolds.Euclidean(2)] * 2)
    problem = smooth(
        manifold,
        lambda x, y: x @ x + (y - 1) @ (y - 1),
        riemannian_gradient=lambda x, y: [2 * x, 2 * (y - 1)],
    )
    result = solve(problem, ([1, 2], [3, 4]), 0.4, min_gradient_norm=1e-13)
    assert_allclose(result.point, [[0, 0], [1, 1]], atol=1e-13)


def test_a_subclass_that_overrides_the_geometry_is_obeyed():
    class Doubled(manifolds.Euclidean):
        def inner_product(self, point, a, b):
            return 4 * a @ b

        def dist(self, a, b):
            return 2 * np.linalg.norm(a - b)

    term = terms.Distance(Doubled(2), [0, 0])
    assert term([3, 4]) == 10
    assert_allclose(term.prox([3, 4], 5.0), [1.5, 2])


def test_a_subclass_that_keeps_the_geometry_gets_the_accurate_one():
    class Named(manifolds.Sphere):
        def __str__(self):
            return "directions"

    term = terms.Distance(Named(2), [1, 0])
    assert term([1, 1e-12]) == pytest.approx(1e-12, rel=1e-15)


@pytest.mark.parametrize(
    "manifold",
    [
        manifolds.Stiefel(4, 2),
        manifolds.Elliptope(4, 2),
        manifolds.FixedRankEmbedded(4, 3, 2),
        manifolds.Product([manifolds.Sphere(2), manifolds.Stiefel(4, 2)]),
    ],
    ids=lambda manifold: type(manifold).__name__,
)
def test_distances_are_refused_without_log(manifold):
    point = manifold.random_point()
    for attempt in (
        lambda: frechet_mean(manifold, [point]),
        lambda: terms.Distance(manifold, point),
    ):
        with pytest.raises(TypeError, match="has no .*'log'"):
            attempt()


@pytest.mark.parametrize(
    ("manifold", "bounds"),
    [
        (manifolds.Euclidean(3), (0, 0)),
        (manifolds.Positive(2, 2), (0, 0)),
        (manifolds.ComplexCircle(3), (0, 0)),
        (manifolds.Sphere(3), (1, 1)),
        (manifolds.Oblique(3, 2), (0, 1)),
        (SPD(2), (-0.5, 0)),
        (manifolds.HermitianPositiveDefinite(2), (-0.5, 0)),
        (manifolds.PoincareBall(2), (-1, -1)),
        (Hyperboloid(2), (-1, -1)),
        (Hyperboloid(2, k=2), (-1, 0)),
        (manifolds.Grassmann(4, 2), (0, 2)),
        (manifolds.ComplexGrassmann(3, 1), (0, 4)),
        (manifolds.SpecialOrthogonalGroup(4), (0, 0.25)),
        (manifolds.UnitaryGroup(2), (0, 0.5)),
        (manifolds.Product([manifolds.Sphere(3), SPD(2)]), (-0.5, 1)),
    ],
    ids=str,
)
def test_curvature_bounds_hold_in_small_triangles(manifold, bounds):
    assert theory.curvature_bounds(manifold) == bounds
    geometry, side = geometry_of(manifold), 1e-2
    for _ in range(30):
        point = random_point(manifold)
        a, b = direction(manifold, point), direction(manifold, point)
        b = b - geometry.inner(point, a, b) * a
        b = b / geometry.norm(point, b)
        ends = (geometry.exp(point, side * vector) for vector in (a, b))
        # A right triangle's squared hypotenuse falls short by K side⁴ / 3.
        curvature = 3 * (2 * side**2 - geometry.dist(*ends) ** 2) / side**4
        assert bounds[0] - 1e-3 < curvature < bounds[1] + 1e-3
