import copy

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from pymanopt import manifolds
from scipy.spatial.transform import Rotation

from pymanopt_prox import (
    AugmentedLagrangian,
    CyclicProximalPoint,
    ProximalProblem,
    synchronize,
    terms,
)
from pymanopt_prox.terms import laplacian

SO = manifolds.SpecialOrthogonalGroup
GROUPS = {
    "plane": lambda n: manifolds.Euclidean(n, 2),
    "phases": manifolds.ComplexCircle,
    "SO(2)": lambda n: SO(2, k=n),
    "SO(3)": lambda n: SO(3, k=n),
    "SO(4)": lambda n: SO(4, k=n),
    "U(2)": lambda n: manifolds.UnitaryGroup(2, k=n),
}


def between(first, second):
    """Return the z with first ∘ z = second."""
    if first.ndim == 3:
        return first.conj().swapaxes(1, 2) @ second
    return second / first if first.ndim == 1 else second - first


def measured(manifold, count, rng, outliers=0.15):
    """Return a truth that begins with the identity, and a dense graph."""
    truth = manifold.random_point()
    truth = between(truth[[0] * count], truth)
    edges = rng.permuted(np.transpose(np.triu_indices(count, 1)), axis=1)
    edges = rng.permutation(edges)
    offsets = between(truth[edges[:, 0]], truth[edges[:, 1]])
    for edge in range(int(outliers * len(edges))):
        offsets[edge] = manifold.random_point()[0]
    return truth, edges, offsets


@pytest.mark.parametrize("outliers", [0, 0.15])
@pytest.mark.parametrize("name", GROUPS)
def test_a_dense_graph_gives_the_truth(name, outliers, rng):
    manifold = GROUPS[name](24)
    truth, edges, offsets = measured(manifold, 24, rng, outliers)
    before = copy.deepcopy((edges, offsets))
    result = synchronize(manifold, edges, offsets)
    assert result.converged and result.cost_evaluations < 300
    assert_allclose(result.point, truth, atol=1e-7)
    assert (edges == before[0]).all() and (offsets == before[1]).all()


def test_rotation_objects_and_rounded_offsets(rng):
    manifold = SO(3, k=20)
    truth, edges, offsets = measured(manifold, 20, rng)
    for given in Rotation.from_matrix(offsets), offsets.round(6):
        result = synchronize(manifold, edges.tolist(), given)
        assert result.converged
        assert_allclose(result.point, truth, atol=3e-6)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_positions_solve_the_linear_programme(unit, rng):
    count, edges = 30, rng.integers(30, size=(120, 2))
    offsets, weights = rng.normal(size=120), rng.uniform(0.1, 2, 120)
    matrix = np.eye(count)[edges[:, 1]] - np.eye(count)[edges[:, 0]]
    least = scipy.optimize.linprog(
        np.r_[np.zeros(count), weights, weights],
        A_eq=np.c_[matrix, np.eye(120), -np.eye(120)],
        b_eq=offsets,
        bounds=[(None, None)] * count + [(0, None)] * 240,
    ).x[:count]
    result = synchronize(
        manifolds.Euclidean(count), edges, unit * offsets, weights / unit
    )
    assert result.converged
    assert_allclose(result.point / unit, least - least[0], atol=1e-6)


def test_parts_lone_nodes_loops_and_repeated_edges():
    edges = [[3, 1], [1, 3], [1, 3], [5, 4], [2, 2], [0, 4]]
    angles = np.array([-0.5, 0.4, 2.0, 1.0, 0.3, 0.7])
    manifold, weights = manifolds.ComplexCircle(6), [1, 1, 1, 1, 1, 0]
    result = synchronize(manifold, edges, np.exp(1j * angles), weights)
    assert result.converged and result.cost == pytest.approx(1.9)
    assert_allclose(np.angle(result.point), [0, 0, 0, 0.5, 0, -1], atol=1e-7)
    lone = synchronize(SO(3, k=2), [], [])
    assert lone.converged and (lone.point == np.eye(3)).all()


