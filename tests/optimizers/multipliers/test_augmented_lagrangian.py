"""Constraints and composite costs, each judged by something independent."""

import autograd.numpy as anp
import constrained_problems
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import sparse_problems
from autograd import grad
from numpy.testing import assert_allclose
from pymanopt import manifolds
from pymanopt.manifolds import Euclidean, Product, Sphere, Stiefel
from sklearn import datasets
from support import (
    MANIFOLDS,
    SPD,
    autograd,
    cloud,
    constrained,
    differentiated,
    dist,
    every_manifold,
    flat,
    near,
    smooth,
    solve,
)

from pymanopt_prox import (
    FrechetProblem,
    ProximalProblem,
    frechet_mean,
    terms,
)
from pymanopt_prox.geometry import arrays_of, geometry_of


def solved(instance, evaluations):
    result = constrained(instance.problem, instance.start)
    assert result.converged and result.gradient_norm < 1e-7
    assert result.cost_evaluations <= evaluations
    assert result.cost == pytest.approx(instance.problem.cost(result.point))
    return result


def test_a_nonnegative_eigenvector(rng):
    instance = constrained_problems.nonnegative_eigenvector(rng)
    result = solved(instance, 100)
    g = instance.problem.smooth
    kept = solve(
        ProximalProblem(g, terms.NonNegative(g.manifold)), result.point
    )
    assert_allclose(result.point, kept.point, atol=1e-6)
    assert result.multipliers[0].max() <= 0


def test_confined_eigenvectors(rng):
    instance = constrained_problems.confined_eigenvectors(rng)
    assert solved(instance, 800).cost == pytest.approx(instance.data[-1], 1e-7)


@pytest.mark.parametrize(
    ("n", "r", "evaluations"), [(30, None, 140), (100, 10, 2000)]
)
def test_a_subspace_among_outliers(n, r, evaluations, rng):
    instance = constrained_problems.subspace_among_outliers(rng, n, r)
    found = solved(instance, evaluations).point.reshape(n, -1)
    assert scipy.linalg.subspace_angles(found, instance.data).max() < 3e-9


def test_an_orthogonal_dictionary(rng):
    instance = constrained_problems.dictionary(rng)
    overlaps = abs(solved(instance, 140).point.T @ instance.data)
    assert_allclose(overlaps, overlaps.round(), atol=1e-9)


@pytest.mark.parametrize("scaled", [True, False])
def test_least_absolute_deviations(scaled):
    matrix, target = datasets.load_diabetes(return_X_y=True, scaled=scaled)
    matrix = np.c_[matrix, np.ones(len(target))]
    instance = constrained_problems.least_deviations(matrix, target)
    dual = scipy.optimize.linprog(
        target, A_eq=matrix.T, b_eq=np.zeros(11), bounds=(-1, 1)
    )
    result = constrained(instance.problem, instance.start)
    assert result.converged
    assert result.cost_evaluations <= (235 if scaled else 1000)
    assert result.cost == pytest.approx(-dual.fun, rel=1e-10)
    assert_allclose(result.multipliers[0], dual.x, atol=1e-5)


@pytest.mark.parametrize(
    ("load", "minimum", "evaluations"),
    [
        (datasets.load_wine, sparse_problems.WINE, 97),
        (datasets.load_breast_cancer, sparse_problems.BREAST_CANCER, 355),
    ],
)
def test_the_graphical_lasso(load, minimum, evaluations):
    correlations = np.corrcoef(load().data.T)
    instance = constrained_problems.Instance(
        sparse_problems.graphical_lasso(correlations),
        np.eye(len(correlations)),
    )
    assert solved(instance, evaluations).cost == pytest.approx(
        minimum, abs=1e-9
    )


