"""Means and medians of data on a manifold."""

from .calls import frechet_mean, geometric_median
from .frechet import FrechetProblem
from .synchronization import synchronize

__all__ = ["FrechetProblem", "frechet_mean", "geometric_median", "synchronize"]
