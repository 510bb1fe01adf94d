"""Spreads the blocks of a pass over threads."""

import concurrent.futures
import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

S = TypeVar("S")
T = TypeVar("T")
# Each thread holds a block, so this bounds the memory of a pass.
_MOST_THREADS = 8


def threaded_map(
    function: Callable[[S], T], tasks: Sequence[S]
) -> Iterator[T]:
    """Yield the result of each task in order, a few computed at a time."""
    workers = min(allowed_threads(), len(tasks))
    settings: Any = np.geterr()

    def work(task: S) -> T:
        with np.errstate(**settings):
            return function(task)

    with contextlib.ExitStack() as stack:
        pool = None
        # The calling thread takes the first task of each round itself.
        for start in range(0, len(tasks), workers):
            first, *others = tasks[start : start + workers]
            results: Iterator[T] = map(function, others)
            # Once the interpreter shuts down, it starts no more threads.
            with contextlib.suppress(RuntimeError):
                if others:
                    pool = pool or stack.enter_context(
                        concurrent.futures.ThreadPoolExecutor(workers - 1)
                    )
                    results = pool.map(work, others)
            yield function(first)
            yield from results


def allowed_threads() -> int:
    """Return how many threads the machine has, and the user allows."""
    if hasattr(os, "sched_getaffinity"):
        limits = [len(os.sched_getaffinity(0))]
    else:
        limits = [os.cpu_count() or 1]
    own = _setting("PYMANOPT_PROX_NUM_THREADS")
    limits.append(own or _setting("OMP_NUM_THREADS") or _MOST_THREADS)
    if "threadpoolctl" in sys.modules:
        for library in _libraries()():
            # A limit that was set for this library alone is not meant for us.
            variable = f"{library['internal_api'].upper()}_NUM_THREADS"
            is_private = own and library["num_threads"] == _setting(variable)
            if library["user_api"] == "blas" and not is_private:
                limits.append(library["num_threads"] or 1)
    return min(limits)


def _setting(name: str) -> int | None:
    # OpenMP allows a list, with a number for each level of nesting.
    setting = os.environ.get(name, "").partition(",")[0].strip()
    return max(1, int(setting)) if setting.isdecimal() else None


@functools.cache
def _libraries() -> Callable[[], list[dict[str, Any]]]:
    """Return what lists the thread pools; before version 3 it is slower."""
    module = sys.modules["threadpoolctl"]
    if hasattr(module, "ThreadpoolController"):
        return module.ThreadpoolController().info
    return module.threadpool_info
