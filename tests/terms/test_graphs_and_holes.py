"""Total variation on any graph, and data with missing pixels."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import (
    ComplexCircle,
    Euclidean,
    Oblique,
    SpecialOrthogonalGroup,
)
from support import SPD, cloud, constrained

from pymanopt_prox import (
    CyclicProximalPoint,
    FrechetProblem,
    ProximalProblem,
    frechet_mean,
    geometric_median,
    terms,
)


def denoise(manifold, image, *arguments, **options):
    term = terms.TotalVariation(manifold, *arguments, **options)
    result = frechet_mean(manifold, [image], penalty=term)
    assert result.converged
    return result.point


def test_the_grid_is_a_graph(rng):
    manifold = SpecialOrthogonalGroup(3, k=6)
    image = np.array(cloud(SpecialOrthogonalGroup(3), 6))
    edges = rng.permutation(
        [(0, 1), (2, 1), (3, 4), (4, 5), (0, 3), (4, 1), (2, 5)]
    )
    assert_allclose(
        denoise(manifold, image, weight=0.05, edges=edges),
        denoise(manifold, image, (2, 3), 0.05),
        atol=1e-6,
    )


def test_repeated_edges_add_up_and_loops_count_nothing():
    space, image = Euclidean(3, 2), np.array([[0.0, 0], [3, 4], [9, 9]])
    edges, weights = [(0, 1), (1, 0), (2, 2), (1, 2)], [0.2, 0.3, 1, 0]
    expected = [[0.3, 0.4], [2.7, 3.6], [9, 9]]
    found = denoise(space, image, weight=weights, edges=edges)
    assert_allclose(found, expected, atol=1e-6)
    term = terms.TotalVariation(space, weight=weights, edges=edges)
    problem = ProximalProblem(FrechetProblem(space, [image]), term)
    cyclic = CyclicProximalPoint(verbosity=0).run(problem)
    assert_allclose(cyclic.point, expected, atol=1e-2)
    assert_allclose(denoise(space, image, edges=[]), image)


def test_the_complete_graph_shrinks_by_rank(rng):
    values = np.arange(6.0) + rng.uniform(0, 0.3, 6)
    edges = list(itertools.combinations(range(6), 2))
    found = denoise(Euclidean(6), values, weight=0.1, edges=edges)
    assert_allclose(found, values - 0.1 * np.arange(-5, 6, 2), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"edges": [(0, 1), (1, 3)]}, r"edges\[1\].*\[1, 3\].*out of range"),
        ({"edges": [(-1, 1)]}, "out of range"),
        ({"edges": [0, 1]}, r"\(E, 2\)"),
        ({"edges": [(0.5, 1)]}, "integers"),
        ({"edges": [(0, 1)], "weight": [1, 2]}, "'weight' has shape"),
        ({"weight": [1, 2]}, "'weight'"),
    ],
)
def test_bad_edges_are_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        terms.TotalVariation(SPD(2, k=3), **options)


@pytest.mark.parametrize("hole", [0.0, np.nan])
def test_total_variation_fills_a_hole(hole):
    manifold, levels = SPD(2, k=6), np.exp([0.0, 0, 0, 1, 1, 1])
    image = levels[:, None, None] * np.eye(2)
    weights = np.array([[0, 1, 1, 1, 0, 1]])
    image[weights[0] == 0] = hole
    with pytest.raises(ValueError, match="weight 0" if hole == 0 else "NaN"):
        FrechetProblem(manifold, [image])
    term = terms.TotalVariation(manifold, weight=0.2)
    shift = 0.2 / 2 / 2**0.5  # Two pixels hold each level against one edge.
    expected = np.repeat([shift, 1 - shift], 3)
    problem = ProximalProblem(FrechetProblem(manifold, [image], weights), term)
    for result, error in [
        (frechet_mean(manifold, [image], weights, penalty=term), 1e-6),
        (constrained(problem, np.tile(9 * np.eye(2), (6, 1, 1))), 1e-6),
        (
            CyclicProximalPoint(verbosity=0, max_iterations=500).run(problem),
            0.03,
        ),
    ]:
        assert_allclose(np.log(result.point[:, 0, 0]), expected, atol=error)


def test_each_copy_has_its_own_weights(rng):
    manifold, weights = (
        Oblique(3, 4),
        rng.uniform(size=(5, 4)) * [1, 9, 1e-9, 2],
    )
    points = np.array(cloud(manifold, 5))
    result, cost = frechet_mean(manifold, points, weights), 0
    for j, column in enumerate(weights.T):
        own = frechet_mean(Oblique(3, 1), points[:, :, [j]], column)
        assert_allclose(result.point[:, [j]], own.point, atol=1e-7)
        cost += own.cost * column.sum() / weights.sum(0).max()
    assert result.converged and result.cost == pytest.approx(cost)
    with pytest.raises(ValueError, match=r"\(5,\) or \(5, 4\)"):
        frechet_mean(manifold, points, weights[:, :3])
    with pytest.raises(ValueError, match=r"shape \(5,\)"):
        geometric_median(manifold, points, weights)


def test_a_grey_image_with_a_mask():
    space, image = Euclidean(3, 3), np.full((3, 3), 2.0)
    image[1, 1] = np.nan
    term = terms.TotalVariation(space, weight=0.1)
    result = frechet_mean(space, [image], [np.isfinite(image)], penalty=term)
    assert_allclose(result.point, 2)


def test_phases_may_have_missing_pixels():
    manifold, phases = ComplexCircle(3), np.exp([0.2j, 3j, 0.8j])
    mean = frechet_mean(manifold, [phases], weights=[[1, 0, 1]])
    assert mean.converged
    assert_allclose(mean.point[::2], phases[::2], atol=1e-12)
    g = FrechetProblem(manifold, [phases], weights=[[1, 0, 1]])
    result = constrained(
        ProximalProblem(g, terms.TotalVariation(manifold, weight=0.1))
    )
    first, middle, last = np.angle(result.point)
    assert result.converged and first - 1e-7 <= middle <= last + 1e-7
    assert_allclose([first, last], [0.3, 0.7], atol=1e-7)


@pytest.mark.parametrize("shape", [(9,), (6, 7), (3, 4, 3)])
def test_isotropic_total_variation_solves_its_dual(shape, rng):
    # These are projected gradient steps on the dual (Chambolle, 2004).
    image, weight, size = rng.normal(size=shape), 0.3, np.prod(shape)
    units = np.eye(size).reshape(*shape, size)
    matrix = np.vstack(
        [
            np.diff(units, axis=axis, append=units.take([-1], axis)).reshape(
                size, size
            )
            for axis in range(len(shape))
        ]
    )
    dual = np.zeros((len(shape), size))
    for _ in range(20000):
        least = image.ravel() - dual.ravel() @ matrix
        dual += (matrix @ least).reshape(dual.shape) / (2.1 * len(shape))
        dual /= np.maximum(np.linalg.norm(dual, axis=0) / weight, 1)
    space = Euclidean(*shape)
    term = terms.TotalVariation(space, weight=weight, isotropic=True)
    result = constrained(ProximalProblem(FrechetProblem(space, [image]), term))
    assert result.converged
    assert_allclose(result.point.ravel(), least, atol=1e-6)


def test_isotropic_phases_in_a_half_circle_are_a_flat_image(rng):
    angles, found = rng.uniform(-1, 1, 30), []
    for manifold, image in [
        (Euclidean(30), angles),
        (ComplexCircle(30), np.exp(1j * (angles + 3))),
    ]:
        term = terms.TotalVariation(manifold, (5, 6), 0.2, isotropic=True)
        problem = ProximalProblem(FrechetProblem(manifold, [image]), term)
        found.append(constrained(problem).point)
    assert_allclose(np.exp(1j * (found[0] + 3)), found[1], atol=1e-6)
    with pytest.raises(TypeError, match="AugmentedLagrangian"):
        CyclicProximalPoint(verbosity=0).run(problem)
    with pytest.raises(TypeError, match="leave out 'edges'"):
        terms.TotalVariation(manifold, edges=[[0, 1]], isotropic=True)
