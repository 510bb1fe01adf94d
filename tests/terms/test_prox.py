"""The one test that every term passes: no naive search beats its prox."""

import itertools

import numpy as np
import pytest
import scipy.optimize
from pymanopt import manifolds
from support import (
    MANIFOLDS,
    SPD,
    flat,
    near,
    random_point,
)

from pymanopt_prox import Hyperboloid, terms
from pymanopt_prox.diagnostics import check_prox
from pymanopt_prox.geometry import geometry_of
from pymanopt_prox.terms.base import functions_of

STEP_SIZES = [1e-8, 0.03, 0.3, 3.0, 1e3]
LINEAR = ["Euclidean", "Euclidean matrices", "Sphere", "Sphere matrices"]
LINEAR += ["Oblique"]
HYPERBOLIC = [name for name in MANIFOLDS if name.startswith(("Hyp", "Poi"))]
FLAT = ["Euclidean matrices", "Euclidean", "ComplexEuclidean", "Symmetric k"]
CONES = ["SPD", "SPD k", "HPD", "HPD k"]


def separable(manifold, anchor):
    sphere, cone, _ = manifold.manifolds
    return terms.Separable(
        manifold,
        [
            terms.L1Norm(sphere, 0.7),
            terms.ConditionNumberBound(cone, 1.1),
            None,
        ],
    )


# How to build each term from a manifold and a point near the one to move.
CATALOGUE = {
    "Distance": (MANIFOLDS, lambda m, p: terms.Distance(m, p, 0.7)),
    "SquaredDistance": (
        MANIFOLDS,
        lambda m, p: terms.SquaredDistance(m, p, 0.7),
    ),
    "GeodesicBall": (MANIFOLDS, lambda m, p: terms.GeodesicBall(m, p, 0.2)),
    "L1Norm": (
        LINEAR + HYPERBOLIC + FLAT[2:],
        lambda m, p: terms.L1Norm(m, 0.7),
    ),
    "NonNegative": (LINEAR, lambda m, p: terms.NonNegative(m)),
    "EigenvalueBounds": (
        [*CONES, "Symmetric", "Symmetric k"],
        lambda m, p: terms.EigenvalueBounds(m, 1.3, 1.6),
    ),
    "ConditionNumberBound": (
        CONES,
        lambda m, p: terms.ConditionNumberBound(m, 1.1),
    ),
    "LogEigenvalueL1": (CONES, lambda m, p: terms.LogEigenvalueL1(m, 0.7)),
    "Separable": (["Product"], separable),
    "Box": (
        FLAT[:2] + FLAT[3:],
        lambda m, p: terms.Box(m, p - 0.1 * abs(p), p + 0.05),
    ),
    "GroupNorm": (FLAT[:3], lambda m, p: terms.GroupNorm(m, 0.7, axis=0)),
    "NuclearNorm": (FLAT[::3], lambda m, p: terms.NuclearNorm(m, 0.7)),
    "SpectralNorm": (FLAT[::3], lambda m, p: terms.SpectralNorm(m, 0.7)),
    "MaxEigenvalue": (FLAT[3:], lambda m, p: terms.MaxEigenvalue(m, 0.7)),
    "MCP": (FLAT, lambda m, p: terms.MCP(m, 0.7)),
    "SCAD": (FLAT, lambda m, p: terms.SCAD(m, 0.7)),
    "Maximum": (FLAT[:2] + FLAT[3:], lambda m, p: terms.Maximum(m, 0.7)),
    "L1Ball": (FLAT, lambda m, p: terms.L1Ball(m, 0.9 * abs(p).sum())),
    "Simplex": (FLAT[:2] + FLAT[3:], lambda m, p: terms.Simplex(m, 0.7)),
    "Cardinality": (
        LINEAR + FLAT[2:3],
        lambda m, p: terms.Cardinality(m, 2, axis=0),
    ),
    "Composed": (
        FLAT[:2],
        lambda m, p: terms.Composed(m, terms.L1Norm(m, abs(p))),
    ),
    "Constraint": (
        FLAT[:2],
        lambda m, p: terms.Constraint(m, None, lower=p, upper=p + 0.1),
    ),
}
CASES = [
    (term, name) for term, (names, _) in CATALOGUE.items() for name in names
]


