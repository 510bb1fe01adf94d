"""Sparse problems on the Stiefel manifold, against smopt's compiled slpg."""

import functools
import math
import statistics

import numpy as np
import residuals
import smopt
import sparse_problems
from measuring import milliseconds, race, table, traced

from pymanopt_prox import ProximalGradient

ACCURACY = 1e-7
STARTS = 8


def _slpg(problem, start, tolerance, both):
    weight = problem.nonsmooth.weight
    return smopt.slpg(
        both,
        smopt.Stiefel(*start.shape),
        xinit=start.copy(),
        maxit=20_000,
        prox=lambda x, step: smopt.prox_l1(x, step, gamma=weight),
        gtol=tolerance,
        post_process=False,
        verbosity=0,
    )[0]


def _duel(problem, start, both):
    """Return our evaluations and both times; theirs is NaN if it fails."""

    def residual(point, zero):
        weight, gram = problem.nonsmooth.weight, point.T @ point
        if not abs(gram - np.eye(len(gram))).max() < 1e-9:
            return math.inf
        return residuals.sparse_frame(point, both(point)[1], weight, zero)

    optimizer = ProximalGradient(verbosity=0, min_gradient_norm=ACCURACY)
    ours = functools.partial(optimizer.run, problem, initial_point=start)
    result = ours()
    assert result.converged and residual(result.point, 0.0) <= ACCURACY
    for tolerance in ACCURACY * np.array([2, 1, 0.3]):
        theirs = functools.partial(_slpg, problem, start, tolerance, both)
        # Its zeros are not exact, so its small entries count as zero.
        found = residual(theirs(), 1e-6)
        if found <= ACCURACY:
            times = race(ours, theirs, seconds=0.3, rounds=1)
            return result.cost_evaluations, *times
        if found > 100 * ACCURACY:
            break
    return result.cost_evaluations, result.time, math.nan


def _modes(n, r, rng):
    apply = sparse_problems.kinetic_energy(n)

    def both(x):
        image = apply(x)
        return np.vdot(x, image), 2 * image

    start = sparse_problems.random_frame(rng, n, r)
    return sparse_problems.compressed_modes(n, r), start, both


def _pca(n, r, rng):
    data, start = sparse_problems.pca_data(rng, n, r)

    def both(x):
        scores = data @ x
        return -np.square(scores).sum(), data.T @ (-2 * scores)

    return sparse_problems.sparse_pca(data, r), start, both


def _row(name, build, n, r):
    rng = np.random.default_rng([n, r])
    runs = np.array([_duel(*build(n, r, rng)) for _ in range(STARTS)])
    evaluations, ours, theirs = runs.T
    fair = np.isfinite(theirs)
    ratios = theirs[fair] / ours[fair]
    return [
        f"{name}, {n} × {r}",
        round(np.median(evaluations)),
        milliseconds(np.median(ours)),
        milliseconds(np.median(theirs[fair])) if fair.any() else "-",
        f"{STARTS - fair.sum()} of {STARTS}",
        round(statistics.geometric_mean(ratios), 2) if fair.any() else "-",
    ]


def stiefel():
    sizes = [(64, 4), (128, 4), (256, 4), (512, 4), (256, 8)]
    cases = [("Modes", _modes, *size) for size in sizes]
    cases += [("Sparse PCA", _pca, n, 5) for n in (500, 1000)]
    rows = table(
        "Sparse problems on Stiefel",
        ["Problem", "Our evaluations", "Ours (ms)", "slpg (ms)", "slpg fails"]
        + ["Speed-up"],
        (_row(*case) for case in cases),
    )
    mean = statistics.geometric_mean(row[-1] for row in rows if row[-1] != "-")
    print(f"\nGeometric mean of the speed-ups: {mean:.2f}.")


def stiefel_scaling():
    def row(n, r):
        problem = sparse_problems.compressed_modes(n, r)
        start = sparse_problems.random_frame(np.random.default_rng(0), n, r)
        optimizer = ProximalGradient(verbosity=0, max_cost_evaluations=300)
        run = functools.partial(optimizer.run, problem, initial_point=start)
        peak, evaluations = traced(run), optimizer.last_result.cost_evaluations
        (seconds,) = race(run, rounds=3)
        return [
            f"{n} × {r}",
            milliseconds(seconds / evaluations),
            peak,
        ]

    table(
        "Compressed modes, the first 300 evaluations",
        ["Size", "Time of one (ms)", "Peak memory (MB)"],
        (row(*size) for size in [(2000, 5), (20_000, 5), (2000, 50)]),
    )
