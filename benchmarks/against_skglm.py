"""MCP and SCAD regressions, beside skglm's coordinate descent."""

import numpy as np
from measuring import milliseconds, race, table
from problems import smooth
from pymanopt.manifolds import Euclidean
from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

from pymanopt_prox import ProximalGradient, ProximalProblem, terms


def folded_concave():
    def row(ours, theirs, rows, columns):
        rng, space = np.random.default_rng(0), Euclidean(columns)
        matrix = rng.normal(size=(rows, columns))
        target = matrix[:, :10] @ rng.uniform(0.2, 2, 10) + rng.normal(
            size=rows
        )
        g = smooth(
            space,
            lambda x: np.mean((matrix @ x - target) ** 2) / 2,
            lambda x: (matrix @ x - target) @ matrix / rows,
        )
        problem = ProximalProblem(g, ours(space, 0.2, 3.5))
        solver = solvers.AndersonCD(
            tol=1e-8, fit_intercept=False, ws_strategy="fixpoint"
        )
        peer = GeneralizedLinearEstimator(
            datafits.Quadratic(), theirs(0.2, 3.5), solver
        )

        def run():
            optimizer = ProximalGradient(verbosity=0)
            return optimizer.run(problem, initial_point=np.zeros(columns))

        result, other = run(), peer.fit(matrix, target).coef_
        assert result.converged
        return [
            f"{ours.__name__}, {rows} × {columns}",
            result.cost_evaluations,
            f"{abs(result.point - other).max():.0e}",
            *map(milliseconds, race(run, lambda: peer.fit(matrix, target))),
        ]

    pairs = (terms.MCP, penalties.MCPenalty), (terms.SCAD, penalties.SCAD)
    table(
        "Regressions with a folded concave penalty",
        [
            "Problem",
            "Our evaluations",
            "Largest difference",
            "Ours (ms)",
            "skglm (ms)",
        ],
        (
            row(*pair, *size)
            for pair in pairs
            for size in [(200, 50), (300, 1000)]
        ),
    )
