"""Rotations, phases or positions from their measured differences."""

import math
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._numerics import Array, Point
from ..geometry import geometry_of
from ..geometry.flat import as_copies
from ..optimizers.augmented_lagrangian import AugmentedLagrangian
from ..optimizers.result import ProximalResult
from ..problem import ProximalProblem
from ..terms.coordinates import check_entries
from ..terms.graph import Graph
from ..terms.offsets import composed, identity, inverted
from ..terms.total_variation import TotalVariation
from .calls import warn_of_failure
from .chordal import chordal_fit


def synchronize(
    manifold: Manifold,
    edges: ArrayLike,
    offsets: Any,
    weights: ArrayLike | None = None,
    *,
    initial_point: Point | None = None,
    **options: Any,
) -> ProximalResult:
    r"""Minimise :math:`\sum_e w_e \operatorname{dist}(p_i \circ z_e, p_j)`.

    Since the distances are not squared, a few false measurements do little
    harm. On rotations and phases the minimum that is found is a local one.

    Args:
        manifold: One copy for each node: ``SpecialOrthogonalGroup`` or
            ``UnitaryGroup`` with ``k > 1``, ``ComplexCircle``, or a flat
            manifold with the nodes along its first axis.
        edges: An (E, 2) array of pairs (i, j) of nodes, in any order.
        offsets: The measured z of each edge, with pⱼ ≈ pᵢ ∘ z, as in
            :class:`~pymanopt_prox.terms.TotalVariation`.
        weights: One weight for each edge; by default all are one.
        initial_point: Where to start; by default at a reweighted chordal
            least squares fit.
        **options: Arguments of :class:`AugmentedLagrangian`. ``verbosity`` is
            0 by default.

    Returns:
        The result. In its ``point``, the lowest node of each connected part is
        the identity.

    Warns:
        RuntimeWarning: If the run did not converge.
    """
    if offsets is None or edges is None:
        raise TypeError("'edges' and 'offsets' must be arrays, got None")
    optimizer = AugmentedLagrangian(**{"verbosity": 0, **options})
    term = TotalVariation(manifold, edges=edges, offsets=offsets)
    assert term.edges is not None and term.offsets is not None
    if weights is not None:
        term.weight = check_entries(
            weights, "weights", (len(term.edges),), weight=True
        )
    nodes = as_copies(geometry_of(manifold), math.prod(term.shape))
    shares = np.broadcast_to(term.weight, len(term.edges))
    # An edge without weight joins nothing, and a loop says nothing.
    kept = (shares > 0) & (term.edges[:, 0] != term.edges[:, 1])
    graph = Graph(term.edges[kept], nodes.count)
    roots = _roots(graph)
    if initial_point is None:
        fit = chordal_fit(
            nodes.factor, graph, term.offsets[kept], shares[kept], roots
        )
        initial_point = nodes.join(fit)
    result = optimizer.run(
        ProximalProblem(manifold, term), initial_point=initial_point
    )
    points = nodes.split(result.point)
    points = composed(
        nodes.factor, inverted(nodes.factor, points[roots]), points
    )
    points[roots] = identity(nodes.factor)
    result.point = nodes.join(points)
    return warn_of_failure("synchronize", result)


def _roots(graph: Graph) -> Array:
    """Return, for each node, the lowest one of its connected part."""
    adjacency = graph.incidences[0] @ graph.incidences[1].T
    _, labels = scipy.sparse.csgraph.connected_components(adjacency, False)
    return np.unique(labels, return_index=True)[1][labels]
