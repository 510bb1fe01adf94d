"""A second import path for :class:`FrechetProblem`."""

from .averages import FrechetProblem

__all__ = ["FrechetProblem"]
