import itertools

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from pymanopt import manifolds
from sklearn.datasets import load_sample_image
from support import HPD, MANIFOLDS, SPD, direction, dist, random_point
from test_prox import STEP_SIZES, beaten

from pymanopt_prox import (
    CyclicProximalPoint,
    FrechetProblem,
    Hyperboloid,
    ProximalProblem,
    frechet_mean,
    terms,
)
from pymanopt_prox.geometry import geometry_of
from pymanopt_prox.terms.base import summands_of

SO = manifolds.SpecialOrthogonalGroup


def differences(shape):
    """Return the matrix with a row for each two neighbours of the grid."""
    cells, rows = list(np.ndindex(*shape)), []
    for (i, a), (j, b) in itertools.combinations(enumerate(cells), 2):
        if abs(np.subtract(a, b)).sum() == 1:
            rows.append(np.eye(len(cells))[i] - np.eye(len(cells))[j])
    return np.array(rows)


@pytest.mark.parametrize("shape", [None, (12,), (3, 4), (2, 3, 2), (1, 12)])
def test_the_value_sums_over_neighbours_in_c_order(shape):
    pairs = [row.nonzero()[0] for row in differences(shape or (12,))]
    for manifold, factor, pixels in [
        (SPD(2, k=12), SPD(2), lambda point: point),
        (Hyperboloid(2, k=12), Hyperboloid(2), lambda point: point),
        (manifolds.Oblique(3, 12), manifolds.Sphere(3), np.transpose),
    ]:
        point = manifold.random_point()
        total = sum(factor.dist(*pixels(point)[pair]) for pair in pairs)
        term = terms.TotalVariation(manifold, shape, 0.5)
        assert term(point) == pytest.approx(0.5 * total)


@pytest.mark.parametrize(
    "manifold",
    [
        SPD(2, k=2),
        Hyperboloid(2, k=2),
        manifolds.Oblique(3, 2),
        manifolds.ComplexCircle(2),
        manifolds.PoincareBall(2, k=2),
        manifolds.Symmetric(2, k=2),
        manifolds.ComplexGrassmann(3, 1, k=2),
        *(MANIFOLDS[f"{name} k"] for name in ("HPD", "SO", "Unitary")),
        *(MANIFOLDS[f"{name} k"] for name in ("Positive", "Grassmann")),
    ],
    ids=lambda manifold: type(manifold).__name__,
)
def test_no_search_beats_the_prox_of_a_pair(manifold):
    term = terms.TotalVariation(manifold, weight=0.7)
    (prox,) = summands_of(term)[0].cycle
    for step_size in STEP_SIZES:
        point = random_point(manifold)
        assert not beaten(term, point, step_size, prox(point, step_size))


def flat_optimum(data, shape, weight):
    """Bound min ‖x - data‖² / 2 + weight · TV(x) from both sides."""
    matrix = differences(shape)
    dual = np.zeros((len(matrix), data.shape[1]))
    for _ in range(5000):
        dual += matrix @ (data - matrix.T @ dual) / (4 * len(shape))
        dual /= np.maximum(
            np.linalg.norm(dual, axis=1, keepdims=True) / weight, 1
        )
    x = data - matrix.T @ dual
    upper = np.sum((x - data) ** 2) / 2
    upper += weight * np.linalg.norm(matrix @ x, axis=1).sum()
    return (np.sum(data**2) - np.sum(x**2)) / 2, upper


@pytest.mark.parametrize("shape", [(24,), (5, 6), (3, 3, 3)])
def test_commuting_tensors_reach_the_flat_optimum(shape, rng):
    count = np.prod(shape)
    logs = (np.arange(count) > count / 2)[:, None] * np.array([1, -0.5, 0.3])
    logs = logs + 0.2 * rng.normal(size=logs.shape)
    rotation = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    image = rotation * np.exp(logs)[:, None] @ rotation.T
    manifold = SPD(3, k=count)
    problem = ProximalProblem(
        FrechetProblem(manifold, [image]),
        terms.TotalVariation(manifold, shape, 0.2),
    )
    result = CyclicProximalPoint(verbosity=0, max_iterations=1000).run(problem)
    lower, upper = flat_optimum(logs, shape, 0.2)
    assert upper - lower < 1e-6 * lower
    assert lower <= result.cost < 1.002 * lower


