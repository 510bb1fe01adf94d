"""Robust rotation averaging, beside GTSAM's Gauss–Newton on a Huber cost.

The graphs are those in GTSAM's wheel. ``POSE_GRAPHS`` may list further files
in the g2o format.
"""

import os
import statistics
import time
from pathlib import Path

import gtsam
import numpy as np
from measuring import milliseconds, table
from pymanopt.manifolds import SpecialOrthogonalGroup
from scipy.spatial.transform import Rotation

from pymanopt_prox import synchronize

_DIGITS = 2e-6
# Huber's cost with so small a width is the sum of the distances.
_WIDTH = 1e-8
_ROUNDS = 3
_PATIENCE = 60.0


def _read(path):
    rows = [line.split() for line in Path(path).read_text().splitlines()]
    numbers = np.array([row[1:10] for row in rows if "EDGE" in row[0]], float)
    edges = numbers[:, :2].astype(int)
    if Path(path).suffix == ".g2o":
        return edges, Rotation.from_quat(numbers[:, 5:9])
    return edges, Rotation.from_euler("xyz", numbers[:, 5:8])


def _cost(matrices, edges, offsets):
    rotations = Rotation.from_matrix(matrices)
    seen = rotations[edges[:, 0]] * offsets
    return (seen.inv() * rotations[edges[:, 1]]).magnitude().sum()


def _ours(manifold, edges, offsets):
    """Return the result, and the time and point of each iteration."""
    start, path = time.perf_counter(), []

    def note(result):
        path.append((time.perf_counter() - start, result.point))

    result = synchronize(manifold, edges, offsets, callback=note)
    assert result.converged
    return result, path


def _theirs(start, edges, offsets):
    """Yield the time of all iterations so far, and the point."""
    unit = gtsam.noiseModel.Unit.Create(3)
    huber = gtsam.noiseModel.mEstimator.Huber.Create(_WIDTH)
    noise = gtsam.noiseModel.Robust.Create(huber, unit)
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    graph.add(gtsam.PriorFactorRot3(0, gtsam.Rot3(start[0]), unit))
    for (i, j), offset in zip(edges.tolist(), offsets.as_matrix()):
        graph.add(gtsam.BetweenFactorRot3(i, j, gtsam.Rot3(offset), noise))
    for index, rotation in enumerate(start):
        values.insert(index, gtsam.Rot3(rotation))
    optimizer, seconds = gtsam.GaussNewtonOptimizer(graph, values), 0.0
    while seconds < _PATIENCE:
        begun = time.perf_counter()
        optimizer.iterate()
        seconds += time.perf_counter() - begun
        values = optimizer.values()
        yield seconds, [values.atRot3(i).matrix() for i in range(len(start))]


def pose_graphs():
    def row(path):
        edges, offsets = _read(path)
        manifold = SpecialOrthogonalGroup(3, k=int(edges.max()) + 1)

        def arrival(steps, goal):
            reached = (t for t, p in steps if _cost(p, edges, offsets) <= goal)
            return next(reached, np.inf)

        times = []
        for _ in range(_ROUNDS):
            result, steps = _ours(manifold, edges, offsets)
            goal = (1 + _DIGITS) * _cost(result.point, edges, offsets)
            others = _theirs(steps[0][1], edges, offsets)
            times.append(
                (steps[-1][0], arrival(steps, goal), arrival(others, goal))
            )
        whole, ours, theirs = map(statistics.median, zip(*times))
        return [
            f"{Path(path).stem}, {len(edges)} edges",
            result.cost_evaluations,
            *map(milliseconds, (whole, ours, theirs)),
            round(theirs / ours, 1),
        ]

    folder = Path(gtsam.__file__).parent / "Data"
    paths = [folder / "sphere2500.txt", folder / "sphere_smallnoise.graph"]
    paths += filter(None, os.environ.get("POSE_GRAPHS", "").split(os.pathsep))
    table(
        "Rotation averaging",
        ["Graph", "Our evaluations", "To a certificate (ms)"]
        + ["To six digits (ms)", "GTSAM (ms)", "Speed-up"],
        map(row, paths),
    )