def lowest_nearby(term, objective, starts, trials=25):
    """Search at random, with a radius that grows on success."""
    lowest = np.inf
    for point, radius in starts:
        value = objective(point)
        for _ in range(trials):
            rival = near(term.manifold, point, radius)
            if (rival_value := objective(rival)) == np.inf:
                # Any way back into the set will do; the value is the judge.
                rival = term.prox(rival, 1e-9)
                rival_value = objective(rival)
            if rival_value < value:
                point, value, radius = rival, rival_value, min(2 * radius, 1)
            else:
                radius *= 0.7
        lowest = min(lowest, value)
    return lowest


def beaten(term, point, step_size, result, others=()):
    geometry, value = geometry_of(term.manifold), functions_of(term)[0]

    def objective(other):
        return value(other) + geometry.dist(point, other) ** 2 / 2 / step_size

    moved = geometry.dist(point, result) or step_size
    starts = [(result, min(moved, 1))]
    candidates = [point, *others]
    for other in [point, *others]:
        at = geometry.segment(result, other)[1]
        candidates += [at(part) for part in (1e-4, 1e-2, 0.3)]
    starts.append((min(candidates, key=objective), min(moved, 1)))
    claimed = objective(result)
    assert np.isfinite(claimed)
    # Rounding moves a point by 1e-15 or so, and a set admits as much.
    rounding = 1e-12 * (1 + abs(claimed) + moved / step_size)
    return lowest_nearby(term, objective, starts) < claimed - rounding


@pytest.mark.parametrize(("term_name", "name"), CASES)
def test_no_search_beats_the_prox(term_name, name):
    manifold = MANIFOLDS[name]
    anchor = random_point(manifold)
    term = CATALOGUE[term_name][1](manifold, anchor)
    geometry = geometry_of(manifold)
    for step_size in STEP_SIZES:
        point = near(manifold, anchor, np.random.uniform(0.1, 0.9))
        before = flat(point)
        result = term.prox(point, step_size)
        assert (flat(point) == before).all()
        repaired = geometry.check_point(result, "result")
        assert abs(flat(repaired) - flat(result)).max() < 1e-14
        assert not beaten(term, point, step_size, result, [anchor])


@pytest.mark.parametrize("term_name", CATALOGUE)
def test_check_prox_passes(term_name):
    names, build = CATALOGUE[term_name]
    manifold = MANIFOLDS[next(iter(names))]
    anchor = random_point(manifold)
    check_prox(build(manifold, anchor), point=near(manifold, anchor, 0.5))


@pytest.mark.parametrize("term_name", CATALOGUE)
def test_the_search_beats_a_prox_that_is_slightly_off(term_name):
    names, build = CATALOGUE[term_name]
    manifold = MANIFOLDS[next(iter(names))]
    anchor = random_point(manifold)
    term, point = build(manifold, anchor), near(manifold, anchor, 0.9)
    wrong = term.prox(near(manifold, point, 0.05), 0.1)
    assert beaten(term, point, 0.1, wrong, [anchor])


def test_every_term_is_in_the_catalogue():
    # Total variation has no joint prox; its pairs are tested apart.
    assert {*CATALOGUE, "Term"} == set(terms.__all__) - {"TotalVariation"}


def sphere_grid(count=601):
    """Cover the 2-sphere, its axes and coordinate planes included."""
    polar, azimuth = np.meshgrid(
        np.linspace(0, np.pi, count), np.linspace(0, 2 * np.pi, 2 * count - 1)
    )
    ring = np.sin(polar)
    grid = [ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)]
    return np.stack(grid, -1).reshape(-1, 3).round(15)


def test_on_the_sphere_the_minimiser_is_global(rng):
    manifold, grid = manifolds.Sphere(3), sphere_grid(201)
    l1, nonnegative = terms.L1Norm(manifold), terms.NonNegative(manifold)
    sizes, inside = abs(grid).sum(1), (grid >= 0).all(1)
    ties = [[1, 1, 1], [1, -1, 0], [1, 1, 0.3], [-1, -1, -1], [0, 0, -1]]
    for point in [*ties, *rng.normal(size=(15, 3))]:
        point = point / np.linalg.norm(point)
        squares = np.arccos(np.clip(grid @ point, -1, 1)) ** 2
        for step_size in [0.03, 0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 1, 3, 1e3]:
            result = l1.prox(point, step_size)
            found = (
                l1(result) + manifold.dist(point, result) ** 2 / 2 / step_size
            )
            assert found <= (sizes + squares / 2 / step_size).min() + 1e-12
        result = nonnegative.prox(point, 1.0)
        assert nonnegative(result) == 0
        assert (
            manifold.dist(point, result) ** 2 <= squares[inside].min() + 1e-12
        )