def test_a_start_of_ones_own_is_turned_to_the_identity(rng):
    manifold = SO(3, k=12)
    truth, edges, offsets = measured(manifold, 12, rng, 0.05)
    start = Rotation.random(1, rng).as_matrix() @ truth
    result = synchronize(manifold, edges, offsets, initial_point=start)
    assert result.converged
    assert_allclose(result.point, truth, atol=1e-7)


@pytest.mark.parametrize("name", ["phases", "SO(3)"])
def test_an_outlier_may_be_a_half_turn(name, rng):
    manifold = GROUPS[name](10)
    truth, edges, offsets = measured(manifold, 10, rng, 0)
    offsets[0] *= -1 if name == "phases" else [1, -1, -1]
    result = synchronize(manifold, edges, offsets)
    assert result.converged
    assert_allclose(result.point, truth, atol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_false_closures_do_not_twist_a_loop(seed):
    rng, count = np.random.default_rng(seed), 400
    truth = np.exp(2j * np.pi * np.arange(count) / 100)
    steps = [np.c_[: count - n, n:count] for n in (1, 100, 200, 300)]
    edges = np.vstack([rng.integers(count, size=(8, 2)), *steps])
    offsets = between(truth[edges[:, 0]], truth[edges[:, 1]])
    offsets[:8] = 1
    result = synchronize(manifolds.ComplexCircle(count), edges, offsets)
    assert result.converged
    assert_allclose(result.point, truth, atol=1e-6)


def test_a_graph_that_would_fill_up_is_not_factorised(rng, monkeypatch):
    count, sizes, factorise = 700, [], laplacian.factorise
    edges = rng.integers(count, size=(12 * count, 2))
    truth = np.exp(1j * np.r_[0, rng.uniform(-3, 3, count - 1)])
    offsets = between(truth[edges[:, 0]], truth[edges[:, 1]])
    offsets[::20] = 1j

    def watched(*arguments):
        sizes.append((factors := factorise(*arguments)).L.nnz)
        return factors

    monkeypatch.setattr(laplacian, "factorise", watched)
    result = synchronize(manifolds.ComplexCircle(count), edges, offsets)
    assert result.converged and max(sizes) < len(edges)
    assert_allclose(result.point, truth, atol=1e-7)


@pytest.mark.parametrize("name", ["plane", "phases", "SO(3)", "U(2)"])
def test_both_optimizers_honour_the_offsets(name, rng):
    manifold = GROUPS[name](8)
    truth, edges, offsets = measured(manifold, 8, rng, 0)
    term = terms.TotalVariation(manifold, edges=edges, offsets=offsets)
    start = manifold.retraction(
        truth, manifold.projection(truth, 0.1 * manifold.random_point())
    )
    assert term(truth) < 1e-12 and term(start) > 1
    for optimizer in AugmentedLagrangian, CyclicProximalPoint:
        run = optimizer(verbosity=0, max_iterations=100).run
        found = run(ProximalProblem(manifold, term), initial_point=start).point
        assert_allclose(between(found[[0] * 8], found), truth, atol=1e-6)


_IDENTITIES = np.array([np.eye(3)] * 2)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"offsets": _IDENTITIES[:1]}, "'offsets'.*shape"),
        ({"offsets": _IDENTITIES * [1, 1, np.nan]}, "'offsets.*NaN"),
        ({"offsets": _IDENTITIES * [1, 1, -1]}, "'offsets.*reflection"),
        ({"offsets": None}, "'offsets'"),
        ({"edges": [[0, 1], [1, 3]]}, "out of range"),
        ({"edges": [[0, 1], [1, -1]]}, "out of range"),
        ({"edges": [0, 1]}, r"shape \(E, 2\)"),
        ({"weights": [1, -1]}, "'weights'"),
        ({"weights": [1, 1, 1]}, "'weights'"),
        ({"manifold": manifolds.Oblique(3, 3)}, "'offsets' works on"),
    ],
)
def test_bad_input_is_named(change, words):
    good = {
        "manifold": SO(3, k=3),
        "edges": [[0, 1], [1, 2]],
        "offsets": _IDENTITIES,
    }
    with pytest.raises((TypeError, ValueError), match=words):
        synchronize(**{**good, **change})
