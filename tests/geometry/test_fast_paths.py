"""Each fast path agrees with the general one, or with a textbook formula."""

import numpy as np
import problems
import pytest
import residuals
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt import manifolds
from scipy.spatial.transform import Rotation
from scipy.stats import special_ortho_group
from support import DATA, HPD, SPD, cloud, direction

from pymanopt_prox import (
    FrechetProblem,
    Hyperboloid,
    frechet_mean,
    geometric_median,
    terms,
)
from pymanopt_prox.averages import families
from pymanopt_prox.averages.sample import Sample
from pymanopt_prox.averages.sums import sum_distances
from pymanopt_prox.geometry import geometry_of, orthonormal
from pymanopt_prox.geometry.positive_definite import three

SO = manifolds.SpecialOrthogonalGroup
ANGLES = [
    0,
    1e-170,
    1e-12,
    1e-5,
    1,
    2.7,
    3.1,
    np.pi - 1e-5,
    np.pi - 1e-10,
    np.pi,
]


def spectra(rng):
    """Draw symmetric matrices, with repeated and nearly repeated values."""
    patterns = [[1, 2, 3], [1, 1, 2], [1, 2, 2], [1, 1, 1], [0, 0, 0]]
    patterns += [[1, 1 + gap, 5] for gap in (1e-15, 1e-9, 1e-4)]
    patterns += [[1, 1 + 1e-15, 1 - 1e-12], [1e-9, 1, 1e5], [-1, 0, 1]]
    values = np.repeat(patterns, 30, axis=0)
    turns = Rotation.random(len(values), random_state=rng).as_matrix()
    turns[::5] = np.eye(3)[rng.permutation(3)]
    matrices = turns * values[:, None] @ turns.swapaxes(1, 2)
    return (matrices + matrices.swapaxes(1, 2)) / 2


@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
def test_eigenvalues_in_closed_form(scale, rng):
    matrices = scale * spectra(rng)
    assert three.suits(matrices)
    values, vectors = three.eigh(matrices)
    sizes = abs(matrices).max((1, 2), keepdims=True) + 1e-300
    assert abs(vectors @ vectors.swapaxes(1, 2) - np.eye(3)).max() < 2e-15
    errors = (matrices @ vectors - vectors * values[:, None]) / sizes
    assert abs(errors).max() < 4e-15


@pytest.mark.parametrize("scale", [1e-140, 1.0, 1e140])
def test_cholesky_in_closed_form(scale):
    matrices = scale * problems.sample_covariances(3, 300, 1e4)
    expected = np.linalg.cholesky(matrices)
    assert_allclose(
        three.cholesky(matrices), expected, atol=1e-12 * scale**0.5
    )
    assert_allclose(three.pivots(matrices), expected.diagonal(0, 1, 2) ** 2)
    for signs in [1, 1, -1], [1, -1, 1], [-1, -1, 1], [1, 0, 1]:
        matrices[7] = np.diag(signs)
        with pytest.raises(np.linalg.LinAlgError):
            three.pivots(matrices)


def test_tensors(rng, monkeypatch):
    points = spectra(rng)
    points = points[np.linalg.eigvalsh(points)[:, 0] > 0.1]
    points = np.concatenate([points, problems.sample_covariances(3, 300, 1e7)])
    manifold, geometry = SPD(3), geometry_of(SPD(3))
    point, vector = np.eye(3), direction(SPD(3), np.eye(3))
    weights = rng.uniform(size=len(points))

    def everything():
        fan = families.fan(geometry, point, points)
        hessian = fan.hessian(slice(None), weights, weights / 9)
        copies = geometry_of(SPD(3, k=len(points)))
        logs = copies.log(points[::-1], points)
        sums = fan.combine(weights) / 1e3, hessian(vector) / 1e7
        median = geometric_median(manifold, points).point
        return (
            fan.distances,
            *sums,
            copies.to_frame(points[::-1], logs),
            median / 1e4,
        )

    fast = everything()
    monkeypatch.setattr(three, "suits", lambda matrices: False)
    for ours, general in zip(fast, everything()):
        assert_allclose(ours, general, rtol=1e-8, atol=1e-7)


