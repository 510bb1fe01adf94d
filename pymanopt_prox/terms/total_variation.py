"""Total variation of a signal, an image, a volume or a graph."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse.linalg
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_count, check_number
from .._linalg import expand, flatten, unflatten
from .._numerics import Array, ratio
from ..geometry import geometry_of
from ..geometry.flat import EuclideanGeometry, as_copies
from ..geometry.power import PowerGeometry
from .base import CompoundTerm
from .coordinates import check_entries
from .differences import differences
from .graph import Graph, check_edges, grid_edges
from .group_norm import Norms
from .maps import Map, Pullback
from .summands import Summand

# With more pixels in a cross section, a sparse factorisation fills up.
_MAX_WIDTH = 1100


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
    """

    edges: Array | None = None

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
        if edges is None:
            self.weight = check_number(weight, "weight")
        else:
            self.edges = check_edges(edges, count)
            length = (len(self.edges),)
            self.weight = check_entries(weight, "weight", length, weight=True)

    @functools.cached_property
    def _pixels(self) -> PowerGeometry:
        return as_copies(self._geometry, math.prod(self.shape))

    @functools.cached_property
    def _graph(self) -> Graph:
        pairs = grid_edges(self.shape) if self.edges is None else self.edges
        return Graph(pairs, self._pixels.count)

    def _value(self, point: Array) -> float:
        if not len(self._graph):
            return 0.0
        ends = self._graph.ends(self._pixels.split(point))
        return float(
            np.sum(self.weight * self._pixels.factor.distances(*ends))
        )

    def _sweep(self, point: Array, step_size: float) -> Array:
        """Move the ends of each edge together, at most until they meet."""
        graph, pixels = self._graph, self._pixels.split(point).copy()
        limits = np.broadcast_to(step_size * self.weight, len(graph))
        for edges in graph.matchings:
            first, second = graph.first[edges], graph.second[edges]
            lengths, at = self._pixels.factor.segment(
                pixels[first], pixels[second]
            )
            travel = np.minimum(limits[edges], lengths / 2)
            fraction = ratio(travel, lengths, 0.5)
            pixels[first], pixels[second] = at(fraction), at(1 - fraction)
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
            map=_Differences(self._pixels, self._graph),
            is_set=False,
            cycle=[self._sweep],
        )
        return [summand]


class _Differences(Map):
    """The difference of the ends of each edge, as a row."""

    def __init__(self, pixels: PowerGeometry, graph: Graph) -> None:
        self._pixels = pixels
        self._graph = graph

    @property
    def has_preconditioner(self) -> bool:  # type: ignore[override]
        return self._graph.bandwidth <= _MAX_WIDTH

    def __call__(self, point: Array) -> tuple[Array, Pullback]:
        pixels = self._pixels
        values, pullback = differences(
            pixels.factor, pixels.split(point), self._graph
        )
        return values, lambda weights: pixels.join(pullback(weights))

    def preconditioner(
        self, curvatures: Array, shift: float
    ) -> Callable[[Array, Array], Array]:
        # Where neighbours are close, so are their frames, and Dc is a plain
        # difference. That leaves one weighted Laplacian for all coordinates.
        pixels, (first, second) = self._pixels, self._graph.incidences
        incidence = second - first
        matrix = incidence.multiply(curvatures) @ incidence.T
        matrix += shift * scipy.sparse.identity(pixels.count)
        factors = scipy.sparse.linalg.splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

        def apply(point: Array, vector: Array) -> Array:
            framed = pixels.split(pixels.to_frame(point, vector))
            # All columns at once would wake the threads of SciPy's BLAS,
            # which then compete with those of NumPy's.
            columns = flatten(framed).reshape(pixels.count, -1).T
            solved = np.array(list(map(factors.solve, columns))).T
            framed = pixels.join(unflatten(solved.ravel(), framed))
            return pixels.to_tangent(point, pixels.from_frame(point, framed))

        return apply
