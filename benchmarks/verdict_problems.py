"""Problems whose answers are known without solving them.

A flat one is built around its answer: it draws a point and a subgradient of h
there, and tilts g to match. A curved one has a closed form, or lies along one
geodesic. No prox and no optimizer of the package has a part in any answer.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from pymanopt import manifolds
from pymanopt.manifolds import Euclidean

from pymanopt_prox import FrechetProblem, Hyperboloid, ProximalProblem, terms
from pymanopt_prox.geometry import geometry_of


class Instance(NamedTuple):
    """``error`` is in spreads; with no answer, ``denial`` says why."""

    problem: Any
    start: Any
    error: Callable | None = None
    denial: str = ""


class Family(NamedTuple):
    build: Callable
    changes: list[str]
    has_prox: bool


FAMILIES = {}
_ALWAYS = "none factor constant"
_FLAT = "units shift mixing float32 spread all"


def family(changes, has_prox=True):
    def register(build):
        name = build.__name__.replace("_", " ")
        FAMILIES[name] = Family(
            build, f"{_ALWAYS} {changes}".split(), has_prox
        )
        return build

    return register


def _rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


class Flat:
    """The variables x = origin + units · z, in which z has the answer given.

    g is a function of the deviations w, a mixture of those of z.
    """

    def __init__(self, rng, change, answer, own_units=True):
        self.rng, self.change, self.factor = rng, change, change.factor
        shape, n = answer.shape, answer.size
        self.manifold = Euclidean(*shape)
        exponents = rng.uniform(-1, 1, shape if own_units else ())
        self.units = change.unit * change.unit_range**exponents
        self.origin = change.shift * self.units * rng.uniform(0.5, 1, shape)
        self.answer = self.origin + self.units * answer
        # Either one direction is stiff, or they all differ, or one is soft.
        stiffness = [np.arange(n) == 0, np.linspace(0, 1, n), np.arange(n) > 0]
        axes = _rotation(rng, n)
        mixing = axes * change.condition ** stiffness[rng.integers(3)] @ axes.T
        self.matrix = mixing / np.broadcast_to(self.units, shape).ravel()
        self.target = self.matrix @ self.answer.ravel()
        self.weights = np.where(np.arange(n) < n // 2, change.weight, 1.0)

    def deviations(self, x):
        return self.matrix @ x.ravel() - self.target

    def centred(self, term):
        """Move a term on coordinates to the origin of z."""
        if not self.change.shift:
            return term
        return terms.Composed(self.manifold, term, target=self.origin)

    def rows(self, count):
        """Draw rows for w; return them, those for x, and their scales."""
        rows = self.rng.normal(size=(count, self.answer.size))
        scales = self.change.row_range ** self.rng.uniform(-1, 1, count)
        return rows, scales[:, None] * rows @ self.matrix, scales

    def start(self):
        way = self.change.distance * self.rng.normal(size=self.answer.size)
        way = np.linalg.solve(self.matrix, way)
        return self.answer + way.reshape(self.answer.shape)

    def error(self, x):
        return abs(self.matrix @ (x - self.answer).ravel()).max()

    def instance(self, term=None, of_z=0.0, of_w=0.0, floor=1.0):
        """Tilt a convex g against a subgradient of h, given for z or for w."""
        n, softness = self.answer.size, self.rng.choice([0.0, 0.9])
        design = self.rng.normal(size=(3 * n, n)) / (3 * n) ** 0.5
        if self.change.weight != 1:
            design = np.diag(self.rng.uniform(0.5, 2, n))
        weights = self.weights if self.change.weight != 1 else 1.0
        tilt = (self.weights * of_w) @ self.matrix
        tilt = tilt + self.weights * np.ravel(of_z / self.units)

        def cost(x):
            r = design @ self.deviations(x)
            parts = (1 - softness) * r * r / 2
            parts += softness * r * r / (1 + np.hypot(1, r))
            linear = tilt @ (x - self.answer).ravel()
            return np.sum(weights * parts) + floor - linear

        def gradient(x):
            r = design @ self.deviations(x)
            slopes = weights * r * (1 - softness + softness / np.hypot(1, r))
            return (slopes @ design @ self.matrix - tilt).reshape(x.shape)

        problem = self.change.smooth(self.manifold, cost, gradient)
        if term is not None:
            problem = ProximalProblem(problem, term)
        return Instance(problem, self.start(), self.error)


def _size(rng):
    return rng.choice([2, 3, 5, 8, 20])


def _signs(rng, n):
    return rng.choice([-1.0, 1.0], n)


def _sparse(rng, n):
    """Draw a vector with zeros, and a subgradient of the ℓ1 norm there."""
    answer = _signs(rng, n) * rng.uniform(0.3, 2, n) * (np.arange(n) % 2 == 0)
    return answer, np.where(answer, np.sign(answer), rng.uniform(-0.8, 0.8, n))


@family(f"{_FLAT} weight")
def regression(rng, change):
    return Flat(rng, change, rng.normal(size=_size(rng))).instance()


@family(f"{_FLAT} weight")
def exact_fit(rng, change):
    return Flat(rng, change, rng.normal(size=_size(rng))).instance(floor=0.0)


@family(f"{_FLAT} weight")
def lasso(rng, change):
    answer, slopes = _sparse(rng, _size(rng))
    flat = Flat(rng, change, answer)
    weights = flat.factor * flat.weights / flat.units
    term = flat.centred(terms.L1Norm(flat.manifold, weights))
    return flat.instance(term, slopes)


@family(f"{_FLAT} weight")
def box(rng, change):
    answer = rng.uniform(-1.6, 1.6, _size(rng)).clip(-1, 1)
    flat = Flat(rng, change, answer)
    bounds = flat.origin - flat.units, flat.origin + flat.units
    slopes = np.trunc(answer) * rng.uniform(0.2, 1, len(answer))
    return flat.instance(terms.Box(flat.manifold, *bounds), slopes)


@family(_FLAT)
def simplex(rng, change):
    answer, slopes = map(abs, _sparse(rng, 1 + _size(rng)))
    flat = Flat(rng, change, answer, own_units=False)
    term = terms.Simplex(flat.manifold, flat.units * answer.sum())
    return flat.instance(flat.centred(term), slopes)


@family(_FLAT)
def l1_ball(rng, change):
    answer, slopes = _sparse(rng, 1 + _size(rng))
    flat = Flat(rng, change, answer, own_units=False)
    term = terms.L1Ball(flat.manifold, flat.units * abs(answer).sum())
    return flat.instance(flat.centred(term), slopes)


@family(_FLAT)
def groups(rng, change):
    sizes, slopes = map(abs, _sparse(rng, rng.integers(2, 6)))
    rows = rng.normal(size=(len(sizes), 2))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    flat = Flat(rng, change, sizes[:, None] * rows, own_units=False)
    term = terms.GroupNorm(flat.manifold, flat.factor / flat.units)
    return flat.instance(flat.centred(term), slopes[:, None] * rows)


@family(_FLAT)
def nuclear_norm(rng, change):
    values, slopes = map(abs, _sparse(rng, n := rng.integers(2, 5)))
    left, right = _rotation(rng, n), _rotation(rng, n)
    flat = Flat(rng, change, left * values @ right, own_units=False)
    term = terms.NuclearNorm(flat.manifold, flat.factor / flat.units)
    return flat.instance(flat.centred(term), left * slopes @ right)


@family("units mixing float32 all")
def sparse_groups(rng, change):
    answer = np.array([1.5, 0, -0.7, 0, 0, 1.0]) * rng.uniform(0.5, 1, 6)
    labels, of_l1 = np.array([0, 0, 0, 1, 1, 2]), np.sign(answer)
    of_l1[answer == 0] = rng.uniform(-0.8, 0.8, 3)
    norms = np.sqrt(np.bincount(labels, answer**2))[labels]
    of_groups = np.where(norms, answer / np.where(norms, norms, 1), 0.5)
    flat = Flat(rng, replace(change, shift=0.0), answer, own_units=False)
    weight = flat.factor / flat.units
    term = terms.L1Norm(flat.manifold, weight)
    term += terms.GroupNorm(flat.manifold, weight, groups=labels)
    return flat.instance(term, of_l1 + of_groups)


@family("units mixing float32 all")
def minimax_concave(rng, change):
    """The penalty is everywhere less concave than g is convex."""
    answer, slopes = _sparse(rng, _size(rng))
    flat = Flat(rng, replace(change, shift=0.0), answer, own_units=False)
    gamma = 1e4 * flat.units**2 / flat.factor
    term = terms.MCP(flat.manifold, flat.factor / flat.units, gamma)
    return flat.instance(term, slopes - answer / 1e4)


def _spectrum(rng, change, term, values, slopes):
    """Return an instance with a term on matrices of these eigenvalues."""
    axes = _rotation(rng, len(values))
    flat = Flat(rng, change, axes * values @ axes.T, own_units=False)
    term = term(flat.manifold, flat.units, flat.factor / flat.units)
    return flat.instance(flat.centred(term), axes * slopes @ axes.T)


@family(_FLAT)
def semidefinite(rng, change):
    values = abs(_sparse(rng, rng.integers(2, 5))[0])
    has_trace = rng.integers(2)

    def term(manifold, unit, weight):
        trace = unit * values.sum() if has_trace else None
        return terms.EigenvalueBounds(manifold, trace=trace)

    return _spectrum(
        rng, change, term, values, has_trace - 0.5 * (values == 0)
    )


@family(_FLAT)
def largest_eigenvalue(rng, change):
    kind = rng.choice([terms.MaxEigenvalue, terms.SpectralNorm])
    return _spectrum(
        rng,
        change,
        lambda m, unit, weight: kind(m, weight),
        [2, 2, 0.5],
        [0.3, 0.7, 0],
    )


@family("units float32")
def best_subset(rng, change):
    """The set is not convex, so the best point on any support is right."""
    answer = _sparse(rng, _size(rng))[0]
    flat = Flat(rng, change, answer)
    instance = flat.instance(
        terms.Cardinality(flat.manifold, np.count_nonzero(answer))
    )

    def error(x):
        slopes = instance.problem.smooth.euclidean_gradient(x) * (x != 0)
        return min(
            flat.error(x), 10 * abs(slopes * flat.units).max() / flat.factor
        )

    return instance._replace(error=error)


@family(f"{_FLAT} rows", has_prox=False)
def linear_constraints(rng, change):
    flat = Flat(rng, change, rng.normal(size=2 + _size(rng)))
    rows, matrix, scales = flat.rows(4)
    values = matrix @ flat.answer
    # An equality, an active bound, and two that are not.
    lower = values - scales * [0, np.inf, 1, np.inf]
    upper = values + scales * [0, 0, 1, 0.5]
    term = terms.Constraint(flat.manifold, matrix, lower=lower, upper=upper)
    return flat.instance(term, of_w=rng.uniform(0.2, 1, 2) @ rows[:2])


@family(f"{_FLAT} rows", has_prox=False)
def ellipsoid(rng, change):
    flat = Flat(rng, change, rng.normal(size=(n := _size(rng))))
    normal, scale = rng.normal(size=n), flat.rows(1)[2][0]
    term = terms.Constraint(
        flat.manifold,
        lambda x: scale * np.sum((flat.deviations(x) + normal) ** 2) / 2,
        upper=scale * (normal @ normal) / 2,
        adjoint=lambda x, y: (
            y * scale * (flat.deviations(x) + normal) @ flat.matrix
        ),
    )
    return flat.instance(term, of_w=rng.uniform(0.2, 2) * normal)


@family("units shift mixing spread all", has_prox=False)
def least_deviations(rng, change):
    flat = Flat(
        rng, replace(change, row_range=1.0), rng.normal(size=(n := _size(rng)))
    )
    rows = rng.normal(size=(3 * n, n))
    # The first n rows fit exactly, and the last row balances all the others.
    residuals = np.r_[
        np.zeros(n), _signs(rng, 2 * n) * rng.uniform(0.3, 1, 2 * n)
    ]
    rows[:n] = 3 * _rotation(rng, n)
    slopes = np.where(
        residuals, np.sign(residuals), rng.uniform(-0.7, 0.7, 3 * n)
    )
    rows[-1] = -slopes[:-1] @ rows[:-1] / slopes[-1]
    matrix = rows @ flat.matrix
    norm = terms.L1Norm(Euclidean(3 * n), flat.factor)
    target = matrix @ flat.answer - residuals
    term = terms.Composed(flat.manifold, norm, matrix, target=target)
    return Instance(
        ProximalProblem(flat.manifold, term), flat.start(), flat.error
    )


@family("units shift mixing spread all", has_prox=False)
def minimax(rng, change):
    flat = Flat(rng, change, rng.normal(size=(n := rng.integers(2, 6))))
    # The corners of a simplex around the origin, and as many idle rows.
    corners = np.r_[np.eye(n), -np.ones((1, n))] @ _rotation(rng, n)
    matrix = np.r_[corners, rng.normal(size=corners.shape)] @ flat.matrix
    target = matrix @ flat.answer + np.repeat([-1, 0], n + 1) - change.constant
    largest = terms.Maximum(Euclidean(2 * n + 2), flat.factor)
    term = terms.Composed(flat.manifold, largest, matrix, target=target)
    return Instance(
        ProximalProblem(flat.manifold, term), flat.start(), flat.error
    )


def _denoised(rng):
    """Return a signal, a weight, and its total variation fit by the dual."""
    n, weight = rng.integers(4, 13), rng.uniform(0.05, 0.4)
    signal = (np.arange(n) > n / 2) + 0.2 * rng.normal(size=n)
    steps = np.diff(np.eye(n), axis=0).T
    dual = scipy.optimize.lsq_linear(
        steps, signal, (-weight, weight), "bvls", 1e-14
    )
    return signal, weight, signal - steps @ dual.x


def _mean(rng, change, manifold, points):
    """Return Σ dist² / 2 in squared spreads, and the factor that it has."""
    mean, square = FrechetProblem(manifold, points), change.unit**2
    is_plain = np.isclose(change.factor / square, 1) and not change.constant
    if is_plain and change.dtype is np.float64 and rng.integers(2):
        return mean
    return change.smooth(
        manifold,
        lambda p: mean.cost(p) / square,
        lambda p: mean.riemannian_gradient(p) / square,
        "riemannian_gradient",
    )


class Geodesic:
    """Points along one geodesic, at times that count in spreads."""

    def __init__(self, rng, change, manifold):
        self.rng, self.change = rng, change
        self.geometry = geometry = geometry_of(manifold)
        self.base = geometry.check_point(manifold.random_point(), "base")
        self.unit = 0.4 * change.unit
        self.vector = self.unit * geometry.direction(self.base, rng)

    def at(self, time):
        return self.geometry.exp(self.base, time * self.vector)

    def start(self, answer):
        distance = min(self.change.distance * self.unit, 1.0)
        return self.geometry.nearby(answer, distance, self.rng)

    def instance(self, term, time):
        manifold, answer = self.geometry.manifold, self.at(time)
        g = _mean(self.rng, self.change, manifold, [self.base])
        return Instance(
            ProximalProblem(g, term),
            self.start(answer),
            lambda p: self.geometry.dist(p, answer) / self.unit,
        )

    def distance_to(self, time, weight):
        weight *= self.change.factor * self.unit / self.change.unit**2
        return terms.Distance(self.geometry.manifold, self.at(time), weight)

    def ball(self, time, radius):
        manifold = self.geometry.manifold
        return terms.GeodesicBall(manifold, self.at(time), radius * self.unit)


def _geodesic(rng, change):
    spaces = [
        manifolds.Sphere(4),
        manifolds.SymmetricPositiveDefinite(3),
        Hyperboloid(3),
        manifolds.SpecialOrthogonalGroup(3),
        manifolds.Grassmann(5, 2),
    ]
    return Geodesic(rng, change, spaces[rng.integers(len(spaces))])


@family("spread float32")
def geodesic_distance(rng, change):
    line, weight = _geodesic(rng, change), rng.uniform(0.1, 1.3)
    return line.instance(line.distance_to(1, weight), min(weight, 1))


@family("spread float32")
def geodesic_ball(rng, change):
    line, radius = _geodesic(rng, change), rng.uniform(0.1, 1.3)
    return line.instance(line.ball(1, radius), max(1 - radius, 0))


@family("spread float32", has_prox=False)
def distance_in_a_ball(rng, change):
    line, weight = _geodesic(rng, change), rng.uniform(0.1, 0.9)
    term = line.distance_to(1, weight) + line.ball(-0.5, 1)
    return line.instance(term, min(weight, 0.5))


@family("spread", has_prox=False)
def total_variation(rng, change):
    signal, weight, fit = _denoised(rng)
    n = len(signal)
    one, many, axis = [
        (Euclidean(2), Euclidean(n, 2), 0),
        (manifolds.Sphere(3), manifolds.Oblique(3, n), 1),
        (
            manifolds.SpecialOrthogonalGroup(3),
            manifolds.SpecialOrthogonalGroup(3, k=n),
            0,
        ),
        (
            manifolds.SymmetricPositiveDefinite(2),
            manifolds.SymmetricPositiveDefinite(2, k=n),
            0,
        ),
    ][rng.integers(4)]
    line, geometry = Geodesic(rng, change, one), geometry_of(many)
    data, answer = (
        np.stack(list(map(line.at, t)), axis) for t in (signal, fit)
    )
    weight *= change.factor * line.unit / change.unit**2
    term = terms.TotalVariation(many, n, weight)
    distance = min(change.distance * line.unit, 1.0)
    return Instance(
        ProximalProblem(_mean(rng, change, many, [data]), term),
        geometry.nearby(answer, distance, rng),
        lambda p: geometry.dist(p, answer) / line.unit,
    )


@family("spread", has_prox=False)
def smallest_circle(rng, change):
    """Three points lie on a circle around the answer, and three inside."""
    sphere, axes = manifolds.Sphere(3), _rotation(rng, 3)
    angles = 2 * np.pi / 3 * (np.arange(6) + rng.uniform(-0.2, 0.2, 6))
    radii = 0.3 * change.unit * np.r_[1, 1, 1, rng.uniform(0.2, 0.8, 3)]
    across = np.sin(radii) * [np.cos(angles), np.sin(angles)]
    points = np.c_[across.T, np.cos(radii)] @ axes
    scale = change.factor / change.unit

    def chords(p):
        return np.linalg.norm(p - points, axis=1)

    term = terms.Composed(
        sphere,
        terms.Maximum(Euclidean(6)),
        lambda p: scale * chords(p) + change.constant,
        adjoint=lambda p, y: scale * (y / chords(p)) @ (p - points),
    )
    distance = min(change.distance * radii[0], 1.0)
    return Instance(
        ProximalProblem(sphere, term),
        geometry_of(sphere).nearby(axes[2], distance, rng),
        lambda p: np.linalg.norm(p - axes[2]) / radii[0],
    )


@family("weight float32")
def two_eigenvectors(rng, change):
    """They are the factors of a product, or the columns of one matrix."""
    n, is_matrix = rng.choice([3, 6, 20]), rng.integers(2)
    axes, sphere = _rotation(rng, n), manifolds.Sphere(n)
    matrix, best = axes * np.linspace(1, 3, n) @ axes.T, axes[:, 0]
    weights, distance = [1, change.weight], min(change.distance, 1.0)
    start = [geometry_of(sphere).nearby(best, distance, rng) for _ in weights]
    stack, parts = (
        (np.column_stack, np.transpose) if is_matrix else (list, list)
    )
    g = change.smooth(
        manifolds.Oblique(n, 2)
        if is_matrix
        else manifolds.Product([sphere] * 2),
        lambda p: sum(w * x @ matrix @ x for w, x in zip(weights, parts(p))),
        lambda p: stack(
            [2 * w * matrix @ x for w, x in zip(weights, parts(p))]
        ),
    )
    return Instance(
        g, stack(start), lambda p: abs(np.array(parts(p)) @ axes[:, 1:]).max()
    )


@family("float32")
def sparse_frame(rng, change):
    """The first axes are best for both the quadratic and the ℓ1 norm."""
    n = rng.integers(3, 9)
    stiefel, answer = manifolds.Stiefel(n, 2), np.eye(n, 2)
    values = np.sort(rng.uniform(0, 3, n))[:, None] * [2, 1]
    g = change.smooth(
        stiefel, lambda x: np.vdot(x, values * x), lambda x: 2 * values * x
    )
    start = geometry_of(stiefel).nearby(answer, min(change.distance, 0.5), rng)
    return Instance(
        ProximalProblem(g, terms.L1Norm(stiefel, 0.1 * change.factor)),
        start,
        lambda x: abs(x - answer).max(),
    )


@family("units weight float32")
def positive_entries(rng, change):
    n = _size(rng)
    answer = change.unit * change.unit_range ** rng.uniform(-1, 1, (n, 1))
    weights = np.where(np.arange(n) < n // 2, change.weight, 1.0)[:, None]
    g = change.smooth(
        manifolds.Positive(n, 1),
        lambda x: np.sum(weights * (x / answer - 1) ** 2),
        lambda x: 2 * weights * (x / answer - 1) / answer,
    )
    start = answer * (1 + change.distance) ** rng.uniform(-1, 1, (n, 1))
    return Instance(g, start, lambda x: abs(x / answer - 1).max())


@family("units")
def graphical_lasso(rng, change):
    """The covariance is chosen so that a given sparse precision is best."""
    n = rng.integers(2, 6)
    answer = 2 * np.eye(n) + 0.6 * (np.eye(n, k=1) + np.eye(n, k=-1))
    weights = 0.05 * (1 - np.eye(n))
    covariance = np.linalg.inv(answer) - weights * np.sign(answer)
    channels = (
        change.unit * change.unit_range ** rng.uniform(-1, 1, n)
    ) ** 0.5
    units, cone = (
        np.outer(channels, channels),
        manifolds.SymmetricPositiveDefinite(n),
    )
    g = change.smooth(
        cone,
        lambda p: (
            np.vdot(covariance, p / units) - np.linalg.slogdet(p / units)[1]
        ),
        lambda p: (covariance - np.linalg.inv(p / units)) / units,
    )
    start = geometry_of(cone).nearby(
        answer, np.log1p(change.distance) / 2, rng
    )
    return Instance(
        ProximalProblem(
            g, terms.L1Norm(cone, change.factor * weights / units)
        ),
        start * units,
        lambda p: abs(p / units - answer).max(),
    )


def _valley(rng, change):
    """Return a quadratic that falls along its one flat direction."""
    flat = Flat(rng, change, np.zeros(n := 1 + _size(rng)))
    steps = np.diff(np.eye(n), axis=0)
    laplacian = steps.T * rng.uniform(0.5, 2, n - 1) @ steps

    def cost(x):
        w = flat.deviations(x)
        return w @ laplacian @ w / 2 - w[0]

    def gradient(x):
        return (laplacian @ flat.deviations(x) - np.eye(n)[0]) @ flat.matrix

    return flat, change.smooth(flat.manifold, cost, gradient)


@family(_FLAT)
def unbounded(rng, change):
    flat, g = _valley(rng, change)
    return Instance(g, flat.start(), denial="unbounded")


@family("units shift float32 spread")
def unbounded_in_a_set(rng, change):
    flat, g = _valley(rng, change)
    problem = ProximalProblem(g, terms.Box(flat.manifold, flat.origin))
    return Instance(problem, flat.start(), denial="unbounded")


@family(f"{_FLAT} rows", has_prox=False)
def infeasible(rng, change):
    """Three half spaces have normals that cancel, and miss each other."""
    flat = Flat(rng, change, rng.normal(size=_size(rng)))
    _, matrix, scales = flat.rows(3)
    matrix[2] = -scales[2] * (1 / scales[:2]) @ matrix[:2]
    term = terms.Constraint(
        flat.manifold, matrix, upper=matrix @ flat.answer - scales
    )
    return flat.instance(term)._replace(error=None, denial="infeasible")