def test_a_step_signal_on_the_sphere_keeps_its_edge():
    def signal(angles):
        return np.array([np.cos(angles), np.sin(angles), 0 * angles])

    manifold = manifolds.Oblique(3, 8)
    problem = ProximalProblem(
        FrechetProblem(manifold, [signal(np.repeat([0.0, 1.0], 4))]),
        terms.TotalVariation(manifold, weight=0.4),
    )
    result = CyclicProximalPoint(verbosity=0).run(problem)
    assert_allclose(result.point, signal(np.repeat([0.1, 0.9], 4)), atol=2e-3)


def test_the_shape_must_fit():
    with pytest.raises(ValueError, match="'shape'.*6 pixels.*has 5"):
        terms.TotalVariation(SPD(2, k=5), (2, 3))


def flat_answer(values, shape, weight):
    """Solve the flat problem by its dual, a bounded least-squares problem."""
    matrix = differences(shape)
    fit = scipy.optimize.lsq_linear(
        matrix.T, values, (-weight, weight), "bvls", tol=1e-15
    )
    return values - matrix.T @ fit.x


LINES = {
    "SPD in SI units": (SPD(3), SPD(3, k=12)),
    "HPD": (HPD(2), HPD(2, k=12)),
    "Oblique": (manifolds.Sphere(3), manifolds.Oblique(3, 12)),
    "Hyperboloid": (Hyperboloid(2), Hyperboloid(2, k=12)),
    "PoincareBall": (
        manifolds.PoincareBall(2),
        manifolds.PoincareBall(2, k=12),
    ),
    "SO": (SO(3), SO(3, k=12)),
    "Unitary": (manifolds.UnitaryGroup(2), manifolds.UnitaryGroup(2, k=12)),
    "Grassmann": (manifolds.Grassmann(4, 2), manifolds.Grassmann(4, 2, k=12)),
    "ComplexCircle": (manifolds.ComplexCircle(1), manifolds.ComplexCircle(12)),
    "Positive": (manifolds.Positive(2, 2), manifolds.Positive(2, 2, k=12)),
    "Symmetric": (manifolds.Symmetric(2), manifolds.Symmetric(2, k=12)),
    "Euclidean": (manifolds.Euclidean(3), manifolds.Euclidean(12, 3)),
}


@pytest.mark.parametrize("shape", [(12,), (3, 4)])
@pytest.mark.parametrize("name", LINES)
def test_data_along_a_geodesic_give_the_flat_answer(name, shape, rng):
    pixel, manifold = LINES[name]
    center = -np.ones(1, complex) if "Circle" in name else random_point(pixel)
    center = 1e-9 * center if "SI" in name else center
    vector = direction(pixel, center)

    def place(times):
        pixels = np.array(
            [geometry_of(pixel).exp(center, t * vector) for t in times]
        )
        return pixels.T if name == "Oblique" else pixels.squeeze()

    times = np.repeat([-0.4, 0.4], 6) + 0.1 * rng.normal(size=12)
    term = terms.TotalVariation(manifold, shape, 0.1)
    result = frechet_mean(manifold, [place(times)], penalty=term)
    assert result.converged and result.gradient_norm < 1e-7
    expected = place(flat_answer(times, shape, 0.1))
    assert dist(manifold, result.point, expected) < 1e-6


@pytest.mark.parametrize("name", LINES)
def test_the_differences_have_their_exact_adjoint(name, rng):
    manifold = LINES[name][1]
    term, geometry = (
        terms.TotalVariation(manifold, (3, 4)),
        geometry_of(manifold),
    )
    (summand,) = summands_of(term)
    function, norms = summand.map, summand.convex
    point = random_point(manifold)
    values, pullback = function(point)
    assert norms.value(values) == pytest.approx(term(point))
    vector = 1e-6 * direction(manifold, point)
    ahead, behind = (
        function(geometry.exp(point, v))[0] for v in (vector, -vector)
    )
    weights = function(random_point(manifold))[0]
    slope = geometry.inner(point, pullback(weights), vector)
    assert slope == pytest.approx(
        np.vdot(weights, ahead - behind).real / 2, 1e-6
    )


def test_a_photograph():
    image = load_sample_image("china.jpg")[100:164, 200:264].mean(2) / 255
    manifold = manifolds.Euclidean(64, 64)
    term = terms.TotalVariation(manifold, weight=0.1)
    result = frechet_mean(manifold, [image], penalty=term)
    assert result.converged and result.cost_evaluations <= 1500
    # Any multipliers within the weight bound the minimum from below.
    function = summands_of(term)[0].map
    rest = image - function(image)[1](result.multipliers[0].clip(-0.1, 0.1))
    assert result.cost - (np.sum(image**2) - np.sum(rest**2)) / 2 < 1e-6
