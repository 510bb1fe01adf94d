"""The graph along whose edges total variation is measured."""

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from .._checks import as_array
from .._numerics import Array


class Graph:
    """Pairs of indices into a stack of ``count`` points."""

    def __init__(self, edges: Array, count: int) -> None:
        self.first, self.second = np.ascontiguousarray(edges.T)
        self.count = count

    def __len__(self) -> int:
        return len(self.first)

    @functools.cached_property
    def incidences(self) -> list[Any]:
        """For each end, the matrix with a one at (its point, its edge)."""
        ones, edges = np.ones(len(self)), np.arange(len(self))
        shape = self.count, len(self)
        return [
            scipy.sparse.csr_matrix((ones, (ends, edges)), shape)
            for ends in (self.first, self.second)
        ]

    @functools.cached_property
    def divergence(self) -> Any:
        """The second of those, less the first."""
        return (self.incidences[1] - self.incidences[0]).tocsr()

    @functools.cached_property
    def difference(self) -> Any:
        """Its transpose, which takes the second end less the first."""
        return self.divergence.T.tocsr()

    @functools.cached_property
    def bandwidth(self) -> int:
        """That of the Laplacian, in the order of Cuthill and McKee (1969)."""
        adjacency = self.incidences[0] @ self.incidences[1].T
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(adjacency.tocsr())
        first, second = self.ends(order.argsort())
        return int(abs(first - second).max())

    @functools.cached_property
    def matchings(self) -> list[Array]:
        """Sets of edges that share no point, by greedy colouring."""
        taken, colours = [0] * self.count, []
        for i, j in zip(self.first.tolist(), self.second.tolist()):
            # Each point has a bit for each colour; this is the lowest free.
            used = taken[i] | taken[j]
            free = ~used & (used + 1)
            taken[i] |= free
            taken[j] |= free
            colours.append(free.bit_length())
        order = np.argsort(colours, kind="stable")
        return (
            np.split(order, np.bincount(colours).cumsum()[1:-1])
            if colours
            else []
        )

    def ends(self, stack: Array) -> tuple[Array, Array]:
        """Return the entry of a stack at each end of each edge."""
        return stack.take(self.first, 0), stack.take(self.second, 0)

    def gather(self, at_first: Array, at_second: Array) -> Array:
        """Sum, for each point, what its edges have for it."""
        total = self.incidences[0] @ at_first.reshape(len(at_first), -1)
        total += self.incidences[1] @ at_second.reshape(len(at_second), -1)
        return total.reshape(-1, *at_first.shape[1:])


def grid_edges(shape: tuple[int, ...]) -> Array:
    """Return the neighbours in a grid, one set of disjoint edges at a time."""
    grid = np.arange(math.prod(shape)).reshape(shape)
    pairs = [
        [
            grid.take(range(i, size - 1 + i - parity, 2), axis).ravel()
            for i in (parity, parity + 1)
        ]
        for axis, size in enumerate(shape)
        for parity in range(min(2, size - 1))
    ]
    return np.hstack(pairs).T


def forward_edges(shape: tuple[int, ...]) -> Array:
    """Join each pixel to the next along each axis, or else to itself."""
    grid = np.arange(math.prod(shape)).reshape(shape)
    ends = [
        grid.take(np.arange(1, size + 1), axis, mode="clip").ravel()
        for axis, size in enumerate(shape)
    ]
    return np.c_[grid.repeat(len(shape)), np.column_stack(ends).ravel()]


def check_edges(edges: Any, count: int) -> Array:
    """Return a copy of pairs of indices below ``count``."""
    array = as_array(edges, "edges")
    if not array.size:
        return np.zeros((0, 2), int)
    if array.ndim != 2 or array.shape[1] != 2:
        raise ValueError(f"'edges' must have shape (E, 2), got {array.shape}")
    if array.dtype.kind not in "iu":
        raise TypeError(f"'edges' must hold integers, got {array.dtype}")
    if (outside := ((array < 0) | (array >= count)).any(1)).any():
        row = outside.argmax()
        raise ValueError(
            f"'edges[{row}]' is {array[row].tolist()}, which is out of range: "
            f"the {count} pixels have the indices 0 to {count - 1}"
        )
    return array.astype(int)
