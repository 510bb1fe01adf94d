"""What a solve costs in evaluations, in kernel calls and in memory."""

import cProfile
import functools
import pstats
import tempfile
from pathlib import Path

import constrained_problems
import numpy as np
import problems
import pymanopt
import sparse_problems
from measuring import milliseconds, race, table, traced
from pymanopt.manifolds import (
    Euclidean,
    Oblique,
    Sphere,
    SymmetricPositiveDefinite,
)

from pymanopt_prox import (
    AugmentedLagrangian,
    CyclicProximalPoint,
    FrechetProblem,
    Hyperboloid,
    ProximalGradient,
    ProximalProblem,
    frechet_mean,
    terms,
)


def _count(problem, start, *arguments, **options):
    optimizer = ProximalGradient(*arguments, verbosity=0, **options)
    result = optimizer.run(problem, initial_point=start)
    assert result.converged
    return result.cost_evaluations


def evaluations():
    def row(name, build, settings):
        counts = {1.0: [], 1e-8: [], 1e8: []}
        for n, *rest in settings:
            instances = [build(n, seed, *rest) for seed in range(10)]
            for factor, means in counts.items():
                runs = [
                    _count(
                        problems.scaled(i.problem, factor)
                        if factor != 1
                        else i.problem,
                        i.start,
                        min_gradient_norm=1e-7 * factor,
                    )
                    for i in instances
                ]
                means.append(np.mean(runs))
        return [name, *(f"{min(m):.1f}–{max(m):.1f}" for m in counts.values())]

    sparse = [(n, mu) for n in (2, 10, 100, 500) for mu in (0.1, 0.5, 1.0)]
    cases = [
        ("SPD", problems.log_det, zip([2, 3, 4, 5])),
        ("Sphere", problems.sphere_mean, zip([100, 500, 1000, 5000])),
        ("Sparse mean", problems.sparse_mean, sparse),
        ("Constrained mean", problems.constrained_mean, zip([2, 10, 50, 200])),
    ]
    table(
        "Evaluations of g to 1e-7, default rule",
        ["Problem", "Unscaled", "Scaled by 1e-8", "Scaled by 1e8"],
        (row(*case) for case in cases),
    )


def acceleration():
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(50, 50)))[0]
    hessian = rotation * np.geomspace(1e-4, 1, 50) @ rotation.T
    manifold, target = Euclidean(50), rng.normal(size=50)
    smooth = problems.smooth(
        manifold,
        lambda x: (x - target) @ hessian @ (x - target) / 2,
        lambda x: hessian @ (x - target),
    )
    lasso = ProximalProblem(smooth, terms.L1Norm(manifold, 1e-6)), np.zeros(50)
    instance = problems.log_det(4, 0)
    log_det = instance.problem, instance.start
    limits = {"max_iterations": 1e6, "min_gradient_norm": 1e-7}
    table(
        "Evaluations of g for each `acceleration`",
        ["Problem", "Step size", "`False`", "`None`", "`True`"],
        (
            [name, rule]
            + [
                _count(*case, step_size, acceleration=on, **limits)
                for on in (False, None, True)
            ]
            for name, case, constant in [
                ("SPD example, n = 4", log_det, instance.constant),
                ("Lasso, condition 1e4", lasso, 1.0),
            ]
            for rule, step_size in [("1 / L", constant), ("default", None)]
        ),
    )


def python_calls():
    def row(name, optimizer, instances):
        profile = cProfile.Profile()
        results = [
            profile.runcall(optimizer.run, problem, initial_point=start)
            for problem, start, *_ in instances
        ]
        count = sum(result.cost_evaluations for result in results)
        return [name, round(pstats.Stats(profile).total_calls / count)]

    rngs = [np.random.default_rng(seed) for seed in range(5)]
    data = [sparse_problems.pca_data(rng, 500) for rng in rngs]
    pca = [(sparse_problems.sparse_pca(rows), start) for rows, start in data]
    confined = [
        constrained_problems.confined_eigenvectors(rng, 10) for rng in rngs
    ]
    cases = [
        ("Sparse PCA, 500 × 5", ProximalGradient(verbosity=0), pca),
        (
            "Three eigenvectors, 30 unknowns",
            AugmentedLagrangian(verbosity=0),
            confined,
        ),
    ]
    table(
        "Python calls for each evaluation",
        ["Problem", "Calls"],
        (row(*case) for case in cases),
    )


def _row(what, unit, ours, reference):
    times = map(milliseconds, (ours, reference))
    return [what, unit, *times, f"{ours / reference:.2f}"]


def _ratio(what, ours, unit, reference, **options):
    return _row(what, unit, *race(ours, reference, **options))


