"""Operators, axes, callbacks and subclasses, as their own documents say."""

import subprocess
import sys
import time
import tracemalloc

import autograd.numpy as anp
import numpy as np
import pandas
import pylops
import pymanopt
import pyproximal
import pytest
import scipy.sparse
import scipy.spatial.transform
from numpy.testing import assert_allclose
from pymanopt import manifolds
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Sphere
from scipy.optimize import Bounds, NonlinearConstraint
from scipy.spatial.transform import Rotation
from support import autograd, constrained, differentiated, solve

from pymanopt_prox import (
    FrechetProblem,
    ProximalProblem,
    frechet_mean,
    geometric_median,
    terms,
)
from pymanopt_prox.averages import sets

DATA = np.array([1 + 2j, 3 - 1j, -2 + 0.5j, 0.3 + 4j])
POSES = manifolds.Product([manifolds.SpecialOrthogonalGroup(3), Euclidean(3)])


def nearest(space, point, term, **options):
    problem = ProximalProblem(FrechetProblem(space, [point]), term, **options)
    return constrained(problem)


def level(space, data, dtype):
    slopes = pylops.FirstDerivative(4, kind="backward", dtype=dtype)
    return nearest(
        space, data, terms.Constraint(space, slopes, lower=0, upper=0)
    )


def test_a_real_operator_keeps_the_imaginary_part():
    result = level(ComplexEuclidean(4), DATA, "float64")
    assert result.converged
    assert_allclose(result.point, DATA.mean(), atol=1e-7)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_a_single_operator_converges_to_its_precision(unit, rng):
    data, space = unit * rng.normal(size=30), Euclidean(30)
    found = []
    for dtype in "float32", "float64":
        slopes = pylops.FirstDerivative(30, kind="forward", dtype=dtype)
        term = terms.Composed(space, terms.L1Norm(space, 0.7 * unit), slopes)
        found.append(nearest(space, data, term))
    assert (
        found[0].converged
        and level(Euclidean(4), unit * DATA.real, "float32").converged
    )
    assert_allclose(found[0].point, found[1].point, atol=1e-6 * unit)


def test_an_operator_that_truncates_is_refused():
    with pytest.raises(ValueError, match="integer"):
        level(Euclidean(4), DATA.real, "int64")


def poses(rng):
    matrices = np.tile(np.eye(4), (2, 5, 1, 1))
    turns = Rotation.from_rotvec(0.3 * rng.normal(size=(10, 3))).as_matrix()
    matrices[..., :3, :3] = turns.reshape(2, 5, 3, 3)
    matrices[..., :3, 3] = rng.normal(size=(2, 5, 3))
    return matrices


@pytest.mark.parametrize("axis", [0, 1])
def test_a_negative_axis_counts_on_the_array(axis, rng):
    matrices = poses(rng)
    for given in matrices, list(matrices), matrices.tolist():
        _, shifts = frechet_mean(POSES, given, axis=axis - 4).point
        assert_allclose(shifts, matrices[..., :3, 3].mean(axis))
        with pytest.raises(ValueError, match="leading axes"):
            frechet_mean(POSES, given, axis=axis - 2)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_negative_axis_counts_on_scipys_objects(axis, rng):
    if not hasattr(Rotation, "shape"):
        pytest.skip("this SciPy has only vectors of rotations")
    matrices, rigid = poses(rng), scipy.spatial.transform.RigidTransform
    turns, shifts = frechet_mean(POSES, matrices, axis=axis).point
    rotations = Rotation.from_matrix(matrices[..., :3, :3])
    for given in rotations, list(rotations):
        mean = frechet_mean(POSES.manifolds[0], given, axis=axis - 2)
        assert_allclose(mean.point, turns, atol=1e-7)
    transforms = rigid.from_matrix(matrices)
    mean = frechet_mean(
        POSES, transforms, axis=axis - 2, initial_point=rigid.identity()
    )
    assert_allclose(mean.point[1], shifts, atol=1e-7)


