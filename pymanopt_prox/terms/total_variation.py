"""Total variation of a signal, an image, a volume or a graph."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_count, check_number
from .._linalg import expand
from .._numerics import Array, ratio
from ..geometry import geometry_of
from ..geometry.flat import EuclideanGeometry, as_copies
from ..geometry.power import PowerGeometry
from .base import CompoundTerm
from .coordinates import check_entries
from .edge_map import EdgeMap
from .graph import Graph, check_edges, forward_edges, grid_edges
from .group_norm import Norms
from .offsets import check_offsets, composed, inverted
from .summands import Summand


class TotalVariation(CompoundTerm):
    """h(p) = Σ weight · dist(pᵢ, pⱼ) over the edges of a grid or a graph.

    It has no joint prox. :class:`~pymanopt_prox.AugmentedLagrangian` solves it
    with a certificate. :class:`~pymanopt_prox.CyclicProximalPoint` moves each
    set of disjoint edges in a single batched step.

    Args:
        manifold: A manifold with ``k > 1`` (one copy for each pixel),
            ``Oblique`` (one column), ``ComplexCircle`` (one entry) or
            ``Euclidean``.
        shape: The grid, in C order. By default the pixels form a line. On
            ``Euclidean`` the default is the array's own shape, and a grid of
            only its leading axes makes the rest the pixel's vector.
        weight: The factor. With ``edges`` it may have an entry for each.
        edges: An (E, 2) array of pixel indices, in place of the grid's
            neighbours. Repeated edges add up. On ``Euclidean`` the pixels are
            then by default the entries along the first axis.
        offsets: With ``edges``, a measured difference z for each edge (i, j),
            which then counts dist(pᵢ ∘ z, pⱼ). ∘ is + on flat space, × on
            ``ComplexCircle``, and ``@`` on ``SpecialOrthogonalGroup`` and
            ``UnitaryGroup``. It may be SciPy's ``Rotation``.
        isotropic: On a grid, take Σᵢ weight · √(Σⱼ dist²(pᵢ, pⱼ)) instead,
            where j is the next pixel along each axis. Only
            ``AugmentedLagrangian`` takes that.
    """

    edges: Array | None = None
    offsets: Array | None = None
    isotropic = False

    @classmethod
    def _supports(cls, manifold: Manifold) -> bool:
        geometry = geometry_of(manifold)
        if type(geometry) is EuclideanGeometry:
            return geometry.size > 1
        return (
            isinstance(geometry, PowerGeometry)
            and geometry.count > 1
            and not geometry.missing_maps()
        )

    @classmethod
    def _domain(cls, manifold: Manifold) -> str:
        return (
            "manifolds with k > 1 and log, Oblique, ComplexCircle, Euclidean"
        )

    def __init__(
        self,
        manifold: Manifold,
        shape: int | Sequence[int] | None = None,
        weight: ArrayLike = 1.0,
        *,
        edges: ArrayLike | None = None,
        offsets: Any = None,
        isotropic: bool = False,
    ) -> None:
        super().__init__(manifold)
        geometry: Any = self._geometry
        if shape is None and type(geometry) is EuclideanGeometry:
            shape = geometry.shape if edges is None else geometry.shape[0]
        sizes = np.atleast_1d(geometry.count if shape is None else shape)
        self.shape = tuple(check_count(n, "shape", minimum=1) for n in sizes)
        if math.prod(self.shape) != (count := self._pixels.count):
            raise ValueError(
                f"'shape' {self.shape} has {math.prod(self.shape)} pixels, "
                f"but the manifold has {count}"
            )
        if isotropic not in (False, True):
            raise TypeError(
                f"'isotropic' must be True or False, got {isotropic!r}"
            )
        if isotropic and edges is not None:
            raise TypeError("'isotropic' works on a grid: leave out 'edges'")
        if offsets is not None and edges is None:
            raise TypeError("'offsets' needs 'edges', with one edge for each")
        self.isotropic = bool(isotropic)
        if edges is None:
            self.weight = check_number(weight, "weight")
        else:
            self.edges = check_edges(edges, count)
            length = (len(self.edges),)
            self.weight = check_entries(weight, "weight", length, weight=True)
            if offsets is not None:
                self.offsets = check_offsets(
                    offsets, self._pixels.factor, *length
                )

    @functools.cached_property
    def _pixels(self) -> PowerGeometry:
        return as_copies(self._geometry, math.prod(self.shape))

    @functools.cached_property
    def _graph(self) -> Graph:
        pairs = self.edges
        if pairs is None:
            pairs = (grid_edges if self._bundle == 1 else forward_edges)(
                self.shape
            )
        return Graph(pairs, self._pixels.count)

    @property
    def _bundle(self) -> int:
        """How many edges share a norm."""
        return len(self.shape) if self.isotropic else 1

    def _value(self, point: Array) -> float:
        if not len(self._graph):
            return 0.0
        factor = self._pixels.factor
        first, second = self._graph.ends(self._pixels.split(point))
        lengths = factor.distances(
            composed(factor, first, self.offsets), second
        )
        if self._bundle > 1:
            lengths = np.linalg.norm(lengths.reshape(-1, self._bundle), axis=1)
        return float(np.sum(self.weight * lengths))

    def _sweep(self, point: Array, step_size: float) -> Array:
        """Move the ends of each edge together, at most until they meet."""
        graph, pixels = self._graph, self._pixels.split(point).copy()
        factor = self._pixels.factor
        # The length of a loop is the same wherever its pixel is.
        limits = step_size * self.weight * (graph.first != graph.second)
        for edges in graph.matchings:
            first, second = graph.first[edges], graph.second[edges]
            offsets = None if self.offsets is None else self.offsets[edges]
            lengths, at = factor.segment(
                composed(factor, pixels[first], offsets), pixels[second]
            )
            travel = np.minimum(limits[edges], lengths / 2)
            fraction = ratio(travel, lengths, 0.5)
            back = None if offsets is None else inverted(factor, offsets)
            pixels[second] = at(1 - fraction)
            pixels[first] = composed(factor, at(fraction), back)
        return self._pixels.join(pixels)

    def _summands(self) -> list[Summand]:
        if not len(self._graph):
            return [
                Summand(self._geometry, self._value, self._sweep, is_set=False)
            ]
        summand = Summand(
            self._geometry,
            self._value,
            convex=Norms(expand(self.weight), -1),
            map=EdgeMap(self._pixels, self._graph, self.offsets, self._bundle),
            is_set=False,
            cycle=[self._sweep] if self._bundle == 1 else (),
        )
        return [summand]
