"""The bare steps of an easy mean agree with a run."""

import dataclasses

import numpy as np
import problems
import pytest
import residuals
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import SpecialOrthogonalGroup, Sphere
from support import HPD, SPD, cloud

from pymanopt_prox import FrechetProblem, Hyperboloid, frechet_mean
from pymanopt_prox.averages.quick import quick_mean
from pymanopt_prox.averages.sample import Sample
from pymanopt_prox.geometry import geometry_of

CASES = [
    (Sphere(2), 10),
    (Sphere(3), 10),
    (Sphere(50), 100),
    (Hyperboloid(3), 10),
    (SpecialOrthogonalGroup(3), 10),
    (SPD(4), 10),
    (HPD(3), 10),
    (SPD(3), 300),
]


def run(manifold, points, weights=None, **options):
    """A limit asks for a run."""
    return frechet_mean(manifold, points, weights, max_time=1000, **options)


@pytest.mark.parametrize(("manifold", "count"), CASES, ids=str)
@pytest.mark.parametrize("radius", [1e-9, 1e-3, 0.3, 0.7])
@pytest.mark.parametrize("tolerance", [None, 1e-11])
def test_the_certificate_is_true(manifold, count, radius, tolerance, rng):
    points, weights = cloud(manifold, count, radius), rng.uniform(size=count)
    geometry = geometry_of(manifold)
    result = quick_mean(
        Sample(geometry, points, weights), {"min_gradient_norm": tolerance}
    )
    problem = FrechetProblem(manifold, points, weights)
    gradient = problem.riemannian_gradient(result.point)
    norm = geometry.norm(result.point, gradient)
    assert norm <= result.gradient_norm + 1e-14
    assert result.gradient_norm < (tolerance or 1e-7)
    assert result.cost == pytest.approx(problem.cost(result.point), rel=1e-5)
    best = run(manifold, points, weights, min_gradient_norm=1e-12)
    assert geometry.dist(result.point, best.point) <= 2 * norm + 2e-12
    assert result.cost == pytest.approx(best.cost, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize(("manifold", "count"), CASES[1:], ids=str)
def test_the_result_has_all_that_a_runs_has(manifold, count):
    points = cloud(manifold, count, 0.5)
    quick, full = frechet_mean(manifold, points), run(manifold, points)
    for field in dataclasses.fields(full):
        ours, theirs = (getattr(r, field.name) for r in (quick, full))
        assert isinstance(ours, type(theirs)), field.name
    assert quick.log == full.log
    assert quick.stopping_criterion.startswith(full.stopping_criterion[:40])
    quick.log["stopping_criteria"].clear()
    assert frechet_mean(manifold, points).log == full.log


@pytest.mark.parametrize("seed", range(5))
def test_spread_data_are_left_to_a_run(seed):
    points = problems.sphere_points(np.random.default_rng(seed), 3, 12, 6)
    assert_array_equal(
        frechet_mean(Sphere(3), points).point, run(Sphere(3), points).point
    )


def test_far_out_on_the_hyperboloid(rng):
    center = np.array([np.sinh(12), 0, np.cosh(12)])
    points = problems.hyperbolic_points(center, rng.normal(size=(10, 2)) / 3)
    quick, full = (f(Hyperboloid(2), points) for f in (frechet_mean, run))
    assert quick.converged
    assert Hyperboloid(2).dist(quick.point, full.point) < 2e-7


def test_a_bad_tolerance_is_refused():
    points = cloud(Sphere(3), 10, 0.3)
    with pytest.raises(ValueError, match="'min_gradient_norm' must be at"):
        frechet_mean(Sphere(3), points, min_gradient_norm=-1)


def test_an_unreachable_tolerance_is_not_promised():
    points = np.array(cloud(SPD(4), 10, 0.5))
    with pytest.warns(RuntimeWarning, match="floating-point precision"):
        result = frechet_mean(SPD(4), points, min_gradient_norm=1e-20)
    assert not result.converged
    assert_allclose(residuals.spd_mean(result.point, points), 0, atol=1e-11)
