"""Order, units and isometries change neither the answer nor the verdict."""

import numpy as np
import problems
import pytest
from pymanopt import manifolds
from scipy.stats import special_ortho_group
from support import SPD, dist, near, random_point, solve

from pymanopt_prox import (
    FrechetProblem,
    Hyperboloid,
    ProximalProblem,
    frechet_mean,
    geometric_median,
    terms,
)


def rotate(rng):
    rotation = special_ortho_group.rvs(3, random_state=rng)
    return lambda point: rotation @ point


def shift(rng):
    turn, offset = rotate(rng), 10 * rng.normal(size=3)
    return lambda point: turn(point) + offset


def congruence(rng):
    matrix = rng.normal(size=(3, 3)) + 3 * np.eye(3)
    return lambda point: matrix @ point @ matrix.T


def boost(rng):
    rapidity = rng.normal()
    cosh, sinh = np.cosh(rapidity), np.sinh(rapidity)
    matrix = np.array([[cosh, 0, sinh], [0, 1, 0], [sinh, 0, cosh]])
    return lambda point: matrix @ point


SPACES = {
    "Euclidean": (manifolds.Euclidean(3), shift),
    "Sphere": (manifolds.Sphere(3), rotate),
    "SO": (manifolds.SpecialOrthogonalGroup(3), rotate),
    "Grassmann": (manifolds.Grassmann(3, 1), rotate),
    "SPD": (SPD(3), congruence),
    "Hyperboloid": (Hyperboloid(2), boost),
}


@pytest.mark.filterwarnings("ignore:.*opposite clusters")
@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("seed", range(8))
def test_nothing_else_changes(name, seed):
    np.random.seed(seed)
    rng, (manifold, isometry) = np.random.default_rng(seed), SPACES[name]
    center, count = random_point(manifold), rng.integers(3, 10)
    spread = rng.choice([0.01, 0.5, 1.5])
    # An outlier comes first.
    radii = [3.0, *rng.uniform(0, spread, count)]
    points = np.array([near(manifold, center, radius) for radius in radii])
    weights, order = rng.uniform(1, 2, count + 1), rng.permutation(count + 1)
    move, unit = isometry(rng), 10.0 ** rng.integers(-12, 13)

    def pulled(manifold, points, weights, anchor):
        penalty = terms.Distance(manifold, anchor, 0.05)
        return frechet_mean(manifold, points, weights, penalty=penalty)

    for average in (
        lambda *data: frechet_mean(*data[:3]),
        lambda *data: geometric_median(*data[:3]),
        pulled,
    ):
        plain = average(manifold, points, weights, center)
        moved = [move(point) for point in points[order]]
        other = average(manifold, moved, unit * weights[order], move(center))
        assert other.cost == pytest.approx(plain.cost, rel=1e-9)
        assert dist(manifold, other.point, move(plain.point)) < 2e-6

    problem = ProximalProblem(
        FrechetProblem(manifold, points, weights),
        terms.Distance(manifold, center, 0.05),
    )
    start = near(manifold, plain.point, 0.01)
    scaled = solve(problems.scaled(problem, unit), start)
    assert scaled.converged
    assert dist(manifold, scaled.point, plain.point) < 1e-6
    if name == "Euclidean":
        median = geometric_median(manifold, points, weights).point
        found = geometric_median(manifold, unit * points, weights).point
        assert dist(manifold, found / unit, median) < 1e-6
