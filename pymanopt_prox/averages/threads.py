"""Spreads the blocks of a pass over threads."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

S = TypeVar("S")
T = TypeVar("T")


def threaded_map(
    function: Callable[[S], T], tasks: Sequence[S]
) -> Iterator[T]:
    """Yield the result of each task in order, a few computed at a time."""
    workers = min(_allowed_threads(), len(tasks))
    if workers == 1:
        yield from map(function, tasks)
        return
    settings: Any = np.geterr()

    def work(task: S) -> T:
        with np.errstate(**settings):
            return function(task)

    # The calling thread takes the first task of each round itself.
    with ThreadPoolExecutor(workers - 1) as pool:
        for start in range(0, len(tasks), workers):
            first, *others = tasks[start : start + workers]
            results = pool.map(work, others)
            yield function(first)
            yield from results


def _allowed_threads() -> int:
    for name in ("PYMANOPT_PROX_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(name, "").strip()
        if setting.isdigit():
            return max(1, int(setting))
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), 8)
    return min(os.cpu_count() or 1, 8)
