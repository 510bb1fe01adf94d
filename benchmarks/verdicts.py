"""Hunt for false verdicts: problems with known answers, posed in other ways.

Usage: python benchmarks/verdicts.py [--seeds N] [--first SEED] [-v] [WORD ...]

Each cell crosses a problem with a change, and holds each optimizer that takes
the problem, from each kind of start, for each seed. It shows the runs that
were right / unconverged / false. Words select problems, changes, optimizers
or starts by name.
"""

import argparse
import collections
import concurrent.futures
import itertools
import warnings
import zlib
from typing import NamedTuple

import numpy as np
from measuring import table
from verdict_changes import CHANGES, STARTS, draw_change
from verdict_problems import FAMILIES

from pymanopt_prox import AugmentedLagrangian, ProximalGradient

OPTIMIZERS = {"proximal": ProximalGradient, "multipliers": AugmentedLagrangian}
# A converged point is right within this share of the data's spread.
ACCURACY = 1e-3
MAX_EVALUATIONS = 5000
VERDICTS = "right", "unconverged", "false"


class Case(NamedTuple):
    problem: str
    change: str
    optimizer: str
    start: str
    seed: int


class Outcome(NamedTuple):
    verdict: str
    is_solvable: bool
    error: float
    evaluations: int
    message: str


def cases(seeds):
    for name, family in FAMILIES.items():
        optimizers = OPTIMIZERS if family.has_prox else ["multipliers"]
        for rest in itertools.product(
            family.changes, optimizers, STARTS, seeds
        ):
            yield Case(name, *rest)


def instance_of(case):
    rng = np.random.default_rng(zlib.crc32(repr(tuple(case)).encode()))
    np.random.seed(rng.integers(2**32))
    change = draw_change(rng, case.change, case.start)
    return FAMILIES[case.problem].build(rng, change)


def attempt(case):
    instance = instance_of(case)
    optimizer = OPTIMIZERS[case.optimizer](
        verbosity=0, max_cost_evaluations=MAX_EVALUATIONS
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = optimizer.run(instance.problem, initial_point=instance.start)
    error = instance.error(result.point) if instance.error else np.inf
    message = result.stopping_criterion
    denials = [
        w for w in ("unbounded", "infeasible") if f"looks {w}" in message
    ]
    verdict = "unconverged"
    if result.converged or denials:
        is_right = (
            denials == [instance.denial] if denials else error < ACCURACY
        )
        verdict = "right" if is_right else "false"
    evaluations = max(result.cost_evaluations, result.gradient_evaluations)
    return Outcome(verdict, not instance.denial, error, evaluations, message)


def battery(seeds=range(14), words=(), verbose=False):
    chosen = [case for case in cases(seeds) if all(w in case for w in words)]
    with concurrent.futures.ProcessPoolExecutor() as pool:
        outcomes = dict(zip(chosen, pool.map(attempt, chosen, chunksize=8)))
    cells = collections.defaultdict(collections.Counter)
    for case, outcome in outcomes.items():
        cells[case.problem, case.change][outcome.verdict] += 1

    def cell(counts):
        return "/".join(str(counts[v]) for v in VERDICTS) if counts else ""

    table(
        f"Right / unconverged / false, of {len(chosen)} runs",
        ["Problem", *CHANGES],
        (
            [name, *(cell(cells[name, change]) for change in CHANGES)]
            for name in dict.fromkeys(case.problem for case in chosen)
        ),
    )
    print()
    for case, outcome in outcomes.items():
        if outcome.verdict == "false" or (
            verbose and outcome.verdict != "right"
        ):
            print(
                f"{outcome.verdict}: {tuple(case)},",
                f"error {outcome.error:.0e},",
                f"{outcome.evaluations} evaluations, {outcome.message[13:60]}",
            )
    solvable = [o for o in outcomes.values() if o.is_solvable]
    errors = [o.error for o in solvable if o.verdict == "right"]
    print(
        f"False: {sum(o.verdict == 'false' for o in outcomes.values())}.",
        f"Converged: {len(errors)} of {len(solvable)} solvable runs, after a",
        f"median of {np.median([o.evaluations for o in solvable] or 0):.0f}",
        "evaluations. Their errors at 50, 99 and 100 percent:",
        *(
            f"{error:.0e}"
            for error in np.percentile(errors or 0, [50, 99, 100])
        ),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seeds", type=int, default=14)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument(
        "-v", action="store_true", help="list unconverged runs"
    )
    options = parser.parse_args()
    first = options.first
    battery(range(first, first + options.seeds), options.words, options.v)
