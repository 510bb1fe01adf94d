"""Solves with the weighted Laplacians of one graph."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from .._numerics import Array
from .graph import Graph

# A sparse factorisation is dense on a cross section of the graph. Up to the
# first width that is always cheap, and beyond the second never.
_WIDTHS = 300, 1100
# In between, that dense block may have this many entries for each edge. A
# cube of 22³ voxels is factorised about as fast as it is solved by iteration.
_MAX_FILL = 4
# An edge is left out if its weight is below this × the shifts at its ends.
# That cuts a scalar image into its plateaus, whose factors hardly fill.
_WEAK = 0.01

Solver = Callable[[Array], Array]


def fills_up(graph: Graph) -> bool:
    """Tell whether factors would take far more memory than the edges."""
    return graph.bandwidth > np.clip((_MAX_FILL * len(graph)) ** 0.5, *_WIDTHS)


def factorise(matrix: Any, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """Return SuperLU's factors of a positive definite matrix."""
    return scipy.sparse.linalg.splu(
        matrix.tocsc(),
        permc_spec=ordering,
        diag_pivot_thresh=0,
        # The columns of a planar graph share too little for wider panels.
        panel_size=2,
        relax=1,
        options={"SymmetricMode": True},
    )


class _Layout(NamedTuple):
    """The Laplacians of a graph, in an order with little fill.

    Attributes:
        order: The node in each place.
        pattern: A matrix with their entries' places.
        assembly: Maps an entry for each edge and each node to its data.
    """

    order: Array
    pattern: Any
    assembly: Any


class Laplacian:
    """The matrices diag(shifts) + Dᵀ diag(weights) D of a graph."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    def solver(self, weights: Array, shifts: Any) -> Solver:
        """Return about the inverse of one of them, for arrays of rows."""
        graph = self._graph
        weights = weights * (graph.first != graph.second)
        shifts = np.broadcast_to(shifts, graph.count)
        if fills_up(graph):
            return self._tree_solver(weights, shifts)
        is_strong = weights > _WEAK * np.minimum(*graph.ends(shifts))
        return self._whole_solver(is_strong * weights, shifts)

    def _whole_solver(self, weights: Array, shifts: Array) -> Solver:
        order, pattern, assembly = self._layout
        matrix = pattern.copy()
        diagonal = self._degrees @ weights + shifts
        matrix.data[:] = assembly @ np.r_[-weights, diagonal]
        matrix.eliminate_zeros()
        factors = factorise(matrix, "NATURAL")

        def solve(rows: Array) -> Array:
            # The matrix is symmetric. The other solve would wake the threads
            # of SciPy's BLAS, which then compete with those of NumPy's.
            solved = np.empty(rows.shape)
            solved[order] = factors.solve(rows.take(order, 0), "T")
            return solved

        return solve

    def _tree_solver(self, weights: Array, shifts: Array) -> Solver:
        """Keep the diagonal and the heaviest spanning tree (Vaidya, 1991)."""
        graph = self._graph
        ends = np.sort([graph.first, graph.second], 0)
        upper = scipy.sparse.csr_matrix((-weights, ends), (graph.count,) * 2)
        tree = scipy.sparse.csgraph.minimum_spanning_tree(upper)
        diagonal = scipy.sparse.diags(self._degrees @ weights + shifts)
        factors = factorise(diagonal + tree + tree.T)
        return functools.partial(factors.solve, trans="T")

    @functools.cached_property
    def _degrees(self) -> Any:
        return abs(self._graph.divergence)

    @functools.cached_property
    def _layout(self) -> _Layout:
        graph, count = self._graph, self._graph.count
        example = graph.divergence @ graph.difference
        places = factorise(example + scipy.sparse.identity(count)).perm_c
        places = places.astype(np.int64)
        first, second = graph.ends(places)
        # Each entry is numbered by its column and its row.
        numbers = np.r_[
            first * count + second,
            second * count + first,
            places * (count + 1),
        ]
        numbers, targets = np.unique(numbers, return_inverse=True)
        sources = np.r_[: len(graph), : len(graph) + count]
        assembly = scipy.sparse.csr_matrix(
            (np.ones(len(sources)), (targets, sources))
        )
        pattern = scipy.sparse.csc_matrix(
            (np.ones(len(numbers)), (numbers % count, numbers // count))
        )
        return _Layout(places.argsort(), pattern, assembly)
