"""Store this version's interface and a pickle of all that users can keep.

Run it once for each release: python tests/released/store.py
"""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pymanopt
import released_functions as own
import scipy.optimize
import scipy.sparse
from pymanopt import manifolds

import pymanopt_prox as prox
from pymanopt_prox import FrechetProblem, ProximalProblem, terms

HERE = Path(__file__).parent
SPACE, SQUARES = manifolds.Euclidean(3), manifolds.Euclidean(3, 3)
CONE, HYPERBOLOID = manifolds.SymmetricPositiveDefinite(3), prox.Hyperboloid(2)
PAIR = manifolds.Product([manifolds.Sphere(3), SPACE])
PHASES = manifolds.ComplexCircle(4)


def every_term():
    anchor, rows = HYPERBOLOID.random_point(), np.diff(np.eye(3), axis=0)
    on_rows = terms.L1Norm(manifolds.Euclidean(2), 0.1)
    corner = pymanopt.function.autograd(SPACE)(own.corner)
    return [
        terms.Box(SPACE, [0, None, -1], 0.2),
        terms.Cardinality(SPACE, 2),
        terms.Composed(SPACE, on_rows, rows, target=[1, 0]),
        terms.Composed(SPACE, on_rows, scipy.sparse.csr_matrix(rows)),
        terms.ConditionNumberBound(CONE, 1.1),
        terms.Constraint(SPACE, corner, lower=0.5),
        terms.Constraint(SPACE, scipy.optimize.LinearConstraint(rows, 0, 1)),
        terms.Distance(HYPERBOLOID, anchor, 0.1),
        terms.EigenvalueBounds(CONE, 0.5, 1.4),
        terms.GeodesicBall(HYPERBOLOID, anchor, 0.1),
        terms.GroupNorm(SQUARES, 0.3, axis=0),
        terms.L1Ball(SPACE, 0.3),
        terms.L1Norm(SPACE, [0.1, 0, 0.3]),
        terms.LogEigenvalueL1(CONE, 0.1),
        terms.Maximum(SPACE, 0.3),
        terms.NonNegative(SPACE) + terms.L1Norm(SPACE, 0.1),
        terms.NuclearNorm(SQUARES, 0.3),
        terms.Separable(PAIR, [None, terms.L1Norm(SPACE, 0.1)]),
        terms.Simplex(SQUARES, axis=0),
        terms.SquaredDistance(HYPERBOLOID, anchor),
        terms.TotalVariation(SQUARES, weight=0.1),
        terms.TotalVariation(PHASES, None, [0.1, 0.2], edges=[[0, 2], [3, 1]]),
        terms.TotalVariation(PHASES, None, 0.1, edges=[[0, 2]], offsets=[1j]),
        terms.TotalVariation(SQUARES, weight=0.1, isotropic=True),
        terms.EigenvalueBounds(SQUARES, trace=1),
        terms.GroupNorm(SPACE, [0.1, 0.2], groups=[0, 1, 0]),
        terms.MaxEigenvalue(SQUARES, 0.3),
        terms.MCP(SPACE, 0.1),
        terms.SCAD(SPACE, [0.1, 0, 0.3], 3.0),
        terms.SpectralNorm(SQUARES, 0.3),
    ]


def every_problem():
    problems = {}
    for index, term in enumerate(every_term()):
        points = [term.manifold.random_point() for _ in range(2)]
        mean = FrechetProblem(term.manifold, points, [2, 1])
        name = f"{type(term).__name__} {index}"
        problems[name] = ProximalProblem(mean, term), points[0]
    local = pymanopt.Problem(
        SPACE, pymanopt.function.autograd(SPACE)(own.cost)
    )
    named = pymanopt.Problem(SPACE, own.decorated_cost)
    holes = FrechetProblem(
        SPACE, [[1, 2, 3], [3, 0, 1]], [[1, 1, 0], [1, 0, 2]]
    )
    others = {
        "decorated": ProximalProblem(local, own.penalty, prox=own.prox),
        "global": ProximalProblem(named, own.decorated_cost, prox=own.shrink),
        "bare": ProximalProblem(SPACE, terms.Distance(SPACE, [1, 2, 3])),
        "holes": holes,
    }
    return problems | {k: (p, np.ones(3)) for k, p in others.items()}


def every_optimizer():
    rules = [prox.AdaptiveStepSize(), prox.BacktrackingStepSize(2.0, 0.7)]
    options = {"verbosity": 0, "max_iterations": 50}
    optimizers = [prox.AugmentedLagrangian(**options, min_gradient_norm=1e-9)]
    for rule in (None, 0.5, own.schedule):
        optimizers.append(prox.ProjectedGradient(rule, **options))
        optimizers.append(prox.CyclicProximalPoint(rule, **options))
    for rule in (None, 0.5, own.schedule, *rules):
        optimizers.append(prox.ProximalGradient(rule, **options))
    return rules, optimizers


def main():
    np.random.seed(0)
    problems, (rules, optimizers) = every_problem(), every_optimizer()
    solver = prox.AugmentedLagrangian(verbosity=0, log_verbosity=1)
    results = {
        name: solver.run(problem, initial_point=start)
        for name, (problem, start) in problems.items()
    }
    stored = {
        "problems": problems,
        "costs": {name: result.cost for name, result in results.items()},
        "results": results,
        "rules": rules,
        "optimizers": [*optimizers, solver],
    }
    version = prox.__version__
    (HERE / f"stored-{version}.pickle").write_bytes(pickle.dumps(stored, 4))
    shutil.copy(HERE.parent / "api.txt", HERE / f"api-{version}.txt")


if __name__ == "__main__":
    main()
