"""Wrong input is named before the first step."""

import math

import numpy as np
import pytest
from pymanopt import manifolds
from pymanopt.manifolds import Euclidean, PoincareBall, Sphere
from support import (
    DATA,
    MANIFOLDS,
    SPD,
    cloud,
    every_manifold,
    lasso,
    smooth,
    solve,
)

from pymanopt_prox import (
    AdaptiveStepSize,
    BacktrackingStepSize,
    CyclicProximalPoint,
    FrechetProblem,
    Hyperboloid,
    ProjectedGradient,
    ProximalGradient,
    ProximalProblem,
    frechet_mean,
    geometric_median,
    terms,
)
from pymanopt_prox.diagnostics import check_prox
from pymanopt_prox.geometry import arrays_of

REFUSAL = (ValueError, TypeError)


def entry_points(manifold, good, bad):
    """Yield each argument's name, and a call that gives it the bad point."""
    g, term = FrechetProblem(manifold, [good]), terms.Distance(manifold, good)
    for average in (FrechetProblem, frechet_mean, geometric_median):
        yield "points", lambda f=average: f(manifold, [bad, bad])
    for optimizer in (
        ProximalGradient,
        ProjectedGradient,
        CyclicProximalPoint,
    ):
        yield (
            "initial_point",
            lambda o=optimizer: o().run(g, initial_point=bad),
        )
    yield "anchor", lambda: terms.SquaredDistance(manifold, bad)
    yield "center", lambda: terms.GeodesicBall(manifold, bad, 1)
    yield "point", lambda: term(bad)
    yield "point", lambda: term.prox(bad, 1)
    yield "point", lambda: check_prox(term, point=bad)


def assert_refused(manifold, bad, words):
    for name, attempt in entry_points(manifold, manifold.random_point(), bad):
        with pytest.raises(REFUSAL, match=words) as caught:
            attempt()
        assert name in str(caught.value)


@every_manifold
@pytest.mark.parametrize(
    ("value", "words"), [(np.nan, "NaN"), (np.inf, "infinity")]
)
def test_nan_and_infinity(manifold, value, words):
    (bad,) = cloud(manifold, 1)
    arrays_of(bad)[-1].flat[-1] = value
    assert_refused(manifold, bad, words)


@every_manifold
def test_a_wrong_shape(manifold):
    assert_refused(manifold, [1.0] * 7, "shape|parts")


ON_HYPERBOLOID = np.array([0.75, 0, 1.25])


@pytest.mark.parametrize(
    ("manifold", "bad", "words"),
    [
        (Sphere(2), [1, 1], "norm is 1.414"),
        (Sphere(2), [0, 0], "norm is 0"),
        (Sphere(2), [1j, 0], "complex"),
        (Sphere(2), ["a", "b"], "numeric"),
        (Sphere(2), [1, [0]], "ragged"),
        (MANIFOLDS["Subsphere"], np.eye(6)[0], "subspace"),
        (manifolds.Oblique(2, 2), [[1, 1], [0, 1]], "component 1"),
        (manifolds.ComplexCircle(2), [1, 2j], "modulus 2"),
        (manifolds.Positive(1, 2), [[1, 0]], "positive entries"),
        (manifolds.Symmetric(2), [[1, 2], [0, 1]], "not symmetric"),
        (manifolds.Grassmann(2, 1), [[1], [1]], "orthonormal"),
        (manifolds.SpecialOrthogonalGroup(2), [[0, 1], [1, 0]], "reflection"),
        (MANIFOLDS["SHPD"], 2 * np.eye(3), "determinant 8"),
        (SPD(2), [[2, 1], [0, 2]], "not symmetric"),
        (SPD(2), [[1, 2], [2, 1]], "smallest eigenvalue -1 .*shrinkage"),
        (SPD(2), [[1, 1], [1, 1]], "singular.*shrinkage"),
        (SPD(2), np.zeros((2, 2)), "all zero.*weight 0"),
        (SPD(2), 1e200 * np.eye(2), "range"),
        (SPD(2), 1e-200 * np.eye(2), "range"),
        (Euclidean(1), [1e200], "range"),
        (Hyperboloid(2), ON_HYPERBOLOID[::-1], r"time-first.*numpy\.roll"),
        (Hyperboloid(2), -ON_HYPERBOLOID, "lower sheet"),
        (Hyperboloid(2), [0.1, 0.2], "from_poincare"),
        (Hyperboloid(2), [0.1, 0.2, 0.3], "from_poincare"),
        (Hyperboloid(2), [1, 2], r"n \+ 1 coordinates"),
        (Hyperboloid(2), [1, 1, 2], "time coordinate is 2, not 1.73"),
        (Hyperboloid(2), [1e17, 0, 1e17], "range"),
        (PoincareBall(2), ON_HYPERBOLOID, "to_poincare"),
        (PoincareBall(2), [1, 0], "boundary.*range"),
        (PoincareBall(2), [3, 4], "norm is 5"),
    ],
)
def test_the_error_says_what_a_point_looks_like(manifold, bad, words):
    assert_refused(manifold, bad, words)


