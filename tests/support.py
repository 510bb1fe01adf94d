"""Manifolds, data and small problems that many tests share."""

import functools
import re
from pathlib import Path

import numpy as np
import pymanopt
import pytest
from problems import smooth
from pymanopt import manifolds

from pymanopt_prox import (
    AugmentedLagrangian,
    BacktrackingStepSize,
    Hyperboloid,
    ProjectedGradient,
    ProximalGradient,
    ProximalProblem,
    terms,
)
from pymanopt_prox.geometry import arrays_of, geometry_of

ROOT = Path(__file__).parent.parent
DATA = ROOT / "examples" / "data"
EPSILON = np.finfo(float).eps
SPD = manifolds.SymmetricPositiveDefinite
HPD = manifolds.HermitianPositiveDefinite


class WeightedPlane(manifolds.manifold.Manifold):
    """A user's own manifold: the plane, with the metric dx² + 9 dy²."""

    metric = np.array([1.0, 9.0])

    def __init__(self):
        super().__init__("Weighted plane", 2)

    def inner_product(self, point, a, b):
        return float(a @ (self.metric * b))

    def norm(self, point, vector):
        return self.inner_product(point, vector, vector) ** 0.5

    def projection(self, point, vector):
        return vector

    def euclidean_to_riemannian_gradient(self, point, gradient):
        return gradient / self.metric

    def exp(self, point, vector):
        return point + vector

    def log(self, point, other):
        return other - point

    def random_point(self):
        return np.random.normal(size=2)

    def random_tangent_vector(self, point):
        vector = np.random.normal(size=2)
        return vector / self.norm(point, vector)

    def zero_vector(self, point):
        return np.zeros(2)


_BASIS = np.linalg.qr(np.cos(np.arange(18.0) ** 2).reshape(6, 3))[0]

MANIFOLDS = {
    "Euclidean": manifolds.Euclidean(4),
    "Euclidean matrices": manifolds.Euclidean(2, 3),
    "ComplexEuclidean": manifolds.ComplexEuclidean(3),
    "Symmetric": manifolds.Symmetric(3),
    "Symmetric k": manifolds.Symmetric(3, k=2),
    "SkewSymmetric": manifolds.SkewSymmetric(3),
    "Positive": manifolds.Positive(2, 3),
    "Positive k": manifolds.Positive(2, 3, k=2),
    "ComplexCircle": manifolds.ComplexCircle(3),
    "Sphere": manifolds.Sphere(4),
    "Sphere matrices": manifolds.Sphere(2, 3),
    "Subsphere": manifolds.SphereSubspaceIntersection(_BASIS),
    "Cosubsphere": manifolds.SphereSubspaceComplementIntersection(_BASIS),
    "Oblique": manifolds.Oblique(3, 4),
    "Hyperboloid": Hyperboloid(3),
    "Hyperboloid k": Hyperboloid(2, k=3),
    "PoincareBall": manifolds.PoincareBall(3),
    "PoincareBall k": manifolds.PoincareBall(2, k=3),
    "SPD": SPD(3),
    "SPD k": SPD(2, k=3),
    "HPD": HPD(3),
    "HPD k": HPD(2, k=2),
    "SHPD": manifolds.SpecialHermitianPositiveDefinite(3),
    "Grassmann": manifolds.Grassmann(5, 2),
    "Grassmann k": manifolds.Grassmann(4, 2, k=2),
    "ComplexGrassmann": manifolds.ComplexGrassmann(4, 2),
    "SO": manifolds.SpecialOrthogonalGroup(3),
    "SO k": manifolds.SpecialOrthogonalGroup(4, k=2),
    "Unitary": manifolds.UnitaryGroup(3),
    "Unitary k": manifolds.UnitaryGroup(2, k=2),
    "PSDFixedRank": manifolds.PSDFixedRank(4, 2),
    "PSDFixedRankComplex": manifolds.PSDFixedRankComplex(4, 2),
    "Product": manifolds.Product(
        [manifolds.Sphere(3), SPD(2), manifolds.Euclidean(2)]
    ),
    "own": WeightedPlane(),
}

METHODS = {
    "default": ProximalGradient,
    "constant": functools.partial(ProximalGradient, 0.5),
    "backtracking": functools.partial(
        ProximalGradient, BacktrackingStepSize()
    ),
    "accelerated": functools.partial(ProximalGradient, acceleration=True),
    "projected": ProjectedGradient,
}

every_manifold = pytest.mark.parametrize(
    "manifold", MANIFOLDS.values(), ids=MANIFOLDS
)
every_rule = pytest.mark.parametrize(
    "rule",
    [
        pytest.param(None, id="default"),
        pytest.param(0.3, id="constant"),
        pytest.param(lambda k: 0.3 + 0.1 / (k + 1), id="function"),
        pytest.param(BacktrackingStepSize(), id="backtracking"),
    ],
)


def code_of(page):
    """Return the Python blocks of a Markdown page as one program."""
    text = page.read_text("utf-8")
    return "".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S))


def flat(value):
    """Return all coordinates of a point or a vector in one array."""
    return np.concatenate([np.ravel(array) for array in arrays_of(value)])


def random_point(manifold):
    return geometry_of(manifold).check_point(manifold.random_point(), "point")


def direction(manifold, point):
    """Return a random tangent vector of length one."""
    geometry = geometry_of(manifold)
    vector = geometry.as_tangent(manifold.random_tangent_vector(point), "v")
    vector = geometry.to_tangent(point, vector)
    return vector / geometry.norm(point, vector)


def near(manifold, point, distance):
    vector = distance * direction(manifold, point)
    return geometry_of(manifold).exp(point, vector)


def cloud(manifold, count=8, radius=0.4):
    """Return a list of points around a random one."""
    center = random_point(manifold)
    return [
        near(manifold, center, radius * np.random.uniform(0.3, 1))
        for _ in range(count)
    ]


def dist(manifold, a, b):
    return geometry_of(manifold).dist(a, b)


def lasso(condition=10.0, n=6, weight=0.05):
    """Return a separable lasso and its minimiser."""
    manifold = manifolds.Euclidean(n)
    curvatures = np.geomspace(1, 1 / condition, n)
    target = 2 * np.cos(np.arange(1.0, n + 1) ** 2)
    problem = ProximalProblem(
        smooth(
            manifold,
            lambda x: curvatures @ (x - target) ** 2 / 2,
            lambda x: curvatures * (x - target),
        ),
        terms.L1Norm(manifold, weight),
    )
    sizes = np.maximum(abs(target) - weight / curvatures, 0)
    return problem, np.sign(target) * sizes


def solve(problem, start=None, step_size=None, **options):
    options.setdefault("verbosity", 0)
    optimizer = ProximalGradient(step_size, **options)
    return optimizer.run(problem, initial_point=start)


def constrained(problem, start=None, multipliers=None, **options):
    optimizer = AugmentedLagrangian(**{"verbosity": 0, **options})
    return optimizer.run(
        problem, initial_point=start, initial_multipliers=multipliers
    )


def autograd(manifold, function):
    return pymanopt.function.autograd(manifold)(function)


def differentiated(manifold, cost):
    return pymanopt.Problem(manifold, autograd(manifold, cost))


# The data of NIST's problem Misra1a (Statistical Reference Datasets).
MISRA = np.array(
    """77.6 114.9 141.1 190.8 239.9 289.0 332.8 378.4 434.8 477.3 536.8 593.1
    689.1 760.0 10.07 14.73 17.94 23.93 29.61 35.18 40.02 44.82 50.76 55.05
    61.01 66.40 75.47 81.78""".split(),
    float,
).reshape(2, -1)
