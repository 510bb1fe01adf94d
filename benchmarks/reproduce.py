"""Make the paper's three tables and three figures.

The tables are printed in Markdown, and the figures saved as PNG files.
"""

import argparse
import dataclasses
import math
import sys
from pathlib import Path

import numpy as np
import problems
from matplotlib import pyplot
from measuring import milliseconds, table

from pymanopt_prox import (
    CyclicProximalPoint,
    ProjectedGradient,
    ProximalGradient,
    theory,
)
from pymanopt_prox.plotting import plot_convergence

# The iterations that the paper reports: constant, backtracking and cyclic.
PAPER_SPD = {2: (367, 33), 3: (1944, 56), 4: (8640, 91), 5: (15535, 121)}
PAPER_SPHERE = {
    100: (57.5, 21.1),
    500: (54.7, 19.9),
    1000: (61.8, 22.4),
    5000: (43.9, 16.4),
}
PAPER_SPARSE = {
    (0.1, 2): (151, 36, 5000),
    (0.1, 10): (71, 16, 5000),
    (0.1, 100): (36, 883, 5000),
    (0.1, 500): (31, 4614, 5000),
    (0.5, 2): (114, 28, 5000),
    (0.5, 10): (59, 11, 4502),
    (0.5, 100): (33, 616, 5000),
    (0.5, 500): (18, 2588, 1515),
    (1.0, 2): (47, 11, 2013),
    (1.0, 10): (32, 8, 2511),
    (1.0, 100): (14, 297, 1018),
    (1.0, 500): (8, 576, 22),
}
HEADINGS = ["Constant", "Paper", "Backtracking", "Paper"]
HEADINGS += ["Evaluations"]
HEADINGS += ["Times (ms)", "Spread of costs"]


@dataclasses.dataclass
class Size:
    """How much to run; the defaults are the paper's, but for the cycles."""

    rows: int | None = None
    runs: int = 10
    dimensions: range = range(2, 201)
    cyclic_runs: int = 2
    cycles: int = 600


SMALL = Size(rows=1, runs=2, dimensions=range(2, 5), cycles=5)


def solve(instance, step_size, **options):
    """Run with the paper's stopping criterion."""
    optimizer = ProximalGradient(
        step_size,
        verbosity=0,
        min_gradient_norm=0,
        min_gradient_mapping_norm=1e-7,
        **options,
    )
    return optimizer.run(instance.problem, initial_point=instance.start)


def compare(instances, printed, **options):
    """Return the cells under ``HEADINGS``."""
    results = [
        [
            solve(instance, rule, **options)
            for rule in instance.rules().values()
        ]
        for instance in instances
    ]
    costs, iterations, evaluations, times, converged = (
        np.array(
            [[getattr(result, name) for result in row] for row in results]
        )
        for name in (
            "cost",
            "iterations",
            "cost_evaluations",
            "time",
            "converged",
        )
    )
    counts = [
        f"{count:g}" + ("" if done else " (cap)")
        for count, done in zip(iterations.mean(0), converged.all(0))
    ]
    return [
        *(counts[0], printed[0], counts[1], printed[1]),
        " / ".join(f"{count:g}" for count in evaluations.mean(0)),
        " / ".join(map(milliseconds, times.mean(0))),
        f"{np.ptp(costs, axis=1).max():.0e}",
    ]


def spd_table(size):
    def row(n, printed):
        instance = problems.log_det(n, seed=0)
        # Our L is larger than the paper's, so its cap of 20,000 is too low.
        cells = compare([instance], printed, max_iterations=50_000)
        return [n, f"{instance.smoothness:.0f}", *cells]

    settings = list(PAPER_SPD.items())[: size.rows]
    table("SPD", ["n", "L", *HEADINGS], (row(*item) for item in settings))


def sphere_table(size):
    def row(n, printed):
        instances = [problems.sphere_mean(n, s) for s in range(size.runs)]
        short = np.mean([solve(i, 0.15).iterations for i in instances])
        return [n, *compare(instances, printed), f"{short:g}"]

    settings = list(PAPER_SPHERE.items())[: size.rows]
    headings = ["n", *HEADINGS, "λ = 0.15"]
    table("Sphere", headings, (row(*item) for item in settings))