def test_the_indefinite_tensors_of_a_real_fit():
    raw = np.load(DATA / "dti.npz")["raw"].reshape(-1, 3, 3)
    smallest = np.linalg.eigvalsh(raw)[:, 0]
    index = np.flatnonzero(smallest <= 0)[0]
    cause = f"smallest eigenvalue {smallest[index]:.3g}.*shrinkage"
    with pytest.raises(
        ValueError, match=rf"points\[{index}\].*{cause}.*28 of 1000"
    ):
        frechet_mean(SPD(3), raw)
    with pytest.raises(
        ValueError, match=f"28 of 1000.*component {index} .*{cause}"
    ):
        FrechetProblem(SPD(3, k=1000), [raw])


@pytest.mark.parametrize("n", [4, 32])
@pytest.mark.parametrize("cause", ["average reference", "too few samples"])
def test_singular_covariances(n, cause, rng):
    for _ in range(30):
        if cause == "average reference":
            samples = rng.normal(size=(n, 10 * n))
            samples -= samples.mean(0)
        else:
            samples = rng.normal(size=(n, n))
        with pytest.raises(ValueError, match=r"points\[1\].*shrinkage"):
            frechet_mean(SPD(n), [np.eye(n), np.cov(samples)])


@pytest.mark.parametrize("count", [3, 5])
@pytest.mark.parametrize(
    "manifold", [SPD(3), Sphere(3), Hyperboloid(2)], ids=str
)
def test_a_stack_along_the_wrong_axis(manifold, count):
    points = np.stack(cloud(manifold, count), axis=-1)
    with pytest.raises(ValueError, match="moveaxis"):
        frechet_mean(manifold, points)


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([], "empty"),
        (None, "numeric"),
        (np.eye(2), "single point"),
        (np.tile(np.eye(2), (3, 4, 1, 1)), "reshape"),
        ([np.eye(2), np.eye(3)], "ragged"),
        (np.ma.masked_equal([np.eye(2)], 0), "masked"),
    ],
)
def test_other_bad_stacks(points, words):
    with pytest.raises(REFUSAL, match=f"'points'.*{words}"):
        frechet_mean(SPD(2), points)


@pytest.mark.parametrize(
    "average", [FrechetProblem, frechet_mean, geometric_median]
)
@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ([1, 1], r"shape \(3,\)"),
        (1.0, r"shape \(3,\)"),
        ([1, -1, 1], r"negative, but weights\[1\]"),
        ([0, 0, 0], "all zero"),
        ([1, np.nan, 1], "NaN"),
        ([1j, 1, 1], "real"),
    ],
)
def test_bad_weights(average, weights, words):
    with pytest.raises(REFUSAL, match=f"'weights'.*{words}"):
        average(Sphere(3), np.eye(3), weights)


LINE = Euclidean(1)
NUMBERS = [
    (ProximalGradient, "step_size"),
    (ProjectedGradient, "step_size"),
    (CyclicProximalPoint, "step_size"),
    (CyclicProximalPoint, "min_cost_change"),
    (ProximalGradient, "min_gradient_norm"),
    (ProximalGradient, "min_gradient_mapping_norm"),
    (ProximalGradient, "min_step_size"),
    (ProximalGradient, "max_iterations"),
    (ProximalGradient, "max_cost_evaluations"),
    (ProximalGradient, "max_time"),
    (ProximalGradient, "callback"),
    (ProximalGradient, "acceleration"),
    (BacktrackingStepSize, "initial_step_size"),
    (BacktrackingStepSize, "contraction_factor"),
    (BacktrackingStepSize, "warm_start_factor"),
    (BacktrackingStepSize, "delta"),
    (lambda **k: terms.Distance(LINE, [0], **k), "weight"),
    (lambda **k: terms.L1Norm(LINE, **k), "weight"),
    (lambda **k: terms.L1Norm(LINE).prox([0], **k), "step_size"),
    (lambda **k: terms.GeodesicBall(LINE, [0], **k), "radius"),
    (lambda **k: terms.EigenvalueBounds(SPD(2), **k), "lower"),
    (lambda **k: terms.EigenvalueBounds(SPD(2), **k), "upper"),
    (lambda **k: terms.ConditionNumberBound(SPD(2), **k), "bound"),
    (lambda **k: terms.LogEigenvalueL1(SPD(2), **k), "weight"),
    (lambda **k: terms.TotalVariation(SPD(2, k=2), **k), "weight"),
    (lambda **k: terms.TotalVariation(SPD(2, k=2), **k), "shape"),
]