def test_on_the_sphere_the_threshold_equation_has_one_root_at_most(rng):
    for point in abs(rng.normal(size=(200, 6))) ** rng.uniform(0, 2, (200, 1)):
        point /= np.linalg.norm(point)
        thresholds = np.linspace(0.001, 0.999, 500) * point.max()
        shrunk = np.maximum(point - thresholds[:, None], 0)
        cosines = shrunk @ point / np.linalg.norm(shrunk, axis=1)
        strengths = thresholds / np.sinc(np.arccos(cosines.clip(0, 1)) / np.pi)
        assert (np.diff(strengths) > 0).all()


def test_a_strong_l1_prox_on_the_sphere_is_a_signed_axis():
    result = terms.L1Norm(manifolds.Sphere(3)).prox([0.6, -0.8, 0], 10.0)
    assert result.tolist() == [0, -1, 0]


@pytest.mark.parametrize("radius", [0.0, 1e-9, 0.5, 6.0, 15.0])
@pytest.mark.parametrize("strength", [1e-8, 0.01, 0.5, 5.0])
def test_the_hyperbolic_l1_prox_is_optimal_to_full_precision(
    radius, strength, rng
):
    manifold = Hyperboloid(8)
    space = rng.normal(size=8)
    space *= np.sinh(radius) / np.linalg.norm(space)
    point = np.append(space, np.cosh(radius))
    result = terms.L1Norm(manifold, strength).prox(point, 1.0)
    # In the space coordinates, whose metric is I - s sᵀ / t².
    s, t = result[:-1], result[-1]
    pull = manifold.log(result, point)[:-1]
    slope = strength * s / t - pull + s * (s @ pull) / t**2
    rounding = 1e-14 * np.cosh(radius)
    assert (np.sign(s) * np.sign(space) >= 0).all()
    assert (abs(slope + strength * np.sign(s))[s != 0] <= rounding).all()
    assert (abs(slope[s == 0]) <= strength + rounding).all()


@pytest.mark.parametrize("step_size", [0.05, 0.5])
@pytest.mark.parametrize("term_name", list(CATALOGUE)[5:8])
def test_spectral_proxes_are_those_of_the_metric(term_name, step_size):
    """Minimise over all 2 × 2 matrices, with Pymanopt's distance."""
    manifold = SPD(2)
    term = CATALOGUE[term_name][1](manifold, None)
    point = np.array([[2.0, 0.7], [0.7, 0.9]])

    def matrix(x):
        cosine, sine = np.cos(x[2]), np.sin(x[2])
        rotation = np.array([[cosine, -sine], [sine, cosine]])
        return rotation * np.exp([x[0], x[0] + x[1]]) @ rotation.T

    def objective(x):
        penalty = 0.7 * (abs(x[0]) + abs(x[0] + x[1])) * ("L1" in term_name)
        return penalty + manifold.dist(point, matrix(x)) ** 2 / 2 / step_size

    limits = {
        "EigenvalueBounds": lambda x: (
            np.log([1.6, 1 / 1.3] * 2)
            + np.array([-x[0], x[0], -x[0] - x[1], x[0] + x[1]])
        ),
        "ConditionNumberBound": lambda x: (
            np.log(1.1) + np.array([x[1], -x[1]])
        ),
        "LogEigenvalueL1": lambda x: 10 - x,
    }[term_name]
    best = min(
        (
            scipy.optimize.minimize(
                objective,
                [0.3, gap, angle],
                method="SLSQP",
                constraints={"type": "ineq", "fun": limits},
                tol=1e-14,
            )
            for gap, angle in itertools.product([0.05, 0.8], [0.1, 1.2])
        ),
        key=lambda fit: fit.fun,
    )
    np.testing.assert_allclose(
        term.prox(point, step_size), matrix(best.x), atol=1e-5
    )
