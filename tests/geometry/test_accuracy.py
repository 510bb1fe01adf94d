"""dist, log and exp against mpmath, to the rounding of their inputs."""

import mpmath as mp
import numpy as np
import problems
import pytest
from exact import ExactBall, ExactCone, ExactHyperboloid, ExactSphere
from pymanopt.manifolds import PoincareBall, Sphere
from support import EPSILON, SPD, direction

from pymanopt_prox import Hyperboloid
from pymanopt_prox.geometry import geometry_of


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(90):
        yield


def jiggle(rng, array):
    """Change each entry in its last bit or so."""
    signs = rng.choice([-1, 1], array.shape)
    if array.ndim == 2:
        signs = np.triu(signs) + np.triu(signs, 1).T
    return array * (1 + EPSILON * signs)


def compare(rng, manifold, model, point, length):
    """Hold each error against what rounding the inputs and output does."""
    geometry = geometry_of(manifold)
    vector = length * direction(manifold, point)
    other = geometry.exp(point, vector)

    def truths(point, vector, other):
        p = model.point(point)
        log = model.log(p, model.point(other))
        return model.exp(p, model.vector(p, vector)), log, model.norm(p, log)

    def errors(end, log, distance):
        return np.array(
            [
                model.norm(true_end, model.log(true_end, end)),
                model.norm(p, log - true_log),
                abs(distance - true_distance),
            ],
            dtype=float,
        )

    p = model.point(point)
    true_end, true_log, true_distance = truths(point, vector, other)
    log, distance = geometry.log(point, other), geometry.dist(point, other)
    found = errors(model.point(other), model.vector(p, log), distance)
    allowed = np.zeros(3)
    for _ in range(4):
        arrays = (jiggle(rng, array) for array in (point, vector, other))
        of_output = errors(
            model.point(jiggle(rng, other)),
            model.vector(p, jiggle(rng, log)),
            distance,
        ) - found * [1, 1, 0]
        allowed = np.maximum(allowed, errors(*truths(*arrays)))
        allowed[:2] = np.maximum(allowed[:2], abs(of_output[:2]))
    allowed += EPSILON * length
    assert (found <= 8 * allowed).all(), found / allowed


SHORT = [1e-12, 1e-8, 1e-4, 0.1, 1.0]


@pytest.mark.parametrize("length", [*SHORT, 3.0, np.pi - 1e-6])
@pytest.mark.parametrize("n", [2, 3, 20])
def test_sphere(rng, n, length):
    for _ in range(3):
        compare(
            rng, Sphere(n), ExactSphere(), Sphere(n).random_point(), length
        )


@pytest.mark.parametrize("length", [*SHORT, 5.0, 20.0])
@pytest.mark.parametrize("radius", [1e-3, 1.0, 1.7, 5.0, 12.0])
def test_hyperboloid(rng, radius, length):
    for n in (2, 3, 20):
        coordinates = radius * Sphere(n).random_point()
        point = problems.hyperbolic_points(np.eye(n + 1)[-1], coordinates)
        compare(rng, Hyperboloid(n), ExactHyperboloid(), point, length)


@pytest.mark.parametrize("length", [*SHORT, 5.0, 12.0])
@pytest.mark.parametrize("norm", [1e-3, 0.5, 0.99, 1 - 1e-6])
def test_ball(rng, norm, length):
    for n in (2, 3, 20):
        point = norm * Sphere(n).random_point()
        compare(rng, PoincareBall(n), ExactBall(), point, length)


@pytest.mark.parametrize("length", [*SHORT, 5.0, 10.0])
@pytest.mark.parametrize("condition", [2.0, 1e4, 1e8])
def test_positive_definite(rng, condition, length):
    for n in (2, 4):
        rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
        point = rotation * np.geomspace(1, condition, n) @ rotation.T
        compare(rng, SPD(n), ExactCone(), (point + point.T) / 2, length)


@pytest.mark.parametrize(
    ("manifold", "point", "other", "distance"),
    [
        (Sphere(2), [1, 0], [1, 1e-12], 1e-12),
        (Hyperboloid(1), [0, 1], [1e-12, 1], 1e-12),
        (PoincareBall(2), [0, 0], [1e-9, 0], 2e-9),
        (SPD(2), np.eye(2), np.diag([1, 1 + 2.0**-40]), np.log1p(2.0**-40)),
    ],
)
def test_exact_inputs_give_full_relative_accuracy(
    manifold, point, other, distance
):
    geometry = geometry_of(manifold)
    point, other = np.array(point, float), np.array(other, float)
    for found in (
        geometry.dist(point, other),
        geometry.norm(point, geometry.log(point, other)),
    ):
        assert abs(found / distance - 1) <= 2 * EPSILON


def test_exp_stays_definite_at_condition_1e12(rng):
    geometry = geometry_of(SPD(5))
    for _ in range(20):
        rotation = np.linalg.qr(rng.normal(size=(5, 5)))[0]
        factor = rotation * np.geomspace(1, 1e6, 5)
        point = geometry.check_point(factor @ factor.T, "point")
        white = rng.normal(size=(5, 5)) / 10
        end = geometry.exp(point, factor @ (white + white.T) @ factor.T)
        assert (end == end.T).all()
        assert geometry.dist(point, end) == pytest.approx(
            np.linalg.norm(white + white.T), abs=1e-3
        )