def test_a_penalty_and_a_bound_are_both_exact():
    manifold, slope = Sphere(4), np.array([3, 2, -4, 0.5])
    g = differentiated(manifold, lambda x: -x @ slope)
    term = terms.L1Norm(manifold) + terms.NonNegative(manifold)
    for run in solve, constrained:
        point = run(ProximalProblem(g, term), np.full(4, 0.5)).point
        assert_allclose(point, np.array([2, 1, 0, 0]) / 5**0.5, rtol=1e-7)
    with pytest.raises(TypeError, match="AugmentedLagrangian") as caught:
        solve(ProximalProblem(g, term + terms.Maximum(manifold)))
    assert "Cyclic" not in str(caught.value)


def test_a_mean_in_two_sets():
    plane = Euclidean(2)
    sets = terms.NonNegative(plane) + terms.GeodesicBall(plane, [-0.5, 0], 1)
    result = frechet_mean(plane, [[-2, 3]], penalty=sets)
    assert_allclose(result.point, [0, 0.75**0.5], rtol=1e-6)
    problem = ProximalProblem(FrechetProblem(plane, [[-2, 3]]), sets)
    assert problem.cost(result.point) == pytest.approx(result.cost)


@pytest.mark.parametrize(
    "manifold", [Stiefel(3, 2), manifolds.SpecialOrthogonalGroup(3)], ids=str
)
def test_a_nonlinear_inequality_against_slsqp(manifold):
    target = manifold.random_point()
    shape, upper = target.shape, np.triu_indices(target.shape[1])

    def cost(x):
        return anp.sum((x - target) ** 2)

    def heights(x):
        return x[0] - x[1] ** 2

    bound = heights(target).max() - 0.3
    term = terms.Constraint(manifold, autograd(manifold, heights), upper=bound)
    problem = ProximalProblem(differentiated(manifold, cost), term)
    result = constrained(problem, target)

    def orthonormal(x):
        return (x.reshape(shape).T @ x.reshape(shape) - np.eye(shape[1]))[
            upper
        ]

    theirs = scipy.optimize.minimize(
        lambda x: cost(x.reshape(shape)),
        target.ravel(),
        method="SLSQP",
        constraints=[
            {"type": "eq", "fun": orthonormal},
            {
                "type": "ineq",
                "fun": lambda x: bound - heights(x.reshape(shape)),
            },
        ],
        tol=1e-14,
    )
    assert result.converged and result.multipliers[0].max() > 0
    assert_allclose(result.point.ravel(), theirs.x, atol=1e-6)


def test_a_unit_diagonal(rng):
    """The likelihood's optimum has an inverse that fits off the diagonal."""
    manifold, scatter = SPD(4), np.cov(rng.normal(size=(4, 12)))
    g = differentiated(
        manifold, lambda p: anp.sum(scatter * p) - anp.linalg.slogdet(p)[1]
    )
    term = terms.Constraint(
        manifold, autograd(manifold, lambda p: anp.diag(p)), lower=1, upper=1
    )
    result = constrained(ProximalProblem(g, term))
    assert_allclose(result.point.diagonal(), 1, atol=1e-7)
    expected = scatter + np.diag(result.multipliers[0])
    assert_allclose(np.linalg.inv(result.point), expected, atol=1e-6)


def test_the_smallest_cap():
    manifold = Sphere(3)
    points = np.array(cloud(manifold, 40, radius=1.0))
    term = terms.Composed(manifold, terms.Maximum(Euclidean(40)), -points)
    result = constrained(ProximalProblem(manifold, term), points[0])
    # Its center is the direction of the hull's point nearest to the origin.
    weights, _ = scipy.optimize.nnls(
        np.r_[points.T, [np.ones(40)]], np.eye(4)[3]
    )
    center = weights @ points
    assert_allclose(result.point, center / np.linalg.norm(center), atol=1e-6)


