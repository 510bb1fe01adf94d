"""The paper's four problems, with random data drawn as its authors do."""

import math
from dataclasses import dataclass
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Sphere, SymmetricPositiveDefinite

from pymanopt_prox import (
    BacktrackingStepSize,
    FrechetProblem,
    Hyperboloid,
    ProximalProblem,
    terms,
    theory,
)

DATA = Path(__file__).parent.parent / "examples" / "data"


@dataclass
class Instance:
    """A problem with its start, and the paper's two step size rules."""

    problem: ProximalProblem
    start: np.ndarray
    smoothness: float
    constant: float
    backtracking: BacktrackingStepSize
    points: np.ndarray | None = None

    def rules(self):
        return {
            "constant": self.constant,
            "backtracking": self.backtracking,
            "default": None,
        }


def random_spd(rng, n, low=1.0, high=2.0):
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    matrix = (rotation * rng.uniform(low, high, n)) @ rotation.T
    return (matrix + matrix.T) / 2


def log_det(n, seed, weight=0.5):
    """(log det p)⁴ + weight · dist(p, anchor) on SPD(n)."""
    rng = np.random.default_rng([1, n, seed])
    manifold = SymmetricPositiveDefinite(n)
    anchor, start = random_spd(rng, n), random_spd(rng, n)

    @pymanopt.function.autograd(manifold)
    def cost(point):
        return anp.linalg.slogdet(point)[1] ** 4

    # The Hessian's norm is 12 n (log det)², and log det has the slope √n.
    radius = 2 * manifold.dist(start, anchor)
    largest = abs(np.linalg.slogdet(start)[1]) + math.sqrt(n) * radius
    smoothness = 12 * n * largest**2
    problem = ProximalProblem(
        pymanopt.Problem(manifold, cost),
        terms.Distance(manifold, anchor, weight),
    )
    backtracking = BacktrackingStepSize(1.0, 0.9, 2.0)
    return Instance(problem, start, smoothness, 1 / smoothness, backtracking)


def log_det_solution(term):
    """Return the minimiser and the minimum of ``log_det`` in closed form."""
    n = len(term.anchor)
    level = np.linalg.slogdet(term.anchor)[1]
    best = min(abs(level), (term.weight / (4 * math.sqrt(n))) ** (1 / 3))
    point = term.anchor * math.exp((math.copysign(best, level) - level) / n)
    return point, best**4 + term.weight * (abs(level) - best) / math.sqrt(n)


def sphere_points(rng, size, count, radius):
    """Draw points less than ``radius`` from a random unit vector."""
    center = rng.normal(size=size)
    center /= np.linalg.norm(center)
    points = rng.normal(size=(count, size))
    points -= np.outer(points @ center, center)
    angles = rng.uniform(0, radius, (count, 1))
    points *= np.sin(angles) / np.linalg.norm(points, axis=1, keepdims=True)
    points += np.cos(angles) * center
    return points


def sphere_mean(n, seed, radius=math.pi / 6, delta=1.0, count=1000):
    """The mean on Sⁿ, pulled toward a prior."""
    rng = np.random.default_rng([2, n, seed])
    manifold, weight = Sphere(n + 1), 0.1
    points = sphere_points(rng, n + 1, count + 2, radius)
    points, (anchor, start) = points[:count], points[count:]
    _, constant = theory.best_delta(
        1.0,
        smoothness=1.0,
        term_range=2 * weight * radius,
        max_gradient_norm=2 * radius,
    )
    problem = ProximalProblem(
        FrechetProblem(manifold, points),
        terms.Distance(manifold, anchor, weight),
    )
    backtracking = BacktrackingStepSize(10 * constant, 0.5, 2.0, delta)
    return Instance(problem, start, 1.0, constant, backtracking, points)


def hyperbolic_point(rng, n):
    time = 1 + abs(rng.normal())
    space = rng.normal(size=n)
    space *= math.sqrt(time**2 - 1) / np.linalg.norm(space)
    return np.append(space, time)


