"""Convergence plots. This module needs Matplotlib, the ``plot`` extra."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .optimizers import ProximalResult

__all__ = ["plot_convergence"]


def plot_convergence(
    results: ProximalResult
    | Iterable[ProximalResult]
    | Mapping[str, ProximalResult],
    *,
    optimal_cost: float | None = None,
    ax: Any = None,
) -> Any:
    """Plot how the cost approaches its optimum, against the evaluations.

    Args:
        results: Results of runs with ``log_verbosity=1``: one, a list, or a
            dictionary whose keys label the curves.
        optimal_cost: The optimal value; by default the lowest one reached.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    if isinstance(results, Mapping):
        labels, runs = list(results), list(results.values())
    else:
        runs = list(results) if isinstance(results, Iterable) else [results]
        labels = [None] * len(runs)
    logs: list[Any] = [getattr(run, "log", None) or {} for run in runs]
    if not logs or not all(log.get("iterations") for log in logs):
        raise ValueError(
            "'results' must be results of runs with log_verbosity=1"
        )
    if optimal_cost is None:
        optimal_cost = min(min(log["iterations"]["cost"]) for log in logs)
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                "plot_convergence needs Matplotlib: install it, or "
                "pymanopt-prox with its 'plot' extra"
            ) from error
        _, ax = pyplot.subplots()
    # One iteration may hold many evaluations. Old logs do not count them.
    is_counted = all("cost_evaluations" in log["iterations"] for log in logs)
    axis = "cost_evaluations" if is_counted else "iteration"
    for label, log in zip(labels, logs):
        gaps = np.array(log["iterations"]["cost"]) - optimal_cost
        ax.semilogy(
            log["iterations"][axis],
            np.where(gaps > 0, gaps, np.nan),
            label=log["optimizer"] if label is None else label,
        )
    ax.set_xlabel("Evaluations of the cost" if is_counted else "Iteration")
    ax.set_ylabel("Cost above the optimum")
    ax.legend()
    return ax