def test_rotations(rng):
    fast = geometry_of(SO(3))
    general = orthonormal.GroupGeometry(SO(3), 3, float)
    axes = problems.sphere_points(rng, 3, 10 * len(ANGLES), 3)
    angles = np.tile(ANGLES, 10)
    point = Rotation.random(random_state=rng).as_matrix()
    others = point @ Rotation.from_rotvec(angles[:, None] * axes).as_matrix()
    logs, unique = fast.log(point, others), angles < np.pi
    assert_allclose(
        logs[unique], general.log(point, others)[unique], atol=1e-13
    )
    for geometry in fast, general:
        assert_allclose(geometry.exp(point, logs), others, atol=1e-14)
    fan, weights = families.fan(fast, point, others), unique / 100
    assert_allclose(fan.distances, 2**0.5 * angles, atol=1e-14)
    expected = np.tensordot(weights, logs, 1)
    assert_allclose(fan.combine(weights), expected, atol=1e-14)


@pytest.mark.parametrize("spread", [0, 0.1, 1.0])
@pytest.mark.parametrize("angle", ANGLES)
def test_the_centroid_of_rotations(angle, spread, rng):
    turns = Rotation.from_rotvec([0, 0.6 * angle, 0.8 * angle])
    turns *= Rotation.from_rotvec(spread * rng.normal(size=(100, 3)))
    found = families.centroid(
        geometry_of(SO(3)), turns.as_matrix().mean(0), None
    )
    assert_allclose(found, turns.mean().as_matrix(), atol=1e-14)


