"""Data beyond a worker's memory."""

import time

import dask
import dask.array
import numpy as np
import problems
from dask.distributed import Client, LocalCluster
from measuring import peak_memory, table
from pymanopt.manifolds import Sphere

from pymanopt_prox import frechet_mean


def _chunk(index):
    block = problems.sphere_points(np.random.default_rng(0), 1000, 100, 0.5)
    return np.tile(np.roll(block, index, axis=0), (20, 1))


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
            peak = max(client.run(peak_memory).values())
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
