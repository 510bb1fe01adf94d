"""Ordinary input gives the clean result, at every entry point."""

import mpmath as mp
import numpy as np
import problems
import pytest
import residuals
from exact import ExactCone, exact
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import Euclidean, Sphere
from support import (
    DATA,
    EPSILON,
    MANIFOLDS,
    SPD,
    cloud,
    dist,
    every_rule,
    flat,
    lasso,
    solve,
)

from pymanopt_prox import (
    CyclicProximalPoint,
    FrechetProblem,
    Hyperboloid,
    ProjectedGradient,
    ProximalProblem,
    frechet_mean,
    geometric_median,
    terms,
)


def single(array):
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def nested_tuples(array):
    return tuple(map(nested_tuples, array)) if array.ndim else array.item()


# Each form, with how much it changes the numbers.
FORMS = {
    "list": (np.ndarray.tolist, 0),
    "tuple": (nested_tuples, 0),
    "Fortran": (np.asfortranarray, 0),
    "read-only": (read_only, 0),
    "strided": (lambda array: np.repeat(array, 2, axis=-1)[..., ::2], 0),
    "big-endian": (lambda array: array.astype(array.dtype.newbyteorder()), 0),
    "float32": (single, 1e-5),
    "six decimals": (lambda array: array.round(6), 1e-4),
}


def everything(manifold, points, weights, anchor, start):
    """Return a point from each entry point that takes arrays."""
    distance = terms.Distance(manifold, anchor, 0.05)
    ball = terms.GeodesicBall(manifold, anchor, 0.1)
    g = FrechetProblem(manifold, points, weights)
    options = {"verbosity": 0, "max_iterations": 5}
    results = [
        frechet_mean(manifold, points, weights, penalty=distance),
        geometric_median(manifold, points, weights, initial_point=start),
        ProjectedGradient(**options).run(
            ProximalProblem(g, ball), initial_point=start
        ),
        CyclicProximalPoint(**options).run(g, initial_point=start),
    ]
    return [*(result.point for result in results), ball.prox(start, 1)]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "name",
    ["Sphere", "Oblique", "Hyperboloid", "PoincareBall", "SPD", "HPD k"]
    + ["Grassmann", "SO", "ComplexCircle", "own"],
)
def test_every_form_of_array(name, form, rng):
    manifold, (convert, change) = MANIFOLDS[name], FORMS[form]
    anchor, start, *points = cloud(manifold, 7)
    arrays = [np.array(points), rng.uniform(1, 2, 5), anchor, start]
    before = [array.copy() for array in arrays]
    expected = everything(manifold, *arrays)
    for clean, found in zip(
        expected, everything(manifold, *map(convert, arrays))
    ):
        assert found.dtype == clean.dtype and found.flags.writeable
        assert dist(manifold, clean, found) <= change
    for array, copy in zip(arrays, before):
        assert_array_equal(array, copy)


def test_integers():
    result = frechet_mean(
        Sphere(3), np.eye(3, dtype=int), np.ones(3, dtype=np.uint8)
    )
    assert_allclose(result.point, np.full(3, 3**-0.5))
    result = frechet_mean(SPD(2), [[[1, 0], [0, 4]], [[9, 0], [0, 1]]])
    assert_allclose(result.point, np.diag([3, 2]))
    problem, solution = lasso()
    result = solve(problem, np.arange(6), np.int64(1), max_iterations=1e3)
    assert_allclose(result.point, solution, atol=1e-5)


def test_points_of_a_product_as_lists_or_tuples():
    manifold = MANIFOLDS["Product"]
    anchor, start, *points = cloud(manifold, 7)
    expected = everything(manifold, points, None, anchor, start)
    found = everything(
        manifold,
        tuple(map(tuple, points)),
        None,
        [part.tolist() for part in anchor],
        tuple(start),
    )
    assert_array_equal(flat(found), flat(expected))


def test_a_result_shares_no_memory_with_the_input():
    anchor, points = np.array([1.0, 0]), np.array([[1.0, 0]])
    term = terms.Distance(Sphere(2), anchor)
    for point in (
        *everything(Sphere(2), points, None, anchor, anchor),
        term.prox(anchor, 1),
    ):
        point[:] = np.nan
    assert anchor.tolist() == points[0].tolist() == [1, 0]
    assert term([1, 0]) == 0


