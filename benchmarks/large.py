"""Images, many constraints, and data beyond a worker's memory."""

import time
from pathlib import Path

import constrained_problems
import dask
import dask.array
import numpy as np
import problems
from dask.distributed import Client, LocalCluster
from measuring import milliseconds, table, traced
from problems import DATA
from pymanopt.manifolds import (
    ComplexCircle,
    Sphere,
    SymmetricPositiveDefinite,
)

from pymanopt_prox import (
    AugmentedLagrangian,
    CyclicProximalPoint,
    frechet_mean,
)


def _regions(side):
    """Number the pixels of a background, a disc and a stripe."""
    x, y = np.indices((side, side)).reshape(2, -1) / side
    return (np.hypot(x - 0.4, y - 0.4) < 0.25) + 2 * (abs(y - 0.8) < 0.1)


def _phases(side, rng):
    angles = np.array([3.0, -2.0, 1.5])[_regions(side)]
    image = np.exp(1j * (angles + 0.3 * rng.normal(size=side**2)))
    return ComplexCircle(side**2), image


def _tensors(side, rng):
    mixings = np.eye(3) + 0.4 * rng.normal(size=(3, 3, 3))
    samples = mixings[_regions(side)] @ rng.normal(size=(side**2, 3, 30))
    image = samples @ samples.swapaxes(1, 2) / 30
    return SymmetricPositiveDefinite(3, k=side**2), image


def images():
    def row(name, draw, side):
        manifold, image = draw(side, np.random.default_rng(0))
        problem = constrained_problems.denoising(
            manifold, image, (side,) * 2, 0.3
        )
        result = AugmentedLagrangian(verbosity=0).run(problem)
        assert result.converged
        brief = AugmentedLagrangian(verbosity=0, max_cost_evaluations=50)
        return [
            f"{name}, {side} × {side}",
            result.cost_evaluations,
            round(result.time, 1),
            milliseconds(result.time / result.cost_evaluations),
            traced(lambda: brief.run(problem)),
        ]

    kinds = [("Phases", _phases), ("Tensors", _tensors)]
    table(
        "Total variation to 1e-7",
        [
            "Image",
            "Evaluations",
            "Time (s)",
            "Of one (ms)",
            "Peak memory (MB)",
        ],
        (row(*kind, side) for kind in kinds for side in (64, 128)),
    )
    volume = np.load(DATA / "dti.npz")["tensors"]
    manifold, image = (
        SymmetricPositiveDefinite(3, k=1000),
        volume.reshape(-1, 3, 3),
    )
    problem = constrained_problems.denoising(
        manifold, image, (10, 10, 10), 0.3
    )
    seen = []
    result = AugmentedLagrangian(verbosity=0, callback=seen.append).run(
        problem
    )
    close = next(r for r in seen if abs(r.cost / 635.4331525 - 1) < 1e-6)
    cycle = (
        CyclicProximalPoint(verbosity=0, max_iterations=50).run(problem).time
        / 50
    )
    print(
        f"\nThe DTI volume is within 1e-6 of its minimum in the time of "
        f"{close.time / cycle:.0f} cycles, and converges in that of "
        f"{result.time / cycle:.0f} ({result.time:.1f} s)."
    )


def _chunk(index):
    block = problems.sphere_points(np.random.default_rng(0), 1000, 100, 0.5)
    return np.tile(np.roll(block, index, axis=0), (20, 1))


def _peak():
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1e3


def cluster():
    limit, chunks = 400e6, 250
    points = dask.array.concatenate(
        [
            dask.array.from_delayed(
                dask.delayed(_chunk)(i), (2000, 1000), float
            )
            for i in range(chunks)
        ]
    )
    options = {"threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(n_workers=2, memory_limit=limit, **options) as workers:
        with Client(workers) as client:
            start = time.perf_counter()
            result = frechet_mean(Sphere(1000), points)
            seconds = time.perf_counter() - start
            peak = max(client.run(_peak).values())
    table(
        "A mean on two Dask workers",
        ["Data (MB)", "Limit of a worker (MB)", "Its peak (MB)", "Passes"]
        + ["Time (s)"],
        [
            [
                round(points.nbytes / 1e6),
                round(limit / 1e6),
                round(peak),
                result.cost_evaluations,
                round(seconds),
            ]
        ],
    )
