import math

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import (
    ComplexCircle,
    Euclidean,
    Grassmann,
    Oblique,
    PoincareBall,
    Product,
    Sphere,
    SphereSubspaceIntersection,
)
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import Lasso
from support import SPD, cloud, dist, near, smooth, solve

from pymanopt_prox import (
    CyclicProximalPoint,
    Hyperboloid,
    ProjectedGradient,
    ProximalProblem,
    frechet_mean,
    terms,
)
from pymanopt_prox.diagnostics import check_prox


@pytest.mark.parametrize("weight", [0.003, 0.03, 0.3])
def test_the_lasso_is_scikit_learns(weight):
    features, labels = load_breast_cancer(return_X_y=True)
    features = (features - features.mean(0)) / features.std(0)
    reference = Lasso(weight, fit_intercept=False, tol=1e-14, max_iter=10**6)
    expected = reference.fit(features, labels).coef_
    manifold = Euclidean(30)
    problem = ProximalProblem(
        smooth(
            manifold,
            lambda x: np.mean((features @ x - labels) ** 2) / 2,
            lambda x: features.T @ (features @ x - labels) / len(labels),
        ),
        terms.L1Norm(manifold, weight),
    )
    result = solve(problem, min_gradient_norm=1e-13)
    assert result.converged
    assert_allclose(result.point, expected, atol=1e-10)
    assert_array_equal(result.point == 0, expected == 0)
    assert (expected == 0).any()


def test_values():
    point, matrix = [0.6, -0.8], np.diag([0.5, 4.0])
    for term, at, value in [
        (terms.Distance(Sphere(2), [0.8, 0.6], 3), point, 3 * np.pi / 2),
        (terms.SquaredDistance(Euclidean(2), [0, 0], 3), point, 1.5),
        (terms.GeodesicBall(Euclidean(2), [0, 0], 1), point, 0),
        (terms.GeodesicBall(Euclidean(2), [0, 0], 1 - 1e-12), point, math.inf),
        (terms.L1Norm(Sphere(2), 2), point, 2.8),
        (terms.L1Norm(Hyperboloid(1), 2), [-0.75, 1.25], 4),
        (terms.L1Norm(PoincareBall(1), 2), [-1 / 3], 4),
        (terms.NonNegative(Sphere(2)), point, math.inf),
        (terms.EigenvalueBounds(SPD(2), 0.5, 4), matrix, 0),
        (terms.EigenvalueBounds(SPD(2), upper=3.999), matrix, math.inf),
        (terms.ConditionNumberBound(SPD(2), 8), matrix, 0),
        (terms.ConditionNumberBound(SPD(2), 7.999), matrix, math.inf),
        (terms.LogEigenvalueL1(SPD(2), 2), matrix, 2 * np.log(8)),
    ]:
        assert term(at) == pytest.approx(value)


@pytest.mark.parametrize("scale", [1e-26, 1.0, 1e12])
@pytest.mark.parametrize("condition", [10, 1e10])
def test_a_set_contains_its_own_projection(scale, condition, rng):
    manifold = SPD(6)
    for _ in range(10):
        rotation = np.linalg.qr(rng.normal(size=(6, 6)))[0]
        point = scale * rotation * np.geomspace(1, condition, 6) @ rotation.T
        for term in (
            terms.EigenvalueBounds(manifold, 2 * scale, scale * condition / 2),
            terms.ConditionNumberBound(manifold, condition / 3),
            terms.ConditionNumberBound(manifold, 1),
            terms.GeodesicBall(manifold, scale * np.eye(6), 1.0),
            terms.GeodesicBall(manifold, point, 0.5),
        ):
            assert term(term.prox(point, 1.0)) == 0
            assert term(term.prox(scale * np.eye(6), 1.0)) == 0


