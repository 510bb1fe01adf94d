"""Costs from each of Pymanopt's backends, and tensors as input."""

import types

import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pymanopt
import pytest
import residuals
import tensorflow as tf
import torch
from numpy.testing import assert_allclose
from pymanopt.manifolds import (
    ComplexEuclidean,
    Euclidean,
    Product,
    SpecialOrthogonalGroup,
    Sphere,
    Stiefel,
)
from support import SPD, cloud, constrained, every_rule, solve

from pymanopt_prox import (
    Hyperboloid,
    ProximalProblem,
    frechet_mean,
    geometric_median,
    terms,
)

# Pymanopt itself calls parts of these libraries that they have deprecated.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
TENSORFLOW = types.SimpleNamespace(
    linalg=tf.linalg, sum=tf.reduce_sum, abs=tf.abs, asarray=tf.constant
)
BACKENDS = {
    "autograd": anp,
    "jax": jnp,
    "pytorch": torch,
    "tensorflow": TENSORFLOW,
}
every_backend = pytest.mark.parametrize("backend", BACKENDS)


def decorator(backend, manifold):
    return getattr(pymanopt.function, backend)(manifold), BACKENDS[backend]


@every_backend
@every_rule
def test_positive_definite(backend, rule):
    manifold = SPD(2)
    decorate, xp = decorator(backend, manifold)
    cost = decorate(lambda p: xp.linalg.slogdet(p)[1] ** 2 / 4)
    problem = ProximalProblem(
        pymanopt.Problem(manifold, cost),
        terms.Distance(manifold, np.diag([2.0, 8.0]), 2**0.5 / 2),
    )
    result = solve(problem, None, rule, min_gradient_norm=1e-12)
    assert result.converged and isinstance(result.cost, float)
    assert_allclose(result.point, np.diag([0.5, 2]) * np.e**0.5, atol=1e-11)


@every_backend
def test_a_product_of_sphere_and_hyperboloid(backend):
    sphere, hyperboloid = Sphere(3), Hyperboloid(2)
    manifold = Product([sphere, hyperboloid])
    decorate, _ = decorator(backend, manifold)
    cost = decorate(
        lambda x, y: x[0] - 3 * x[1] - 4 * x[2] + y[2] - 1.2 * y[0]
    )
    term = terms.Separable(
        manifold, [terms.NonNegative(sphere), terms.L1Norm(hyperboloid, 0.25)]
    )
    problem = ProximalProblem(pymanopt.Problem(manifold, cost), term)
    result = solve(problem, min_gradient_norm=1e-12)
    assert result.converged
    assert_allclose(result.point[0], [0, 0.6, 0.8], atol=1e-12)
    rapidity = np.arctanh(0.95 / 1.25)
    expected = [np.sinh(rapidity), 0, np.cosh(rapidity)]
    assert_allclose(result.point[1], expected, atol=1e-11)


@every_backend
def test_a_decorated_nonsmooth_function(backend):
    manifold = Euclidean(2)
    decorate, xp = decorator(backend, manifold)
    problem = ProximalProblem(
        pymanopt.Problem(
            manifold, decorate(lambda x: (x[0] - 3) ** 2 + x[1] ** 2)
        ),
        decorate(lambda x: xp.sum(xp.abs(x))),
        prox=lambda x, t: x - x.clip(-t, t),
    )
    result = solve(problem, min_gradient_norm=1e-12)
    assert_allclose(result.point, [2.5, 0])
    assert problem.cost(result.point) == pytest.approx(2.75)


@every_backend
def test_sparsity_on_stiefel(backend, rng):
    manifold, target = Stiefel(8, 2), rng.normal(size=(8, 2))
    decorate, xp = decorator(backend, manifold)
    constant = np.asarray if backend == "autograd" else xp.asarray
    cost = decorate(lambda x: -xp.sum(x * constant(target)))
    term = terms.L1Norm(manifold, 0.5)
    result = solve(ProximalProblem(pymanopt.Problem(manifold, cost), term))
    assert result.converged and (result.point == 0).any()
    assert residuals.sparse_frame(result.point, -target, 0.5) < 1e-7


@every_backend
def test_functions_inside_terms(backend):
    manifold = Product([Sphere(3), Euclidean(2)])
    decorate, xp = decorator(backend, manifold)
    cost = decorate(lambda x, y: -x[0] - x[1] + xp.sum((y - 1) ** 2) / 2)
    term = terms.Constraint(manifold, decorate(lambda x, y: x[0]), upper=0.6)
    term += terms.Composed(
        manifold,
        terms.L1Norm(Euclidean(2), [0.25, 1]),
        decorate(lambda x, y: 2 * y),
    )
    result = constrained(
        ProximalProblem(pymanopt.Problem(manifold, cost), term)
    )
    assert result.converged
    assert_allclose(result.point[0], [0.6, 0.8, 0], atol=1e-6)
    assert_allclose(result.point[1], [0.5, 0], atol=1e-6)
    assert_allclose(result.multipliers[0], 0.25, atol=1e-6)
    assert_allclose(result.multipliers[1], [0.25, 0.5], atol=1e-6)


@every_backend
def test_a_function_that_returns_a_list(backend):
    manifold = Euclidean(3)
    decorate, xp = decorator(backend, manifold)
    g = pymanopt.Problem(manifold, decorate(lambda x: xp.sum((x - 1) ** 2)))
    pair = decorate(lambda x: [x[0] + x[1], x[2]])
    term = terms.Constraint(manifold, pair, upper=[1, 0])
    result = constrained(ProximalProblem(g, term))
    assert_allclose(result.point, [0.5, 0.5, 0], atol=1e-6)


