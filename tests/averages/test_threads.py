"""Threads obey the user's limits, and touch nothing that is shared."""

import os
import subprocess
import sys

import numpy as np
import pytest
import threadpoolctl
from support import MANIFOLDS, cloud

from pymanopt_prox import frechet_mean, terms
from pymanopt_prox.averages.threads import allowed_threads
from pymanopt_prox.diagnostics import check_prox

LATE = """
import atexit, threading, numpy as np, pymanopt, pymanopt_prox
def mean():
    points = np.tile([np.eye(8), 4 * np.eye(8)], (1000, 1, 1))
    manifold = pymanopt.manifolds.SymmetricPositiveDefinite(8)
    print(round(pymanopt_prox.frechet_mean(manifold, points).point[0, 0], 9))
atexit.register(mean)
wait = threading.main_thread().join
threading.Thread(target=lambda: [wait(), mean()]).start()
"""


def test_a_mean_after_the_main_thread_has_ended():
    environment = {**os.environ, "PYMANOPT_PROX_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", LATE],
        capture_output=True,
        text=True,
        env=environment,
    )
    assert done.stdout.split() == ["2.0", "2.0"], done.stderr


@pytest.mark.parametrize(
    ("setting", "threads"), [("1,1", 1), ("3, 1", 3), ("64", 4), ("many", 4)]
)
def test_the_limits_on_threads(setting, threads, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4), False)
    monkeypatch.delenv("PYMANOPT_PROX_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    with threadpoolctl.threadpool_limits(4):
        assert allowed_threads() == threads
    with threadpoolctl.threadpool_limits(1):
        assert allowed_threads() == 1


@pytest.mark.parametrize("name", ["own", "PSDFixedRank", "Sphere"])
def test_the_global_generator_is_never_touched(name, monkeypatch):
    manifold = MANIFOLDS[name]
    anchor, *points = cloud(manifold)
    for function in ("seed", "set_state", "normal"):
        monkeypatch.delattr(np.random, function)
    term = terms.Distance(manifold, anchor, 0.1)
    check_prox(term, point=points[0])
    assert frechet_mean(manifold, points, penalty=term).converged