def hyperbolic_points(center, coordinates):
    """Map orthonormal tangent coordinates at a point to the hyperboloid."""
    lengths = np.linalg.norm(coordinates, axis=-1, keepdims=True)
    space = coordinates * (np.sinh(lengths) / lengths)
    along = (space @ center[:-1])[..., None] / (1 + center[-1])
    space = space + (np.cosh(lengths) + along) * center[:-1]
    time = np.sqrt(1 + np.sum(space**2, axis=-1, keepdims=True))
    return np.concatenate([space, time], axis=-1)


def _hyperbolic_instance(points, term, start):
    cosines = points[:, -1] * start[-1] - points[:, :-1] @ start[:-1]
    smoothness = theory.zeta_1(2.05 * math.acosh(cosines.max()), -1.0)
    return Instance(
        ProximalProblem(FrechetProblem(term.manifold, points), term),
        start,
        smoothness,
        1 / smoothness,
        BacktrackingStepSize(4 / smoothness, 0.8, 10.0),
        points,
    )


def sparse_mean(n, seed, weight=0.1, count=1000):
    """The mean on Hⁿ with an ℓ1 penalty."""
    rng = np.random.default_rng([3, n, seed])
    anchor, start = hyperbolic_point(rng, n), hyperbolic_point(rng, n)
    points = hyperbolic_points(anchor, rng.normal(size=(count, n)))
    term = terms.L1Norm(Hyperboloid(n), weight)
    return _hyperbolic_instance(points, term, start)


def constrained_mean(n, seed, count=400):
    """The mean on Hⁿ, within a ball around the origin."""
    rng = np.random.default_rng([4, n, seed])
    origin, radius = np.eye(n + 1)[-1], 1 / math.sqrt(n)
    spread = 1.5 / (n - 1) ** 0.25
    coordinates = rng.normal(2 * radius, spread, (count, n))
    points = hyperbolic_points(origin, coordinates)
    term = terms.GeodesicBall(Hyperboloid(n), origin, radius)
    start = term.prox(hyperbolic_points(origin, rng.normal(size=n)), 1.0)
    return _hyperbolic_instance(points, term, start)


def smooth(manifold, cost, gradient=None, **derivatives):
    """Build a problem from NumPy functions; ``gradient`` is Euclidean."""
    if gradient:
        derivatives["euclidean_gradient"] = gradient
    decorate = pymanopt.function.numpy(manifold)
    derivatives = {name: decorate(f) for name, f in derivatives.items()}
    return pymanopt.Problem(manifold, decorate(cost), **derivatives)


def scaled(problem, factor):
    """Return factor · (g + h), from plain functions."""
    g, h = problem.smooth, problem.nonsmooth
    return ProximalProblem(
        smooth(
            problem.manifold,
            lambda p: factor * g.cost(p),
            riemannian_gradient=lambda p: factor * g.riemannian_gradient(p),
        ),
        lambda p: factor * h(p),
        prox=lambda p, step_size: h.prox(p, factor * step_size),
    )


def sample_covariances(n, count, condition, seed=0):
    """Draw covariances of 4n samples each from one Gaussian."""
    rng = np.random.default_rng([5, n, seed])
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    mixing = rotation * np.geomspace(1, math.sqrt(condition), n)
    samples = mixing @ rng.normal(size=(count, n, 4 * n))
    return samples @ samples.swapaxes(1, 2) / (4 * n)


def correlations(n, count, seed=0):
    """Draw correlation matrices that lie far apart, as in brain imaging."""
    rng = np.random.default_rng([6, n, seed])
    shared = rng.normal(size=(n, 4))
    loadings = shared + 0.7 * rng.normal(size=(count, n, 4))
    signals = loadings @ rng.normal(size=(count, 4, 3 * n))
    signals += rng.normal(size=(count, n, 3 * n))
    return np.array([np.corrcoef(signal) for signal in signals])
