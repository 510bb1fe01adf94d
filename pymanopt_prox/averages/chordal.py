"""A start for synchronization (Martinec and Pajdla, 2007).

The nodes' coordinates are fitted by linear least squares, with one node of
each connected part held at the identity, and then projected.
"""

from typing import Any

import numpy as np
import scipy.sparse

from .._numerics import TINY, Array, ratio
from ..geometry.arrays import ArrayGeometry
from ..geometry.flat import is_flat
from ..optimizers.conjugate_gradients import conjugate_gradients
from ..terms.graph import Graph
from ..terms.laplacian import factorise, fills_up
from ..terms.offsets import identity

# The relative residual of a fit that is found by iteration.
_ACCURACY = 1e-6
# A misfit of this many medians marks a false edge. Least squares may then have
# twisted a loop by a whole turn, which no descent undoes.
_OUTLIER = 6.0
# So the fit is repeated this often with Cauchy's weights. Later rounds mend no
# more, and begin to cut good edges.
_REWEIGHTINGS = 4
# Their scale is the median misfit, plus this for exact data.
_LEAST_SCALE = 1e-3


def chordal_fit(
    group: ArrayGeometry,
    graph: Graph,
    offsets: Array,
    weights: Array,
    roots: Array,
) -> Array:
    """Return a point for each node, given the root of its connected part."""
    count, weights = graph.count, weights / weights.max(initial=TINY)
    if is_flat(group):
        matrix = _equations(graph, np.ones((len(graph), 1, 1)))
        held = np.zeros((count, 1, group.size), offsets.dtype)
        targets = offsets.reshape(len(graph), group.size)
        found = _fit(graph, matrix, targets, weights, held, roots)
        return found.reshape(count, *group.shape)
    # The unknowns are the transposes, so that an offset acts from the left.
    size = group.shape[0] if group.shape else 1
    matrix = _equations(graph, offsets.reshape(-1, size, size).swapaxes(1, 2))
    held = np.zeros((count, size, size), offsets.dtype)
    held[roots] = identity(group)
    found = _fit(graph, matrix, 0.0, weights, held, roots)
    nearest = _projected(found)
    if len(graph) and _misfits(graph, matrix, nearest).max() > _OUTLIER:
        for _ in range(_REWEIGHTINGS):
            shares = weights / (1 + _misfits(graph, matrix, found) ** 2)
            found = _fit(graph, matrix, 0.0, shares, held, roots)
        nearest = _projected(found)
    return nearest.swapaxes(1, 2).reshape(count, *group.shape).copy()


def _projected(matrices: Array) -> Array:
    """Return the nearest rotations, or the nearest unitary matrices."""
    left, _, right = np.linalg.svd(matrices)
    if matrices.dtype.kind != "c":
        left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
    return left @ right


def _misfits(graph: Graph, matrix: Any, found: Array) -> Array:
    """Return each edge's misfit, as a multiple of the usual one."""
    errors = (matrix @ found.reshape(-1, found.shape[2])).reshape(
        len(graph), -1
    )
    # Edges that disagree shrink the fit, ever more with the way from a root.
    norms = sum(graph.ends(np.linalg.norm(found, axis=(1, 2))))
    errors = ratio(np.linalg.norm(errors, axis=1), norms)
    return errors / (np.median(errors) + _LEAST_SCALE)


def _equations(graph: Graph, blocks: Array) -> Any:
    """Return the matrix that gives xⱼ - block · xᵢ for each edge (i, j)."""
    rows, size = np.arange(len(graph) + 1), blocks.shape[1]
    shape = len(graph) * size, graph.count * size
    ones = np.tile(np.eye(size), (len(graph), 1, 1))
    second = scipy.sparse.bsr_matrix((ones, graph.second, rows), shape)
    first = scipy.sparse.bsr_matrix((blocks, graph.first, rows), shape)
    return second.tocsc() - first.tocsc()


def _fit(
    graph: Graph,
    matrix: Any,
    targets: Array | float,
    weights: Array,
    held: Array,
    roots: Array,
) -> Array:
    """Solve the equations in least squares, for all nodes but the roots."""
    count, size, width = held.shape
    rows = held.reshape(-1, width).copy()
    is_free = (roots != np.arange(count)).repeat(size)
    if not is_free.any():
        return held
    free = matrix[:, is_free]
    weighted = free.conj().T @ scipy.sparse.diags(weights.repeat(size))
    normal, right = weighted @ free, weighted @ (targets - matrix @ rows)
    if fills_up(graph):
        diagonal = normal.diagonal().real[:, None]
        rows[is_free], _ = conjugate_gradients(
            normal.dot, right, _ACCURACY, lambda part: part / diagonal
        )
    else:
        rows[is_free] = factorise(normal).solve(right)
    return rows.reshape(held.shape)