def test_spectral_terms_on_commuting_data(rng):
    rotation = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    center = np.array([-1.0, 0.1, 2.0])
    offsets = rng.normal(size=(4, 3))
    logs = center + np.vstack([offsets, -offsets])
    points = rotation * np.exp(logs)[:, None] @ rotation.T
    for term, expected in [
        (terms.LogEigenvalueL1(SPD(3), 0.25), [-0.75, 0, 1.75]),
        (terms.EigenvalueBounds(SPD(3), 1, np.e), [0, 0.1, 1]),
        (terms.ConditionNumberBound(SPD(3), np.e**2), [-0.5, 0.1, 1.5]),
    ]:
        result = frechet_mean(
            SPD(3), points, penalty=term, min_gradient_norm=1e-12
        )
        found = scipy.linalg.eigvalsh(result.point)
        assert_allclose(np.log(found), expected, atol=1e-12)


def test_separable_solves_each_factor_apart():
    factors = [Sphere(4), SPD(2), Hyperboloid(3)]
    manifold = Product(factors)
    points = cloud(manifold)
    parts = [
        terms.NonNegative(factors[0]),
        None,
        terms.L1Norm(factors[2], 0.3),
    ]
    options = {"min_gradient_norm": 1e-12}
    penalty = terms.Separable(manifold, parts)
    result = frechet_mean(manifold, points, penalty=penalty, **options)
    for factor, part, data, found in zip(
        factors, parts, zip(*points), result.point
    ):
        alone = frechet_mean(factor, data, penalty=part, **options)
        assert dist(factor, found, alone.point) < 1e-11


def test_a_sum_is_for_the_cyclic_method():
    line = Euclidean(1)
    total = sum(terms.Distance(line, [x]) for x in (0, 1, 5))
    problem = ProximalProblem(line, total)
    assert total([2]) == 6
    result = CyclicProximalPoint(verbosity=0).run(problem, initial_point=[3])
    assert result.point[0] == pytest.approx(1, abs=1e-3)
    for attempt in (
        lambda: solve(problem),
        lambda: total.prox([0], 1.0),
        lambda: ProjectedGradient().run(problem),
    ):
        with pytest.raises(TypeError, match="CyclicProximalPoint"):
            attempt()


@pytest.mark.parametrize(
    ("build", "manifold", "works_on", "instead"),
    [
        (terms.L1Norm, Grassmann(3, 2), "use Stiefel", "GroupNorm"),
        (terms.Box, Product([SPD(2)]), "one array", "Composed"),
        (terms.NuclearNorm, Sphere(3), "matrices", "L1Norm"),
        (terms.NonNegative, ComplexCircle(2), "real", "L1Norm"),
        (terms.EigenvalueBounds, Sphere(2), "Hermitian", "NonNegative"),
        (terms.TotalVariation, SPD(2), "k > 1", "GeodesicBall"),
        (lambda m: terms.Separable(m, [None]), SPD(2), "Product", "Distance"),
    ],
)
def test_an_unsupported_manifold_is_refused_with_what_would_work(
    build, manifold, works_on, instead
):
    with pytest.raises(TypeError, match=f"{works_on}.*can carry.*{instead}"):
        build(manifold)


@pytest.mark.parametrize("other", [Sphere(4), Euclidean(3), Oblique(3, 1)])
def test_a_term_on_another_manifold_is_refused(other):
    manifold, term = Sphere(3), terms.L1Norm(other)
    for attempt in (
        lambda: ProximalProblem(manifold, term),
        lambda: frechet_mean(manifold, np.eye(3), penalty=term),
        lambda: terms.L1Norm(manifold) + term,
        lambda: terms.Separable(Product([manifold]), [term]),
    ):
        with pytest.raises(ValueError, match="another manifold.*NonNegative"):
            attempt()


def test_an_equal_manifold_object_will_do():
    problem = ProximalProblem(Sphere(2), terms.L1Norm(Sphere(2)))
    assert solve(problem, [0.6, 0.8]).point.tolist() == [0, 1]