def sparse_table(size):
    def row(setting, printed):
        weight, n = setting
        instances = [
            problems.sparse_mean(n, s, weight) for s in range(size.runs)
        ]
        optimizer = CyclicProximalPoint(
            verbosity=0, max_iterations=size.cycles, min_cost_change=1e-7
        )
        cyclic = []
        for instance in instances[: size.cyclic_runs]:
            result = optimizer.run(
                instance.problem, initial_point=instance.start
            )
            gap = result.cost - solve(instance, None).cost
            cyclic.append((result.iterations, result.time, gap))
        cycles, seconds, gap = np.mean(cyclic, axis=0)
        return [
            *setting,
            *compare(instances, printed),
            f"{cycles:g}" + (" (cap)" if cycles == size.cycles else ""),
            printed[2],
            f"{seconds:.1f}",
            f"{gap:.0e}",
        ]

    settings = list(PAPER_SPARSE.items())[: size.rows]
    headings = ["μ", "n", *HEADINGS, "Cyclic", "Paper", "Time (s)", "Gap"]
    table("Sparse mean", headings, (row(*item) for item in settings))


def draw_runs(ax, instance, rules, rates):
    """Draw the gap under each rule, and each rate as a dashed line."""
    results = {
        name: solve(instance, rule, log_verbosity=1)
        for name, rule in rules.items()
    }
    best = ProximalGradient(verbosity=0, min_gradient_norm=1e-13)
    optimum = best.run(instance.problem, initial_point=instance.start).cost
    steps = np.arange(1, max(r.cost_evaluations for r in results.values()) + 1)
    for (name, rate), style in zip(rates.items(), ("--", ":")):
        ax.plot(steps, rate(steps), style, color="gray", label=name)
    plot_convergence(results, optimal_cost=optimum, ax=ax)
    ax.set_ylim(1e-16, 10)
    ax.legend(loc="upper right")


def spd_figure(size):
    figure, ax = pyplot.subplots(figsize=(7, 4), layout="constrained")
    instance = problems.log_det(2, seed=0)
    rates = {"$1/k$": lambda k: 1 / k, "$2^{-k}$": lambda k: 0.5**k}
    draw_runs(ax, instance, instance.rules(), rates)
    ax.set_title("SPD example, n = 2")
    return figure


def sphere_figure(size):
    figure, axes = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for ax, divisor in zip(axes, (5, 8)):
        radius = math.pi / divisor
        instance = problems.sphere_mean(500, 0, radius)
        rules = {f"constant, λ = {instance.constant:.3f}": instance.constant}
        for delta in (0.1, 1, 100):
            rule = dataclasses.replace(instance.backtracking, delta=delta)
            rules[f"backtracking, δ = {delta}"] = rule
        rate = theory.strongly_convex_rate(
            theory.zeta_2(2 * radius, 1),
            alpha=instance.constant,
            beta=instance.constant,
            smoothness=1,
            max_gradient_norm=2 * radius,
            min_curvature=1,
        )
        rates = {f"theorem, ${rate:.3f}^k$": lambda k, rate=rate: rate**k}
        draw_runs(ax, instance, {**rules, "default": None}, rates)
        ax.set_title(f"Sphere, n = 500, r = π/{divisor}")
    return figure


def constrained_figure(size):
    names = ["constant", "backtracking", "default", "projected gradient"]
    projected, measures = ProjectedGradient(verbosity=0), []
    for n in size.dimensions:
        print(f"\rConstrained mean, n = {n}", end="", file=sys.stderr)
        for seed in range(size.runs):
            instance = problems.constrained_mean(n, seed)
            results = [solve(instance, r) for r in instance.rules().values()]
            results.append(
                projected.run(instance.problem, initial_point=instance.start)
            )
            assert all(result.converged for result in results)
            measures.append(
                [(r.time, r.cost_evaluations, r.cost) for r in results]
            )
    print(file=sys.stderr)
    times, counts, costs = np.reshape(measures, (-1, size.runs, 4, 3)).T
    spread = np.ptp(costs, axis=0).max()
    print(f"\nConstrained mean: the costs differ by {spread:.0e} at most.")
    figure, axes = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for ax, values, label in zip(
        axes, (1e3 * times, counts), ("Time (ms)", "Evaluations")
    ):
        ax.plot(size.dimensions, values.mean(1).T, label=names)
        ax.set(xlabel="Dimension", ylabel=label, title="Constrained mean")
        ax.set_ylim(bottom=0)
        ax.legend()
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick trial")
    parser.add_argument("--output", type=Path, default="build/figures")
    arguments = parser.parse_args()
    size = SMALL if arguments.small else Size()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for make in (spd_table, sphere_table, sparse_table):
        make(size)
    for make in (spd_figure, sphere_figure, constrained_figure):
        path = (
            arguments.output / f"{make.__name__.removesuffix('_figure')}.png"
        )
        make(size).savefig(path, dpi=90)
        print(f"\nSaved {path}", flush=True)


if __name__ == "__main__":
    main()