def _whole_solve():
    instance = problems.sphere_mean(4999, 0)
    manifold, points = instance.problem.manifold, instance.points
    anchor = instance.problem.nonsmooth.anchor
    return _ratio(
        "Sphere, 1000 × 5000, with `Distance`",
        lambda: frechet_mean(
            manifold, points, penalty=terms.Distance(manifold, anchor, 0.1)
        ),
        "`points @ x`",
        lambda: points @ anchor,
    )


def _own_time():
    """Time 12 further iterations, less the calls of the user's functions.

    An iteration may hold many quasi-Newton steps, each with one gradient.
    """
    weights, start = np.array([1.0, 1.001, 3.0]), np.ones(3) / 3**0.5
    manifold, calls, gradients = Sphere(3), [], []

    def cost(x):
        calls.append(cost)
        return weights @ x**2

    def gradient(x):
        calls.append(gradient)
        return 2 * weights * x

    def contenders(optimizer, problem, *arguments):
        for steps in (2, 14):
            run = functools.partial(
                optimizer(
                    *arguments,
                    verbosity=0,
                    max_iterations=steps,
                    min_gradient_norm=0,
                ).run,
                problem,
                initial_point=start,
            )
            calls.clear()
            assert run().iterations == steps
            gradients.append(calls.count(gradient))
            yield run
            yield lambda made=tuple(calls): [call(start) for call in made]

    smooth = problems.smooth(manifold, cost, gradient)
    penalised = ProximalProblem(smooth, terms.Distance(manifold, start, 1e-4))
    for name, *setup in [
        ("default rule", smooth),
        ("constant step", smooth, 0.1),
        ("default rule, and a `Distance` term's time", penalised),
    ]:
        times = race(
            *contenders(ProximalGradient, *setup),
            *contenders(pymanopt.optimizers.SteepestDescent, smooth),
        )
        steps = np.reshape(gradients[-4:], (2, 2)) @ [-1, 1]
        times = np.reshape(times, (2, 4)) @ [-1, 1, 1, -1] / steps
        what = f"Own time a step on `Sphere(3)`, {name}"
        yield _row(what, "`SteepestDescent`", *times)


def _cycle():
    count = 128 * 128
    manifold = SymmetricPositiveDefinite(3, k=count)
    image = problems.sample_covariances(3, count, 10)
    problem = ProximalProblem(
        FrechetProblem(manifold, [image]),
        terms.TotalVariation(manifold, (128, 128), 0.1),
    )

    def cycles(count):
        optimizer = CyclicProximalPoint(verbosity=0, max_iterations=count)
        return lambda: optimizer.run(problem)

    # The first cycle starts on the data, where it has less to do.
    one, four, eigh = race(cycles(1), cycles(4), lambda: np.linalg.eigh(image))
    what = "A cycle of total variation with its cost, 128 × 128 × 3 × 3"
    return _row(what, "`eigh` of the image", (four - one) / 3, eigh)


def _small_calls():
    points = problems.sphere_points(np.random.default_rng(0), 3, 10, 0.5)
    manifold = Sphere(3)
    yield _ratio(
        "The mean of ten points on `Sphere(3)`",
        lambda: frechet_mean(manifold, points),
        "their ten `Sphere.log`",
        lambda: [manifold.log(points[0], point) for point in points],
        calls=10,
    )
    for copies in Oblique(3, 20_000), Hyperboloid(3, k=20_000):
        point, term = copies.random_point(), terms.L1Norm(copies)
        yield _ratio(
            f"`L1Norm.prox` of 20000 copies, `{type(copies).__name__}`",
            functools.partial(term.prox, point, 0.1),
            "`numpy.sin`",
            functools.partial(np.sin, point),
        )


def ratios():
    def rows():
        yield _whole_solve()
        yield from _own_time()
        yield from _small_calls()
        yield _cycle()

    headings = ["What", "Against", "Ours (ms)", "That (ms)", "Ratio"]
    table("Time in units of something else", headings, rows())


def memory():
    def rows(folder):
        rng = np.random.default_rng(0)
        for manifold, block in [
            (Sphere(1000), problems.sphere_points(rng, 1000, 1000, 0.5)),
            (Sphere(3), problems.sphere_points(rng, 3, 1000, 0.5)),
            (
                SymmetricPositiveDefinite(16),
                problems.sample_covariances(16, 1000, 100),
            ),
        ]:
            shape = (round(2e9 / block.nbytes), *block.shape)
            stored = np.memmap(
                Path(folder, "points"), float, "w+", shape=shape
            )
            stored[:] = block
            stored = stored.reshape(-1, *block.shape[1:])
            peaks = [
                traced(functools.partial(frechet_mean, manifold, data))
                for data in (np.array(stored), stored)
            ]
            yield [" × ".join(map(str, stored.shape)), *peaks]

    with tempfile.TemporaryDirectory() as folder:
        table(
            "Extra memory for the mean of 2 GB",
            ["Data", "In memory (MB)", "Memory map (MB)"],
            rows(folder),
        )
