"""Timing, and Markdown tables for what was measured."""

import statistics
import time
import tracemalloc
from pathlib import Path


def race(*contenders, seconds=1.5, rounds=7, calls=1):
    """Call the contenders in turn, and return each one's median time."""
    times = [[] for _ in contenders]
    deadline = time.perf_counter() + seconds
    while len(times[0]) < rounds or time.perf_counter() < deadline:
        for contender, record in zip(contenders, times):
            start = time.perf_counter()
            for _ in range(calls):
                contender()
            record.append((time.perf_counter() - start) / calls)
    return [statistics.median(record) for record in times]


def traced(function):
    """Return the most megabytes that NumPy and Python hold during a call."""
    tracemalloc.start()
    function()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return round(peak / 1e6, 1)


def peak_memory():
    """Return the most megabytes that this process has held."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1e3


def milliseconds(seconds):
    return f"{float(f'{1e3 * seconds:.3g}'):g}"


def table(title, headings, rows):
    """Print a table row by row as it is computed, and return the rows."""
    print(f"\n### {title}\n")
    _print_row(headings)
    _print_row(["---"] * len(headings))
    return [_print_row(row) for row in rows]


def _print_row(cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    return cells