def test_the_tolerance_is_relative_on_the_hyperboloid():
    center = problems.hyperbolic_points(np.eye(3)[-1], np.array([8.0, 9.3]))
    points = problems.hyperbolic_points(
        center, np.vstack([np.eye(2), -np.eye(2)])
    )
    assert (
        center[-1] > 1e5
        and abs(residuals.minkowski(points, points) + 1).max() > 1e-6
    )
    assert (
        dist(
            Hyperboloid(2), frechet_mean(Hyperboloid(2), points).point, center
        )
        < 1e-7
    )
    rough = frechet_mean(Hyperboloid(2), single(points))
    assert dist(Hyperboloid(2), rough.point, center) < 1e-2


EMG = np.load(DATA / "emg.npz")["covariances"][:200]


@pytest.mark.parametrize("average", [frechet_mean, geometric_median])
@pytest.mark.parametrize(
    "units", [1e-13, 1e6, 1e-70, np.repeat([1e-13, 1e-5], 4)], ids=str
)
def test_any_unit_and_mixed_units(average, units):
    scales = np.outer(units, units)
    options = {"min_gradient_norm": 1e-12}
    plain = average(SPD(8), EMG, **options)
    scaled = average(SPD(8), EMG * scales, **options)
    assert dist(SPD(8), scaled.point / scales, plain.point) < 1e-11
    assert scaled.cost_evaluations <= plain.cost_evaluations + 1


@every_rule
@pytest.mark.parametrize("scale", [1e-26, 1e12])
def test_any_unit_with_a_penalty(rule, scale):
    plain, scaled = (
        frechet_mean(
            SPD(8),
            unit * EMG[:20],
            penalty=terms.Distance(SPD(8), unit * EMG[-1], 0.3),
            step_size=rule,
        ).point
        / unit
        for unit in (1.0, scale)
    )
    assert dist(SPD(8), plain, scaled) < 1e-7


@pytest.mark.filterwarnings("ignore:frechet_mean did not converge")
@pytest.mark.parametrize("aligned", [True, False])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 3e-8, 1e-10, 1e-13])
@pytest.mark.parametrize("condition", [1e4, 1e7, 1e10])
def test_ill_conditioned_data_give_what_the_arithmetic_allows(
    condition, tolerance, aligned
):
    points = problems.sample_covariances(4, 8, condition)
    if not aligned:
        draws = [
            problems.sample_covariances(4, 1, condition, s) for s in range(8)
        ]
        points = np.concatenate(draws)
    result = frechet_mean(SPD(4), points, min_gradient_norm=tolerance)
    with mp.workdps(50):
        cone, point = ExactCone(), exact(result.point)
        logs = [cone.log(point, exact(other)) for other in points]
        error = cone.norm(point, sum(logs[1:], logs[0])) / len(logs)
    attainable = EPSILON * condition
    assert error < max(tolerance, attainable)
    # At the rounding floor, chance decides when the last record is set.
    assert result.iterations < 300
    if result.converged:
        assert error < tolerance
    else:
        assert (
            tolerance < attainable and "precision" in result.stopping_criterion
        )


@every_rule
@pytest.mark.parametrize("start", ["solution", "anchor", "antipode", "data"])
def test_special_starts(rule, start):
    manifold, (data, anchor, _) = Sphere(3), np.eye(3)
    solution = np.array([np.cos(0.3), np.sin(0.3), 0])
    problem = ProximalProblem(
        FrechetProblem(manifold, [data]), terms.Distance(manifold, anchor, 0.3)
    )
    starts = {
        "solution": solution,
        "anchor": anchor,
        "antipode": -data,
        "data": data,
    }
    result = solve(problem, starts[start], rule, min_gradient_norm=1e-12)
    assert result.converged
    assert_allclose(result.point, solution, atol=1e-11)
    assert result.iterations == 1 or start != "solution"


@every_rule
def test_a_start_outside_the_set_is_brought_in(rule):
    manifold = Sphere(3)
    problem = ProximalProblem(
        FrechetProblem(manifold, [[0, 1, 0]]),
        terms.GeodesicBall(manifold, [1, 0, 0], 0.1),
    )
    result = solve(problem, [-1, 0, 0], rule, log_verbosity=1)
    assert result.converged
    assert np.isfinite(result.log["iterations"]["cost"]).all()
    assert_allclose(result.point, [np.cos(0.1), np.sin(0.1), 0], atol=1e-7)


@pytest.mark.parametrize("scale", [1e-300, 1e308])
def test_weights_of_any_size(scale):
    weights = scale * np.array([1.0, 0.5, 0.5])
    result = frechet_mean(Euclidean(1), [[0], [1], [3]], weights)
    assert result.point[0] == pytest.approx(1)
