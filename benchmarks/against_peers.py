"""Races against pyRiemann, geomstats and a smoothed Pymanopt cost.

Each peer gets the loosest of its own settings that reaches the accuracy.
"""

import functools
import logging
import math
import statistics
import warnings

import autograd.numpy as anp
import numpy as np
import problems
import pymanopt
import residuals
from geomstats.geometry.hyperboloid import Hyperboloid as TheirHyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.learning.frechet_mean import FrechetMean
from measuring import milliseconds, race, table
from problems import DATA
from pymanopt.manifolds import (
    SpecialOrthogonalGroup,
    Sphere,
    SymmetricPositiveDefinite,
)
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.median import median_riemann
from scipy.spatial.transform import Rotation

from pymanopt_prox import Hyperboloid, frechet_mean, geometric_median, terms

# geomstats turns on every log, in Dask's workers too.
logging.disable(logging.WARNING)

ACCURACY = 1e-8
TOLERANCES = ACCURACY * 2.0 ** np.arange(14, -8, -1)


def duel(name, ours, theirs, residual, calls=1):
    """Return a table row; ``theirs`` takes a tolerance."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for tolerance in TOLERANCES:
            if (their_residual := residual(theirs(tolerance))) <= ACCURACY:
                break
        our_time, their_time = race(
            ours, functools.partial(theirs, tolerance), calls=calls
        )
    result = ours()
    our_residual = residual(result.point)
    assert our_residual <= ACCURACY
    return [
        name,
        result.cost_evaluations,
        milliseconds(our_time),
        milliseconds(their_time),
        f"{our_residual:.0e} / {their_residual:.0e}",
        round(their_time / our_time, 1),
    ]


def duels(title, peer, rows):
    headings = ["Data", "Our passes", "Ours (ms)", f"{peer} (ms)"]
    rows = table(title, [*headings, "Residuals", "Speed-up"], rows)
    mean = statistics.geometric_mean(row[-1] for row in rows)
    print(f"\nGeometric mean of the speed-ups: {mean:.1f}.")


def covariances():
    emg = np.load(DATA / "emg.npz")
    yield "EMG, all", emg["covariances"]
    yield "EMG, one sign", emg["covariances"][emg["label"] == "rock"]
    yield "DTI", np.load(DATA / "dti.npz")["tensors"].reshape(-1, 3, 3)
    for n, count, condition in [
        (20, 200, 100),
        (32, 150, 1000),
        (64, 100, 5000),
    ]:
        points = problems.sample_covariances(n, count, condition)
        yield f"Condition {condition}", points
    yield "Spread correlations", problems.correlations(30, 100)


def _spd_row(name, points, ours, theirs, residual):
    count, n, _ = points.shape
    manifold = SymmetricPositiveDefinite(n)
    return duel(
        f"{name}: {count} × {n} × {n}",
        lambda: ours(manifold, points, min_gradient_norm=ACCURACY),
        lambda tolerance: theirs(points, tol=tolerance, maxiter=1000),
        lambda point: residual(point, points),
    )


def spd_mean():
    methods = frechet_mean, mean_riemann, residuals.spd_mean
    rows = (_spd_row(*data, *methods) for data in covariances())
    duels("SPD mean", "pyRiemann", rows)


def spd_median():
    methods = geometric_median, median_riemann, residuals.spd_median
    rows = (_spd_row(*data, *methods) for data in covariances())
    duels("SPD median", "pyRiemann", rows)


def _space_form_row(curved_up, n):
    rng = np.random.default_rng(n)
    if curved_up:
        manifold, space, shift = Sphere(n + 1), Hypersphere(n), 0
        points = problems.sphere_points(rng, n + 1, 1000, math.pi / 6)
        residual = residuals.sphere_mean
    else:
        manifold, space, shift = Hyperboloid(n), TheirHyperboloid(n), 1
        offsets = rng.normal(size=(1000, n)) / math.sqrt(n)
        center = problems.hyperbolic_point(rng, n)
        points = problems.hyperbolic_points(center, offsets)
        residual = residuals.hyperbolic_mean
    time_first = np.roll(points, shift, axis=-1)

    def theirs(tolerance):
        mean = FrechetMean(space).set(max_iter=200, epsilon=tolerance**2 / n)
        return np.roll(mean.fit(time_first).estimate_, -shift)

    return duel(
        f"{'Sphere' if curved_up else 'Hyperboloid'}, n = {n}",
        lambda: frechet_mean(manifold, points, min_gradient_norm=ACCURACY),
        theirs,
        lambda point: residual(point, points),
    )


def space_form_mean():
    cases = [(True, 10), (True, 100), (True, 1000), (False, 10), (False, 100)]
    rows = (_space_form_row(*case) for case in cases)
    duels("Mean of 1000 points", "geomstats", rows)


def _sparse_row(weight):
    instance = problems.sparse_mean(100, 0, weight)
    manifold, points = instance.problem.manifold, instance.points
    mirrored = points * np.append(-np.ones(100), 1)
    # The rival is given, for free, the start that we compute.
    start = points.sum(0)
    start /= math.sqrt(-residuals.minkowski(start, start))

    def cost(x, smoothing=0.0):
        squares = anp.arccosh(anp.dot(mirrored, x)) ** 2
        sizes = anp.sqrt(x**2 + smoothing**2)
        return anp.mean(squares) / 2 + weight * anp.sum(sizes)

    # The cost is 1-strongly convex, so this proves a gap below 1e-6.
    def ours(tolerance=1e-3):
        return frechet_mean(
            manifold,
            points,
            penalty=terms.L1Norm(manifold, weight),
            min_gradient_norm=tolerance,
        ).point

    def theirs(smoothing, iterations, **options):
        smoothed = pymanopt.function.autograd(manifold)(
            lambda x: cost(x, smoothing)
        )
        return pymanopt.optimizers.ConjugateGradient(
            verbosity=0,
            max_iterations=iterations,
            min_gradient_norm=0,
            min_step_size=1e-14,
            **options,
        ).run(pymanopt.Problem(manifold, smoothed), initial_point=start)

    best = ours(1e-11)
    assert residuals.sparse_mean(best, points, weight) < 1e-10
    optimum, attempts = cost(best), []
    # Find the smoothing that gets there first, and stop it right there.
    for smoothing in np.geomspace(1e-5, 1e-8, 7):
        with np.errstate(all="ignore"):
            log = theirs(smoothing, 5000, log_verbosity=1).log["iterations"]
        gaps = np.maximum([cost(x) - optimum for x in log["point"]], 1e-6)
        attempts.append((gaps.min(), gaps.argmin() + 1, smoothing))
    _, iterations, smoothing = min(attempts)
    rival = functools.partial(theirs, smoothing, iterations)
    our_time, their_time = race(ours, rival)
    ends = ours(), rival().point
    return [
        weight,
        milliseconds(our_time),
        milliseconds(their_time),
        f"{smoothing:.0e}, {iterations}",
        " / ".join(f"{abs(cost(x) - optimum):.0e}" for x in ends),
        round(their_time / our_time, 1),
    ]


def sparse_mean():
    table(
        "Sparse mean on H¹⁰⁰",
        ["μ", "Ours (ms)", "Smoothed (ms)", "Its ε, steps"]
        + ["Gaps to the optimum", "Speed-up"],
        map(_sparse_row, (0.1, 0.5, 1.0)),
    )


def many_sets():
    def rows():
        rng = np.random.default_rng(0)
        emg = np.load(DATA / "emg.npz")["covariances"].astype(float)
        sets, cone = rng.choice(emg, (150, 20)), SymmetricPositiveDefinite(8)
        ours = functools.partial(
            frechet_mean, cone, sets, axis=1, min_gradient_norm=ACCURACY
        )
        for tolerance in TOLERANCES:
            theirs = functools.partial(mean_riemann, sets, tol=tolerance)
            if max(map(residuals.spd_mean, theirs(), sets)) <= ACCURACY:
                break
        assert max(map(residuals.spd_mean, ours().point, sets)) <= ACCURACY
        yield (
            "150 means of 20 EMG covariances",
            "pyRiemann",
            *race(ours, theirs),
        )
        group = SpecialOrthogonalGroup(3)
        turns = Rotation.from_rotvec(rng.normal(size=(90_000, 3)) / 10)
        sets = Rotation.random(10_000, 0).as_matrix()[
            :, None
        ] @ turns.as_matrix().reshape(-1, 9, 3, 3)
        ours, some = race(
            lambda: geometric_median(group, sets, axis=1),
            lambda: [geometric_median(group, rows) for rows in sets[:200]],
            rounds=3,
        )
        yield (
            "10,000 medians of nine rotations",
            "a loop (200, times 50)",
            ours,
            50 * some,
        )

    table(
        "Many averages at once",
        ["Data", "Against", "Ours (ms)", "That (ms)", "Speed-up"],
        (
            [*names, *map(milliseconds, (a, b)), round(b / a, 1)]
            for *names, a, b in rows()
        ),
    )