def test_a_low_rank_matrix_among_gross_errors(rng):
    manifold = manifolds.FixedRankEmbedded(30, 20, 2)
    truth = rng.normal(size=(30, 2)) @ rng.normal(size=(2, 20))
    seen = truth + 10 * rng.normal(size=(30, 20)) * (
        rng.random((30, 20)) < 0.08
    )
    errors = autograd(manifold, lambda u, s, vt: u * s @ vt - seen)
    term = terms.Composed(manifold, terms.L1Norm(Euclidean(30, 20)), errors)
    result = constrained(ProximalProblem(manifold, term))
    u, s, vt = result.point
    assert result.converged
    assert_allclose(u * s @ vt, truth, atol=1e-6)


@every_manifold
def test_a_sum_of_terms_with_only_a_geodesic_prox(manifold):
    """Two pulls and a ball on one geodesic make a problem on a line."""
    geometry, origin = geometry_of(manifold), cloud(manifold, 1)[0]
    _, at = geometry.segment(origin, near(manifold, origin, 0.6))
    term = terms.SquaredDistance(manifold, origin, 2.0)
    term += terms.Distance(manifold, origin, 0.1)
    term += terms.GeodesicBall(manifold, at(0.9), 0.24)
    term += terms.GeodesicBall(manifold, origin, 0.5)
    problem = ProximalProblem(FrechetProblem(manifold, [at(1.0)]), term)
    result = constrained(problem, near(manifold, origin, 0.3))
    assert result.converged and dist(manifold, result.point, at(0.5)) < 1e-6
    assert problem.cost(result.point) == pytest.approx(result.cost)