def test_manifolds_of_one_name_can_differ():
    planes = (np.eye(3)[:, :2], np.eye(3)[:, ::2])
    first, second = (Product([SphereSubspaceIntersection(p)]) for p in planes)
    with pytest.raises(ValueError, match="another manifold"):
        ProximalProblem(first, terms.Distance(second, [[1, 0, 0]]))


def test_no_weight_and_no_radius():
    point, other = [0.6, 0.8], [0.0, 1.0]
    assert terms.L1Norm(Sphere(2), 0).prox(point, 1).tolist() == point
    assert terms.Distance(Sphere(2), other, 0).prox(point, 1).tolist() == point
    assert (
        terms.GeodesicBall(Sphere(2), other, 0).prox(point, 1).tolist()
        == other
    )


def test_a_subclass_of_a_builtin_term_is_obeyed():
    class Box(terms.NonNegative):
        def prox(self, point, step_size):
            return np.clip(point, 0, 1)

    result = frechet_mean(Euclidean(2), [[-3, 3]], penalty=Box(Euclidean(2)))
    assert result.point.tolist() == [0, 1]


class PutBack(terms.L1Norm):
    """Soft-thresholds, then recomputes the time coordinate."""

    def prox(self, point, step_size):
        space = point[:-1]
        size = np.maximum(abs(space) - self.weight * step_size, 0)
        return np.append(
            np.sign(space) * size, np.hypot(1, np.linalg.norm(size))
        )


class Normalised(terms.L1Norm):
    """Soft-thresholds all coordinates, then rescales onto the hyperboloid."""

    def prox(self, point, step_size):
        threshold = self.weight * step_size
        space = np.sign(point) * np.maximum(abs(point) - threshold, 0)
        space[-1] = point[-1] + threshold
        return space / np.sqrt(2 * space[-1] ** 2 - space @ space)


class Weightless(terms.Distance):
    def prox(self, point, step_size):
        return super().prox(point, step_size / self.weight)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "term",
    [
        PutBack(Hyperboloid(5), 0.3),
        Normalised(Hyperboloid(5), 0.3),
        Weightless(Sphere(4), [1, 0, 0, 0], 0.3),
        Weightless(SPD(2), 9 * np.eye(2), 1.1),
    ],
    ids=lambda term: type(term).__name__,
)
def test_check_prox_shows_a_better_point(term, seed):
    np.random.seed(seed)
    with pytest.raises(AssertionError, match="better point"):
        check_prox(term)
    point = near(term.manifold, term.manifold.random_point(), 2.0)
    with pytest.raises(AssertionError) as caught:
        check_prox(term, point=point, step_size=0.5)
    better, wrong = (
        term(q) + term.manifold.dist(point, q) ** 2
        for q in (caught.value.better_point, term.prox(point, 0.5))
    )
    assert better < wrong


def test_check_prox_rejects_a_result_off_the_manifold_or_the_set():
    class Clipped(terms.NonNegative):
        def prox(self, point, step_size):
            return np.maximum(point, 0)

    class Idle(terms.NonNegative):
        def prox(self, point, step_size):
            return point

    with pytest.raises(AssertionError, match="not on the sphere"):
        check_prox(Clipped(Sphere(2)), point=[0.6, -0.8])
    with pytest.raises(AssertionError, match="inf at its result"):
        check_prox(Idle(Sphere(2)), point=[0.6, -0.8])


@pytest.mark.parametrize("step_size", [1e-8, 0.3, 1e3])
@pytest.mark.parametrize(
    "term",
    [
        terms.L1Norm(Hyperboloid(4), 0.3),
        terms.L1Norm(Oblique(3, 2), 0.3),
        terms.NonNegative(Sphere(4)),
        terms.Distance(PoincareBall(2), [0.1, 0.2], 0.3),
        terms.GeodesicBall(SPD(2), np.eye(2), 0.1),
        terms.ConditionNumberBound(SPD(3), 1.1),
    ],
    ids=lambda term: type(term).__name__,
)
def test_check_prox_accepts_a_right_prox(term, step_size):
    point = term.manifold.random_point()
    assert check_prox(term, point=point, step_size=step_size) is None