@pytest.mark.parametrize("n", [4, 5, 8])
def test_wide_turns_need_no_loop(n, rng, monkeypatch):
    monkeypatch.delattr(scipy.linalg, "schur")
    angles = rng.choice(
        [0, 1, 2, 2.2, 2.69, 3, 3.14, np.pi - 1e-5], (50, n // 2)
    )
    logs = np.zeros((50, n, n))
    logs[:, range(0, n - 1, 2), range(1, n, 2)] = angles
    bases = special_ortho_group.rvs(n, 50, random_state=rng)
    logs = bases @ (logs - logs.swapaxes(1, 2)) @ bases.swapaxes(1, 2)
    found = geometry_of(SO(n)).log(np.eye(n), scipy.linalg.expm(logs))
    # Two planes near a half turn are told apart only to 1e-16 / 1e-5.
    assert_allclose(found, logs, atol=1e-9)
    assert_allclose(
        scipy.linalg.expm(found), scipy.linalg.expm(logs), atol=1e-13
    )


@pytest.mark.parametrize("spread", [0.1, 0.8])
def test_many_rotations_take_few_passes(spread, rng):
    points = Rotation.from_rotvec(
        spread * rng.normal(size=(5000, 3))
    ).as_matrix()
    result = frechet_mean(SO(3), points, min_gradient_norm=1e-8)
    assert result.cost_evaluations <= 3
    assert (
        residuals.rotation_mean(result.point, points)
        <= result.gradient_norm + 1e-14
    )


@pytest.mark.parametrize("angle", [0.01, 0.5, 1.5, 2.5, 3.1])
@pytest.mark.parametrize("length", [2e-5, 1e-4])
def test_the_bound_for_rotations_holds_in_every_direction(angle, length):
    geometry, point = geometry_of(SO(3)), np.eye(3)
    other = Rotation.from_rotvec([angle, 0, 0]).as_matrix()
    here = sum_distances(
        Sample(geometry, [other], None),
        point,
        np.inf,
        squared=True,
        with_hessian=True,
    )
    errors = []
    for slant in np.linspace(0, np.pi, 25):
        axis = length / 2**0.5 * np.array([np.cos(slant), np.sin(slant), 0])
        vector = np.cross(np.eye(3), axis)
        half = scipy.linalg.expm(vector / 2)
        model = half.T @ (here.gradient + here.hessian(vector)) @ half
        there = -geometry.log(half @ half, other)
        errors.append(np.linalg.norm(there - model))
    # The error is of second order, so the bound must be about as small.
    bound = here.remainder(length, 0.0)
    assert max(errors) <= bound <= 4 * max(errors)


def test_no_bound_reaches_across_a_half_turn():
    other = Rotation.from_rotvec([np.pi - 1e-6, 0, 0]).as_matrix()
    sample = Sample(geometry_of(SO(3)), [other], None)
    here = sum_distances(
        sample, np.eye(3), np.inf, squared=True, with_hessian=True
    )
    assert here.remainder(1e-7, 0.0) < here.remainder(1e-5, 0.0) == np.inf


@pytest.mark.parametrize("squared", [True, False])
@pytest.mark.parametrize(
    ("manifold", "count"),
    [(SPD(4), 6), (HPD(3), 6), (SPD(3), 300)],
)
@pytest.mark.parametrize("radius", [0.1, 1.0, 4.0])
def test_the_bound_on_newtons_remainder(manifold, count, squared, radius):
    geometry = geometry_of(manifold)
    point, *points = cloud(manifold, count + 1, radius / 2)
    sample = Sample(geometry, points, None)
    here = sum_distances(
        sample, point, np.inf, squared=squared, with_hessian=True
    )
    norm = geometry.norm(point, here.gradient)
    for length in (1e-6, 1e-5, 1e-3, 9e-3):
        vector = length * direction(manifold, point)
        model = here.gradient + here.hessian(vector)
        end = geometry.exp(point, vector)
        there = sum_distances(sample, end, np.inf, squared=squared).gradient
        model = geometry.transport(point, end, model)
        error = geometry.norm(end, there - model)
        assert error <= here.remainder(length, norm)
    assert here.remainder(1e-6, norm) < 1e-7


@pytest.mark.parametrize("gap", [0.1, 1, 2, 3, 5, 10, 20, 100])
def test_the_kernel_of_the_second_derivative_is_nearly_linear(gap):
    def gain(x):
        return (x / 2 + 1e-30) / np.tanh(x / 2 + 1e-30)

    a, b = np.meshgrid(*[np.linspace(-gap, gap, 400)] * 2)
    kernel = (gain(a + b) - gain(b)) * gain(a) / a
    kernel -= (gain(a + b) - gain(a)) * gain(b) / b
    rest = abs(kernel - (b - a) / 12)[abs(a + b) <= gap].max()
    assert 0.3 < rest / min(gap**3 / 72, 1 + gap / 3) <= 1
    # The proof rests on this closed form.
    off = abs(a + b) > gap / 1000
    closed = (b - a)[off] / 4 - (gain(b) - gain(a))[off] / np.tanh(
        (a + b)[off] / 2
    )
    assert_allclose(kernel[off], closed, atol=1e-8 * gap)


@pytest.mark.parametrize("gap", [0.3, 1, 3, 8])
@pytest.mark.parametrize("balance", [0, 0.8, 1])
def test_the_bound_for_a_mean_holds_where_it_is_tightest(gap, balance):
    """Turn the axes of one matrix, which a near one may balance."""
    logs = np.array([[1, -1], [-1 / 50, 1 / 50]]) * gap / 2
    points = np.exp(logs)[:, None] * np.eye(2)
    geometry, point = geometry_of(SPD(2)), np.eye(2)
    sample = Sample(geometry, points, [1, 50 * balance])
    here = sum_distances(
        sample, point, np.inf, squared=True, with_hessian=True
    )
    vector = 9e-3 / 2**0.5 * (1 - np.eye(2))
    end = geometry.exp(point, vector)
    model = geometry.transport(
        point, end, here.gradient + here.hessian(vector)
    )
    there = sum_distances(sample, end, np.inf, squared=True).gradient
    bound = here.remainder(9e-3, geometry.norm(point, here.gradient))
    error = geometry.norm(end, there - model)
    assert error <= bound <= 50 * error + 1e-7


@pytest.mark.parametrize("distance", [0.2, 1, 5])
def test_the_bound_for_a_median_holds_where_it_is_tightest(distance):
    """In a flat, a unit vector bends most at 55° to the way to its point."""
    geometry, point = geometry_of(SPD(2)), np.eye(2)
    sample = Sample(geometry, [np.exp(distance / 2**0.5) * point], None)
    here = sum_distances(
        sample, point, np.inf, squared=False, with_hessian=True
    )
    angle = np.pi / 4 + np.arctan(2**0.5)
    vector = 1e-3 * np.diag([np.cos(angle), np.sin(angle)])
    end = geometry.exp(point, vector)
    model = geometry.transport(
        point, end, here.gradient + here.hessian(vector)
    )
    there = sum_distances(sample, end, np.inf, squared=False).gradient
    error = geometry.norm(end, there - model)
    assert error <= here.remainder(1e-3, 0) <= 1.2 * error


def hermitian_data():
    real = problems.sample_covariances(12, 300, 100)
    return (
        real[:, :6, :6]
        + real[:, 6:, 6:]
        + 1j * (real[:, 6:, :6] - real[:, :6, 6:])
    )


SETS = {
    "EMG": np.load(DATA / "emg.npz")["covariances"][:600],
    "drawn": problems.sample_covariances(20, 100, 1000),
    "spread": problems.correlations(30, 100),
    "complex": hermitian_data(),
    "wild": np.array(
        [problems.sample_covariances(8, 1, 1e5, s)[0] for s in range(200)]
    ),
    "alike": np.tile(np.eye(8), (200, 1, 1)),
}


@pytest.mark.parametrize("name", SETS)
def test_a_sketched_start_and_a_bound_leave_the_certificate_true(name):
    points = SETS[name]
    manifold = (HPD if np.iscomplexobj(points) else SPD)(points.shape[1])
    mean, median = (
        frechet_mean(manifold, points),
        geometric_median(manifold, points),
    )
    assert residuals.spd_mean(mean.point, points) <= mean.gradient_norm + 1e-11
    assert (
        residuals.spd_median(median.point, points)
        <= median.gradient_norm + 1e-11
    )
    cost = FrechetProblem(manifold, points).cost(mean.point)
    assert mean.cost == pytest.approx(cost, rel=1e-12)
    assert name == "wild" or mean.cost_evaluations == 1


@pytest.mark.parametrize("name", ["EMG", "drawn", "spread"])
@pytest.mark.parametrize("count", [10, None])
def test_a_penalised_mean_takes_few_passes(name, count):
    points = SETS[name][:count]
    manifold = SPD(points.shape[1])
    for penalty in (
        terms.Distance(manifold, points[0], 0.3),
        terms.ConditionNumberBound(manifold, 3),
        terms.LogEigenvalueL1(manifold, 0.2),
    ):
        result = frechet_mean(manifold, points, penalty=penalty)
        plain = frechet_mean(
            manifold,
            points,
            penalty=penalty,
            step_size=0.5,
            min_gradient_norm=1e-10,
        )
        assert result.cost_evaluations <= 4
        gap = geometry_of(manifold).dist(result.point, plain.point)
        assert gap <= result.gradient_norm + 1e-10
        assert result.cost == pytest.approx(plain.cost, rel=1e-11)


@pytest.mark.parametrize("step_size", [1e-9, 0.01, 0.3, 0.7, 2, 1e3])
def test_the_l1_prox_of_many_points(step_size):
    for one, many in [
        (manifolds.Sphere(4), manifolds.Oblique(4, 300)),
        (Hyperboloid(3), Hyperboloid(3, k=300)),
        (manifolds.PoincareBall(3), manifolds.PoincareBall(3, k=300)),
    ]:
        point = many.random_point()
        rows = point.T if isinstance(many, manifolds.Oblique) else point
        if rows is not point:
            rows[:3] = [0.5, 0.5, -0.5, 0.5], [0, 1, 0, 0], [0.6, 0, -0.8, 0]
        found = terms.L1Norm(many).prox(point, step_size)
        found = found if rows is point else found.T
        expected = np.array(
            [terms.L1Norm(one).prox(x, step_size) for x in rows]
        )
        assert_allclose(found, expected, atol=1e-13)
        assert_array_equal(found == 0, expected == 0)