@every_backend
def test_a_complex_function(backend):
    manifold, target = ComplexEuclidean(2), np.array([3 + 4j, 0.5j])
    decorate, _ = decorator(backend, manifold)
    turned = decorate(lambda x: (0.6 + 0.8j) * x)
    term = terms.Composed(manifold, terms.L1Norm(manifold), turned)
    result = frechet_mean(manifold, [target], penalty=term)
    assert_allclose(result.point, [2.4 + 3.2j, 0], atol=1e-6)


@pytest.mark.parametrize("backend", ["pytorch", "tensorflow"])
def test_a_cholesky_that_fails_at_a_trial_point(backend):
    manifold = Euclidean(1, 1)
    decorate, xp = decorator(backend, manifold)
    log = torch.log if backend == "pytorch" else tf.math.log
    cost = decorate(lambda x: xp.sum(10 * x - 2 * log(xp.linalg.cholesky(x))))
    result = solve(pymanopt.Problem(manifold, cost), [[0.5]])
    assert result.converged and result.point == pytest.approx(0.1)


@pytest.mark.parametrize("backend", ["jax", "pytorch"])
@pytest.mark.parametrize("with_term", [False, True])
@every_rule
def test_a_float32_cost_ends_soon(backend, with_term, rule, rng):
    manifold = Sphere(20)
    decorate, xp = decorator(backend, manifold)
    matrix = xp.asarray(rng.normal(size=(50, 20)) / 12, dtype=xp.float32)
    target = xp.asarray(rng.normal(size=50), dtype=xp.float32)

    @decorate
    def cost(x):
        x = x.float() if backend == "pytorch" else x.astype(jnp.float32)
        return xp.sum((matrix @ x - target) ** 2) / 2

    problem = pymanopt.Problem(manifold, cost)
    if with_term:
        problem = ProximalProblem(problem, terms.L1Norm(manifold, 0.1))
    result = solve(problem, None, rule, min_gradient_norm=1e-9)
    assert not result.converged and result.iterations < 300
    assert "precision" in result.stopping_criterion


@every_rule
def test_jax_without_double_precision(rule, rng):
    manifold, matrix = Sphere(5), rng.normal(size=(20, 5)) / 6
    cost = pymanopt.function.jax(manifold)(
        lambda x: jnp.sum(jnp.dot(matrix, x) ** 2)
    )
    problem = ProximalProblem(
        pymanopt.Problem(manifold, cost), terms.L1Norm(manifold, 0.01)
    )
    # Pymanopt turns double precision on when it is imported.
    with jax.enable_x64(False):
        result = solve(problem, None, rule)
        assert solve(problem, None, rule, min_gradient_norm=1e-5).converged
    assert result.converged
    assert (
        result.gradient_norm < 1e-7 or "rounding" in result.stopping_criterion
    )
    assert_allclose(
        result.point, solve(problem, result.point).point, atol=1e-4
    )


@pytest.mark.parametrize(
    "convert",
    [
        torch.tensor,
        lambda array: torch.tensor(array, requires_grad=True),
        lambda array: torch.tensor(array, dtype=torch.float32),
        jnp.asarray,
    ],
)
@pytest.mark.parametrize(
    "manifold", [Sphere(3), SPD(3), Hyperboloid(2)], ids=str
)
def test_tensors_as_input(manifold, convert):
    anchor, *points = cloud(manifold)
    points, weights = np.array(points), np.arange(1.0, 8)

    def averages(convert):
        penalty = terms.Distance(manifold, convert(anchor), convert(0.125))
        return [
            frechet_mean(
                manifold, convert(points), convert(weights), penalty=penalty
            ).point,
            geometric_median(
                manifold,
                [convert(point) for point in points],
                initial_point=convert(anchor),
            ).point,
        ]

    found = averages(convert)
    assert all(point.dtype == np.float64 for point in found)
    assert_allclose(found, averages(np.asarray), atol=1e-6)


@pytest.mark.parametrize("convert", [jnp.asarray, torch.tensor, tf.constant])
def test_a_callback_may_return_their_booleans(convert):
    space = Euclidean(2)
    cost = pymanopt.function.autograd(space)(lambda x: anp.sum(x**4))
    result = solve(
        pymanopt.Problem(space, cost),
        np.ones(2),
        callback=lambda result: convert(result.iterations) > 1,
    )
    assert result.iterations == 2 and not result.converged


@pytest.mark.parametrize("convert", [jnp.asarray, torch.tensor])
def test_poses_along_an_axis(convert, rng):
    manifold = Product([SpecialOrthogonalGroup(3), Euclidean(3)])
    poses = np.tile(np.eye(4), (2, 5, 1, 1))
    poses[..., :3, 3] = rng.normal(size=(2, 5, 3))
    for given in convert(poses), list(convert(poses)):
        _, shifts = frechet_mean(manifold, given, axis=-3).point
        assert_allclose(shifts, poses[..., :3, 3].mean(1), atol=1e-6)


@pytest.mark.parametrize("run", [solve, constrained])
def test_a_model_in_single_precision(run):
    manifold, model = Sphere(5), torch.nn.Linear(5, 8, bias=False)
    model.requires_grad_(False)
    cost = pymanopt.function.pytorch(manifold)(
        lambda x: -model(x).square().sum()
    )
    problem = ProximalProblem(
        pymanopt.Problem(manifold, cost), terms.L1Norm(manifold, 0)
    )
    result = run(problem, torch.ones(5) / 5**0.5)
    _, values, vectors = np.linalg.svd(model.weight.detach().numpy())
    assert result.converged
    assert result.cost == pytest.approx(-(values[0] ** 2), rel=1e-5)
    assert abs(result.point @ vectors[0]) == pytest.approx(1, abs=1e-5)