def test_a_complex_jacobian_is_the_derivative():
    space, row = ComplexEuclidean(4), np.array([1, 1j, 2 - 1j, 0.5])
    plane = NonlinearConstraint(row.dot, 0, 0, jac=lambda z: row)
    result = nearest(space, DATA, terms.Constraint(space, plane))
    assert result.converged
    expected = DATA - row.conj() * (row @ DATA) / np.vdot(row, row)
    assert_allclose(result.point, expected, atol=1e-7)


@pytest.mark.parametrize("jac", [lambda z: 2 * z.conj(), lambda z: 2 * z])
def test_a_real_function_may_give_its_derivative_or_its_gradient(jac):
    space = ComplexEuclidean(4)
    ball = NonlinearConstraint(lambda z: np.vdot(z, z).real, 0, 1, jac=jac)
    result = nearest(space, DATA, terms.Constraint(space, ball))
    assert result.converged
    assert_allclose(result.point, DATA / np.linalg.norm(DATA), atol=1e-7)


def test_keep_feasible_is_warned_of():
    with pytest.warns(RuntimeWarning, match="keep_feasible"):
        terms.Constraint(Euclidean(2), Bounds(0, 1, [False, True]))


def test_a_sparse_jacobian_may_be_a_vector():
    row = scipy.sparse.coo_array(np.ones(4))
    plane = NonlinearConstraint(np.sum, 0, 0, jac=lambda x: row)
    result = nearest(
        Euclidean(4), DATA.real, terms.Constraint(Euclidean(4), plane)
    )
    assert_allclose(result.point, DATA.real - DATA.real.mean(), atol=1e-7)


class Normalising(Sphere):
    calls = 0

    def retraction(self, point, vector):
        self.calls += 1
        return (point + vector) / np.linalg.norm(point + vector)


@pytest.mark.parametrize("run", [solve, constrained])
def test_a_subclass_steps_by_its_retraction(run):
    sphere = Normalising(3)
    g = differentiated(sphere, lambda x: anp.sum(x * x * np.array([3, 1, 2])))
    result = run(g)
    assert result.converged and sphere.calls >= result.iterations
    assert_allclose(abs(result.point), [0, 1, 0], atol=1e-7)
    with pytest.warns(RuntimeWarning, match="'retraction' of Normalising"):
        result = run(
            ProximalProblem(g, terms.L1Norm(sphere, 0.1)),
            np.array([0.6, 0.8, 0]),
        )
    assert result.converged and result.point.tolist() == [0, 1, 0]


def test_a_callback_may_return_an_array():
    g = differentiated(Euclidean(2), lambda x: anp.sum(x**4))
    for answer in np.array(True), np.array([True]):
        result = solve(g, np.ones(2), callback=lambda _, a=answer: a)
        assert result.iterations == 1 and not result.converged
    for answer in np.array(False), 17, [True]:
        assert (
            solve(g, np.ones(2), callback=lambda _, a=answer: a).iterations > 1
        )


@pytest.mark.parametrize("average", [frechet_mean, geometric_median])
def test_limits_leave_batches_on(average, rng, monkeypatch):
    monkeypatch.setattr(sets.Sets, "sample", None)
    points = rng.normal(size=(20, 9, 3))
    options = {
        "max_time": 100,
        "max_iterations": 99,
        "max_cost_evaluations": 99,
    }
    assert average(Euclidean(3), points, axis=1, **options).converged


@pytest.mark.parametrize("is_batched", [True, False])
def test_max_time_holds_for_the_call(is_batched, rng, monkeypatch):
    # This clock gains a second with each look at it.
    ticks = iter(range(10**9))
    monkeypatch.setattr(time, "time", lambda: float(next(ticks)))
    monkeypatch.setattr(sets, "rows_at_a_time", lambda _: 4 * is_batched)
    points = rng.normal(size=(1000, 4, 2))
    with pytest.warns(RuntimeWarning, match="max time"):
        result = frechet_mean(Euclidean(2), points, axis=1, max_time=200)
    assert not result.converged and result.time < 250
    assert_allclose(result.point[0], points[0].mean(0))
    assert (result.point[-1] == points[-1]).all(1).any()


