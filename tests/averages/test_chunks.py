"""A Dask array gives the answer of the same data in memory."""

import os
import subprocess
import sys

import dask
import dask.array
import numpy as np
import problems
import pytest
from dask.distributed import Client, LocalCluster
from pymanopt.manifolds import Sphere
from support import MANIFOLDS, SPD, cloud, dist, random_point

from pymanopt_prox import (
    CyclicProximalPoint,
    FrechetProblem,
    frechet_mean,
    geometric_median,
    terms,
)


def everything(manifold, points, weights, anchor):
    pull = terms.Distance(manifold, anchor, 0.1)
    ball = terms.GeodesicBall(manifold, anchor, 0.3)
    return [
        frechet_mean(manifold, points),
        frechet_mean(manifold, points, weights, penalty=pull),
        frechet_mean(manifold, points, weights, penalty=pull + ball),
        geometric_median(manifold, points, weights),
    ]


def assert_same(manifold, points, rng, lazy_weights=False):
    weights = rng.uniform(size=len(points)) * (np.arange(len(points)) >= 8)
    chunks = (7, *[2] * (points.ndim - 1))
    found = everything(
        manifold,
        dask.array.from_array(points, chunks),
        dask.array.from_array(weights, 5) if lazy_weights else weights,
        points[0],
    )
    for ours, plain in zip(
        found, everything(manifold, points, weights, points[0])
    ):
        assert dist(manifold, ours.point, plain.point) < 1e-6
        assert ours.cost == pytest.approx(plain.cost)


@pytest.mark.parametrize(
    "name", ["Sphere", "Oblique", "HPD", "SO", "Hyperboloid"]
)
def test_on_the_default_scheduler(name, rng):
    manifold = MANIFOLDS[name]
    assert_same(manifold, np.array(cloud(manifold, 20)), rng, name == "SO")


def test_spread_data_and_a_median_on_a_point(rng):
    for manifold in Sphere(2), MANIFOLDS["SO"]:
        points = np.array([random_point(manifold) for _ in range(20)])
        with dask.config.set(scheduler="synchronous"):
            found = frechet_mean(manifold, dask.array.from_array(points, 7))
        assert found.cost == pytest.approx(frechet_mean(manifold, points).cost)
    points = np.array(cloud(Sphere(3), 9))[[0, 1, 2, 3, 8, 8, 4, 8, 8, 8]]
    chunked = dask.array.from_array(points, (3, 3))
    assert (geometric_median(Sphere(3), chunked).point == points[-1]).all()
    cycles = CyclicProximalPoint(verbosity=0, max_iterations=3)
    ends = [
        cycles.run(FrechetProblem(Sphere(3), x)) for x in (chunked, points)
    ]
    assert ends[0].cost == pytest.approx(ends[1].cost)


def test_the_errors_are_the_same():
    points = problems.sample_covariances(3, 30, 10)
    points[[2, 17, 25]] = np.nan
    weights = np.ones(30)
    weights[:5] = 0
    for given, shares in [
        (points, None),
        (points, weights),
        (points[:2], -weights[4:6]),
        (points[:2], weights),
        (points[:, :2], None),
        (points[:0], None),
        (1j * points, None),
    ]:
        messages = []
        for form in given, dask.array.from_array(given, 4):
            with pytest.raises((TypeError, ValueError)) as caught:
                frechet_mean(SPD(3), form, shares)
            messages.append(str(caught.value))
        assert messages[0] == messages[1]


def chunk_of(seed, parent):
    assert os.getpid() != parent, "a chunk was made in the caller's process"
    return np.eye(3) * np.exp(
        np.random.default_rng(seed).normal(size=(50, 1, 3))
    )


# Dask leaves some of its sockets to the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_on_two_worker_processes(rng):
    options = {"threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(n_workers=2, host="127.0.0.1", **options) as cluster:
        with Client(cluster):
            assert_same(SPD(3), problems.sample_covariances(3, 20, 10), rng)
            chunks = [dask.delayed(chunk_of)(i, os.getpid()) for i in range(4)]
            points = dask.array.concatenate(
                [dask.array.from_delayed(c, (50, 3, 3), float) for c in chunks]
            )
            mean = frechet_mean(SPD(3), points).point
    diagonals = np.vstack([chunk_of(i, 0).diagonal(0, 1, 2) for i in range(4)])
    assert (
        dist(SPD(3), mean, np.diag(np.exp(np.log(diagonals).mean(0)))) < 1e-7
    )


def test_dask_is_never_imported():
    code = "import sys, pymanopt_prox; assert 'dask' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