@pytest.mark.parametrize(("build", "name"), NUMBERS)
def test_bad_numbers(build, name):
    for value in (-1, math.nan, "1", [1.0, 3.0], 1j):
        with pytest.raises(REFUSAL, match=f"'{name}'"):
            build(**{name: value})


@pytest.mark.parametrize(
    ("attempt", "name"),
    [
        (lambda: ProximalGradient(0), "step_size"),
        (lambda: ProximalGradient(math.inf), "step_size"),
        (lambda: ProximalGradient(AdaptiveStepSize), "step_size"),
        (lambda: ProjectedGradient(AdaptiveStepSize()), "step_size"),
        (lambda: solve(lasso()[0], None, lambda k: -1.0), r"step_size\(0\)"),
        (
            lambda: BacktrackingStepSize(contraction_factor=1),
            "contraction_factor",
        ),
        (lambda: terms.EigenvalueBounds(SPD(2), 2, 1), "lower"),
        (lambda: terms.Separable(MANIFOLDS["Product"], [None]), "terms"),
        (lambda: terms.L1Norm(Sphere), "manifold"),
        (lambda: frechet_mean(np.eye(3), Sphere(3)), "manifold"),
        (lambda: frechet_mean(LINE, [[0]], penalty=abs), "penalty"),
        (lambda: ProximalProblem(abs, terms.L1Norm(LINE)), "smooth"),
        (lambda: ProximalProblem(LINE, terms.L1Norm), "nonsmooth"),
        (lambda: ProximalProblem(LINE, abs), "prox"),
        (lambda: ProximalProblem(LINE, terms.L1Norm(LINE), prox=min), "prox"),
        (lambda: solve(LINE), "problem"),
        (lambda: solve(ProximalProblem(LINE, abs, prox=min)), "nonsmooth"),
        (lambda: frechet_mean(MANIFOLDS["Product"], []), "points"),
        (lambda: solve(smooth(LINE, lambda x: 1j, lambda x: x)), "cost"),
        (lambda: ProximalGradient(max_iterations=1.5), "max_iterations"),
        (
            lambda: solve(smooth(Euclidean(2), lambda x: x, lambda x: x)),
            "cost",
        ),
        (lambda: solve(smooth(LINE, lambda x: None, lambda x: x)), "cost"),
        (
            lambda: solve(smooth(LINE, lambda x: np.nan, lambda x: x)),
            "initial_point",
        ),
        (
            lambda: solve(smooth(LINE, lambda x: x[0], lambda x: x / 0)),
            "initial_point",
        ),
    ],
)
def test_other_bad_arguments(attempt, name):
    with pytest.raises(REFUSAL, match=f"'{name}'"):
        attempt()


@pytest.mark.parametrize("optimizer", [ProximalGradient, ProjectedGradient])
@pytest.mark.parametrize(
    "name", ["Sphere", "Oblique", "Hyperboloid", "SPD", "Grassmann", "SO"]
)
def test_a_gradient_that_is_not_tangent(optimizer, name, rng):
    manifold = MANIFOLDS[name]
    slope = rng.normal(size=manifold.random_point().shape)
    problem = smooth(
        manifold,
        lambda x: np.sum(slope * x),
        riemannian_gradient=lambda x: slope,
    )
    with pytest.raises(ValueError, match="not tangent.*euclidean_gradient"):
        optimizer().run(problem)


def test_a_gradient_of_the_wrong_shape():
    problem = smooth(
        Sphere(3), lambda x: x[0], riemannian_gradient=lambda x: x[:, None]
    )
    with pytest.raises(ValueError, match=r"gradient.*shape \(3,\)"):
        solve(problem)


@pytest.mark.parametrize(
    "optimizer", [ProximalGradient, ProjectedGradient, CyclicProximalPoint]
)
@pytest.mark.parametrize(
    ("prox", "words"),
    [
        (lambda point, step_size: None, "None"),
        (lambda point, step_size: point[:2], "shape"),
        (lambda point, step_size: point / 2, "not on the sphere"),
    ],
)
def test_a_prox_that_returns_no_point(optimizer, prox, words):
    g = FrechetProblem(Sphere(3), np.eye(3))
    problem = ProximalProblem(g, lambda point: 0.0, prox=prox)
    with pytest.raises(ValueError, match=f"prox.*{words}"):
        optimizer(verbosity=0).run(problem)