def test_a_cost_may_take_only_single_precision():
    def strict(x):
        if x.dtype != np.float32:
            raise TypeError("expected float32")
        return x - np.float32([0.1, 2])

    space, start = Euclidean(2), np.ones(2, np.float32)
    wrap = pymanopt.function.numpy(space)
    for misfit, error in (strict, 1e-5), (lambda x: x - [0.1, 2], 1e-12):
        g = pymanopt.Problem(
            space,
            wrap(lambda x, f=misfit: f(x) @ f(x) / 2),
            euclidean_gradient=wrap(lambda x, f=misfit: f(x)),
        )
        problem = ProximalProblem(g, terms.L1Norm(space, 0.05))
        result = solve(problem, start)
        assert result.converged and problem.cost(start) == pytest.approx(1.005)
        assert_allclose(result.point, [0.05, 1.95], atol=error, rtol=0)


_SCRIPT = """
import multiprocessing
import cloudpickle, numpy, pymanopt, subprocess, sys
from pymanopt_prox import ProximalGradient, ProximalProblem, terms

space = pymanopt.manifolds.Euclidean(1)

@pymanopt.function.autograd(space)
def cost(x):
    return (x[0] - 3) ** 2 / 2

def solve(problem):
    return ProximalGradient(verbosity=0).run(problem).point[0]

if __name__ == "__main__":
    smooth = pymanopt.Problem(space, cost)
    problem = ProximalProblem(smooth, terms.L1Norm(space, 1))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(*pool.map(solve, [problem] * 2), flush=True)
    code = "import pickle; f, p = pickle.load(open(0, 'rb')); print(f(p))"
    stored = cloudpickle.dumps((solve, problem))
    subprocess.run([sys.executable, "-c", code], input=stored, check=True)
"""


def test_a_cost_in_the_main_module_reaches_other_processes(tmp_path):
    (script := tmp_path / "script.py").write_text(_SCRIPT)
    output = subprocess.check_output([sys.executable, script], timeout=100)
    assert_allclose(list(map(float, output.split())), [2, 2, 2])


def test_edges_may_be_nullable_integers():
    frame = pandas.DataFrame({"i": [0, 1], "j": [1, 2]}, dtype="Int64")
    term = terms.TotalVariation(Euclidean(3), edges=frame)
    assert term(np.array([0.0, 2, 1])) == 3
    frame.loc[1, "j"] = None
    with pytest.raises(TypeError, match="integers"):
        terms.TotalVariation(Euclidean(3), edges=frame)


@pytest.mark.parametrize("run", [solve, constrained])
def test_a_set_of_pyproximal_may_come_with_its_prox(run):
    box, g = pyproximal.Box(0, 1), FrechetProblem(Euclidean(4), [DATA.real])
    for function in box, lambda x: box(x):
        result = run(ProximalProblem(g, function, prox=box.prox), DATA.real)
        assert result.converged and result.cost == pytest.approx(4)
        assert_allclose(result.point, [1, 1, 0, 0.3], atol=1e-7)


def test_low_rank_matrices_are_never_formed():
    manifold = manifolds.FixedRankEmbedded(3000, 4000, 2)
    left, _, right = manifold.random_point()

    def cost(u, s, vt):
        overlap = (u.T @ left * np.array([3, 2])) * (vt @ right.T)
        return anp.sum(s**2) / 2 - anp.sum(s @ overlap)

    total = autograd(manifold, lambda u, s, vt: anp.sum(s))
    bound = terms.Constraint(manifold, total, upper=4)
    tracemalloc.start()
    result = constrained(
        ProximalProblem(differentiated(manifold, cost), bound)
    )
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.converged and peak < 40e6
    assert_allclose(result.point[1], [2.5, 1.5], atol=1e-6)
