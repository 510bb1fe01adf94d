"""What was written for, or stored by, an earlier release still works.

Each release leaves its ``api.txt`` and a pickle here, by ``store.py``. That of
0.1.0 holds two manifolds, three points, and their mean with ``L1Norm(0.1)``.
The later ones hold problems with every kind of term, their minima, optimizers
and results.
"""

import copy
import dataclasses
import inspect
import io
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean, Sphere

import pymanopt_prox
from pymanopt_prox import (
    AdaptiveStepSize,
    AugmentedLagrangian,
    BacktrackingStepSize,
    FrechetProblem,
    Hyperboloid,
    ProximalProblem,
    ProximalResult,
    frechet_mean,
    terms,
)
from pymanopt_prox.plotting import plot_convergence

HERE = Path(__file__).parent
VERSIONS = sorted(path.stem[7:] for path in HERE.glob("stored-*.pickle"))
LINES = sorted(
    {
        line
        for path in HERE.glob("api-*.txt")
        for line in path.read_text().splitlines()
    }
)


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.split("(")[0])
def test_every_call_that_fitted_still_fits(line):
    path, bracket, rest = line.partition("(")
    value = pkgutil.resolve_name(path)
    if not bracket:
        assert inspect.ismodule(value)
        return
    old = inspect.signature(eval(f"lambda {rest[:-1]}: 0", {"inf": 1e999}))
    new = inspect.signature(value)
    given = [p for p in old.parameters.values() if p.kind != p.VAR_KEYWORD]
    named = {p.name: p.name for p in given}
    ordered = [p.name for p in given if p.kind == p.POSITIONAL_OR_KEYWORD]
    new.bind(**named)
    new.bind(**{p.name: p.name for p in given if p.default is p.empty})
    assert new.bind_partial(*ordered).arguments == dict(zip(ordered, ordered))
    if len(given) < len(old.parameters):
        new.bind(**named, any_other_option=None)


@pytest.mark.parametrize(
    "path",
    [
        "frechet.FrechetProblem",
        "averages.frechet_mean",
        "averages.geometric_median",
        "problem.ProximalProblem",
        "manifolds.Hyperboloid",
        "optimizers.AdaptiveStepSize",
        "optimizers.BacktrackingStepSize",
        "optimizers.CyclicProximalPoint",
        "optimizers.ProjectedGradient",
        "optimizers.ProximalGradient",
        "optimizers.ProximalResult",
    ],
)
def test_import_paths(path):
    value = pkgutil.resolve_name(f"pymanopt_prox.{path}")
    assert value is getattr(pymanopt_prox, path.split(".")[1])


def load(version):
    # NumPy reads the arrays that its version 2 stores only from this one on.
    pytest.importorskip("numpy", "1.26.1")
    return pickle.loads((HERE / f"stored-{version}.pickle").read_bytes())


def test_a_pickle_opens_whole():
    stored = load("0.1.0")
    manifold, result = stored["manifold"], stored["result"]
    assert vars(manifold) == vars(Hyperboloid(2))
    assert stored["copies"].random_point().shape == (2, 4)
    assert isinstance(result, ProximalResult) and result.converged
    assert dataclasses.replace(result).cost == result.cost
    assert result.log["iterations"]["cost"][-1] == result.cost
    assert plot_convergence(result).get_xlabel() == "Iteration"
    penalty = terms.L1Norm(manifold, 0.1)
    today = frechet_mean(manifold, stored["points"], penalty=penalty)
    assert_allclose(today.point, result.point, atol=1e-7)


@pytest.fixture(scope="module", params=VERSIONS[1:])
def stored(request):
    return load(request.param)


def test_stored_problems_give_their_stored_costs(stored):
    optimizer = AugmentedLagrangian(verbosity=0)
    for name, (problem, start) in stored["problems"].items():
        result = optimizer.run(problem, initial_point=start)
        assert result.converged, name
        assert result.cost == pytest.approx(stored["costs"][name], abs=1e-6), (
            name
        )


def test_stored_optimizers_run(stored):
    sphere = Sphere(3)
    mean = FrechetProblem(sphere, [[1, 0, 0], [0, 1, 0]])
    problem = ProximalProblem(mean, terms.GeodesicBall(sphere, [1, 0, 0], 1))
    for optimizer in stored["optimizers"]:
        result = optimizer.run(problem, initial_point=[0.8, 0.6, 0])
        assert result.cost < problem.cost([0.8, 0.6, 0])


def test_stored_results_are_whole(stored):
    older = [stored[key] for key in stored if key.endswith("result")]
    assert (results := older or list(stored["results"].values()))
    for result in results:
        assert dataclasses.replace(result).converged


def test_stored_rules_equal_new_ones():
    rules = [AdaptiveStepSize(), BacktrackingStepSize(2.0, 0.7)]
    assert load("0.3.0")["rules"] == rules


def classes_in(data):
    """Return the module and the name of each of our classes in a pickle."""
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return {pair for pair in named if pair[0].startswith("pymanopt_prox")}


def test_a_new_pickle_names_only_public_classes_by_stored_paths(stored):
    """So a class cannot move unless a stored pickle tests its old path."""
    for problem, start in stored["problems"].values():
        problem.cost(start)
    named = classes_in(pickle.dumps(stored))
    public = {*pymanopt_prox.__all__, *terms.__all__}
    assert named and {name for _, name in named} <= public
    files = HERE.glob("stored-*.pickle")
    assert named <= set().union(*(classes_in(f.read_bytes()) for f in files))


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_everything_can_be_copied(stored, duplicate):
    for name, (problem, start) in stored["problems"].items():
        assert duplicate(problem).cost(start) == pytest.approx(
            problem.cost(start)
        ), name
    for optimizer in stored["optimizers"]:
        assert vars(duplicate(optimizer)).keys() == vars(optimizer).keys()


@pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))],
)
@pytest.mark.parametrize("shape", [(2,), (2, 2)])
def test_a_copy_ignores_later_changes_to_the_arguments(duplicate, shape):
    points, weights = [[0.0, 0.0], [4.0, 4.0]], np.ones(shape)
    weights[0] = 3
    problem = FrechetProblem(Euclidean(2), points, weights)
    weights[:], points[1][0] = 1, 100.0
    assert not duplicate(problem).riemannian_gradient(np.ones(2)).any()