def random_problem(name, rng, cost_unit=1.0, unit=1.0):
    """Return a problem with its functions, and a start."""
    manifold = {**MANIFOLDS, "Stiefel": Stiefel(4, 2)}[name]
    target, inside, start = (manifold.random_point() for _ in range(3))
    quotient = "Grass" in name or "PSD" in name

    def embed(*parts):
        if quotient:
            parts = [x @ anp.conj(anp.swapaxes(x, -1, -2)) for x in parts]
        vector = anp.concatenate([anp.ravel(x) for x in parts])
        return anp.concatenate([anp.real(vector), anp.imag(vector)])

    goal, known = (embed(*arrays_of(p)) for p in (target, inside))
    rows = rng.normal(size=(6, len(goal))) / len(goal) ** 0.5
    lower = rows[:3] @ known - [0, np.inf, 0.1]
    upper = rows[:3] @ known + [0, 0.05, 0.1]

    def cost(*parts):
        barrier = 0.0
        if any(word in name for word in ("PD", "Product")):
            barrier = -anp.sum(anp.linalg.slogdet(parts[len(parts) // 2])[1])
        if "Positive" in name:
            barrier = -anp.sum(anp.log(parts[0]))
        if "Poincare" in name:
            barrier = -anp.sum(anp.log(1 - anp.sum(parts[0] ** 2, -1)))
        return cost_unit * (anp.sum((embed(*parts) - goal) ** 2) + barrier)

    def bounded(*parts):
        return unit * (rows[:3] @ embed(*parts))

    def sparse(*parts):
        return anp.sin(rows[3:] @ embed(*parts))

    term = terms.Constraint(
        manifold,
        autograd(manifold, bounded),
        lower=unit * lower,
        upper=unit * upper,
    ) + terms.Composed(
        manifold,
        terms.L1Norm(Euclidean(3), cost_unit),
        autograd(manifold, sparse),
    )
    problem = ProximalProblem(differentiated(manifold, cost), term)
    return (
        problem,
        near(manifold, inside, 0.3) if name in MANIFOLDS else start,
        (cost, bounded, sparse, lower, upper),
    )


@pytest.mark.parametrize("name", [*MANIFOLDS, "Stiefel"])
def test_the_multipliers_alone_prove_convergence(name, rng):
    problem, start, (cost, bounded, sparse, lower, upper) = random_problem(
        name, rng
    )
    result = constrained(problem, start)
    assert result.converged, result.stopping_criterion
    parts, (prices, signs) = arrays_of(result.point), result.multipliers
    values, sines = bounded(*parts), sparse(*parts)
    assert abs(values - (values + prices).clip(lower, upper)).max() < 1e-7
    assert abs(signs - (signs + sines).clip(-1, 1)).max() < 1e-7
    violation = abs(values - values.clip(lower, upper)).max()
    assert result.constraint_violation == pytest.approx(violation, abs=1e-15)

    def lagrangian(parts):
        return cost(*parts) + prices @ bounded(*parts) + signs @ sparse(*parts)

    geometry = geometry_of(problem.manifold)
    gradient = [np.conj(part) for part in grad(lagrangian)(parts)]
    gradient = gradient if name == "Product" else gradient[0]
    gradient = geometry.convert_gradient(result.point, gradient)
    gradient = geometry.to_tangent(result.point, gradient)
    assert geometry.norm(result.point, gradient) < result.gradient_norm + 1e-12


@pytest.mark.parametrize("name", ["Euclidean", "Sphere", "SPD"])
def test_units_change_neither_the_point_nor_much_the_work(name):
    def run(**units):
        np.random.seed(1)
        problem, start, _ = random_problem(
            name, np.random.default_rng(1), **units
        )
        result = constrained(problem, start)
        assert result.converged and np.isfinite(problem.cost(result.point))
        return result

    plain = run()
    for units in (
        {"cost_unit": 1e-8},
        {"cost_unit": 1e8},
        {"unit": 1e-5},
        {"unit": 1e5},
        {"unit": np.array([1e5, 1, 1e-5])},
    ):
        result = run(**units)
        assert_allclose(result.point, plain.point, atol=1e-6)
        assert result.cost_evaluations <= 3 * plain.cost_evaluations


def pulled(manifold, target):
    return smooth(
        manifold,
        lambda x: np.sum((x - target) ** 2),
        lambda x: 2 * (x - target),
    )


@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e5])
def test_an_infeasible_constraint_is_named(unit):
    manifold = Sphere(3)
    term = terms.Constraint(manifold, np.eye(3)[:1], upper=5)
    term += terms.Constraint(manifold, np.full((1, 3), unit), lower=2 * unit)
    result = constrained(ProximalProblem(pulled(manifold, np.eye(3)[0]), term))
    assert not result.converged and result.cost_evaluations < 3000
    assert "infeasible: summand 1 (Constraint)" in result.stopping_criterion
    least = unit * (2 - 3**0.5)
    assert result.constraint_violation == pytest.approx(least, rel=1e-4)
    said = result.stopping_criterion.split("found is ")[1].split(". ")[0]
    assert float(said) == pytest.approx(least, rel=1e-4)
    assert np.isfinite(result.cost)


@pytest.mark.parametrize("name", ["Euclidean", "Sphere", "SPD"])
def test_disjoint_sets_are_infeasible(name):
    manifold = MANIFOLDS[name]
    center = manifold.random_point()
    sets = terms.GeodesicBall(manifold, center, 0.2)
    sets += terms.GeodesicBall(manifold, near(manifold, center, 1.0), 0.3)
    result = constrained(ProximalProblem(manifold, sets))
    assert "infeasible" in result.stopping_criterion
    assert result.constraint_violation == pytest.approx(0.5, rel=1e-4)
    assert result.cost_evaluations < 3000


def test_a_box_that_misses_the_manifold_is_infeasible():
    manifold = Stiefel(5, 2)
    box = terms.Box(manifold, -0.1, 0.1)
    result = constrained(ProximalProblem(pulled(manifold, 0), box))
    assert "infeasible: summand 0 (Box)" in result.stopping_criterion


def test_redundant_constraints_and_a_start_at_a_saddle():
    plane = Euclidean(2)
    outside = autograd(plane, lambda x: anp.sum(x**2))
    term = sum(terms.Constraint(plane, outside, lower=1) for _ in range(3))
    g = differentiated(plane, lambda x: x[0] ** 2 + 2 * x[1] ** 2)
    result = constrained(ProximalProblem(g, term), [0, 0])
    assert result.converged and sum(result.multipliers) == pytest.approx(-1)
    assert_allclose(abs(result.point), [1, 0], atol=1e-6)


def test_a_concave_cost_is_held_and_an_unbounded_one_named():
    line = Euclidean(1)
    term = terms.Constraint(line, [[1.0]], lower=-1, upper=2)
    g = differentiated(line, lambda x: -(x[0] ** 2))
    assert constrained(ProximalProblem(g, term), [0.5]).point == pytest.approx(
        2
    )
    term = terms.Constraint(line, [[1.0]], lower=-1)
    result = constrained(ProximalProblem(g, term), [0.5])
    assert not result.converged and "unbounded" in result.stopping_criterion


@pytest.mark.parametrize("name", ["Euclidean", "Sphere"])
def test_a_kept_function_of_the_coordinates_has_its_multiplier(name):
    manifold, target = MANIFOLDS[name], np.array([1.0, 0.8, 0.1, -0.7])
    term = terms.Composed(manifold, terms.L1Norm(Euclidean(4), 0.4))
    term += terms.Constraint(manifold, np.ones(4), upper=0.5)
    result = constrained(
        ProximalProblem(pulled(manifold, target), term),
        near(manifold, np.eye(4)[0], 0.1),
    )
    x, (signs, price) = result.point, result.multipliers
    assert x[2] == 0 and abs(signs[2]) <= 0.4 and price.shape == ()
    gradient = manifold.projection(x, 2 * (x - target) + signs + price)
    assert np.linalg.norm(gradient) < 2e-7


def test_each_factor_of_a_product_keeps_a_term():
    factors = [Stiefel(4, 2), Sphere(3)]
    manifold = Product(factors)
    targets = [np.eye(4, 2) + 0.05, np.array([0.6, 0.6, -0.5])]
    g = smooth(
        manifold,
        lambda *p: np.sum((flat(p) - flat(targets)) ** 2),
        lambda *p: [2 * (x - y) for x, y in zip(p, targets)],
    )
    pull = terms.Distance(factors[1], [1, 0, 0], 0.1)
    term = terms.Separable(
        manifold,
        [terms.L1Norm(factors[0], 0.5), pull + terms.NonNegative(factors[1])],
    )
    gap = autograd(manifold, lambda x, y: x[0, 0] - y[0])
    term += terms.Constraint(manifold, gap, upper=0.1)
    result = constrained(ProximalProblem(g, term), [np.eye(4, 2), [0, 1, 0]])
    x, y = result.point
    assert result.converged and y[2] == 0 and (x == 0).any()
    assert x[0, 0] - y[0] == pytest.approx(0.1, abs=1e-7)


def test_a_warm_start_saves_work(rng):
    matrix, manifold = rng.normal(size=(40, 20)), Euclidean(20)

    def problem(weight):
        norm = terms.L1Norm(Euclidean(40), weight)
        term = terms.Composed(manifold, norm, matrix)
        return ProximalProblem(pulled(manifold, target), term)

    # One run's count is partly chance, so several are added up.
    counts = np.zeros(2)
    for _ in range(8):
        target = rng.normal(size=20)
        first = constrained(problem(0.1))
        cold = constrained(problem(0.101), first.point)
        warm = constrained(problem(0.101), first.point, first.multipliers)
        assert_allclose(warm.point, cold.point, atol=1e-6)
        counts += warm.cost_evaluations, cold.cost_evaluations
    assert counts[0] < counts[1]
    again = constrained(problem(0.1), first.point, first.multipliers)
    assert again.iterations <= 2
    for wrong in ([], [np.zeros(3)], [np.full(40, np.nan)]):
        with pytest.raises(ValueError, match="initial_multipliers"):
            constrained(problem(0.1), None, wrong)
