"""The differences along the edges of a graph, as a map of the point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg import adjoint, flatten, symmetric_basis, unflatten
from .._numerics import EPSILON, Array, dot, ratio
from ..geometry.arrays import ArrayGeometry
from ..geometry.flat import CircleGeometry
from ..geometry.hyperbolic import HyperboloidGeometry
from ..geometry.orthonormal import GrassmannGeometry, GroupGeometry
from ..geometry.positive_definite import PositiveDefiniteGeometry
from ..geometry.power import PowerGeometry
from ..geometry.rotations import RotationGeometry, axes_of, skew
from .differences import differences
from .graph import Graph
from .laplacian import Laplacian, fills_up
from .maps import Map, Pullback

_HALF_TURNS = {CircleGeometry: np.pi, RotationGeometry: 2**0.5 * np.pi}


class Frames(NamedTuple):
    """Coordinates near a point in which an edge's map is a plain difference.

    Attributes:
        rows_of: Maps a tangent vector to one real row for each pixel.
        vector_of: Undoes that.
        edge_rows: Maps an array like the map's values to such rows, one for
            each edge.
    """

    rows_of: Callable[[Array], Array]
    vector_of: Callable[[Array], Array]
    edge_rows: Callable[[Array], Array]


class EdgeMap(Map):
    """The difference of each edge's ends; those under one norm share a row.

    Args:
        pixels: The manifold, as copies of a pixel.
        graph: The edges.
        offsets: One for each, if any.
        bundle: How many edges in a row share a norm.
    """

    has_constant_slopes = True

    def __init__(
        self,
        pixels: PowerGeometry,
        graph: Graph,
        offsets: Array | None,
        bundle: int,
    ) -> None:
        self.pixels = pixels
        self.graph = graph
        self.bundle = bundle
        self.laplacian = Laplacian(graph)
        self._offsets = offsets

    @property
    def has_preconditioner(self) -> bool:  # type: ignore[override]
        return not fills_up(self.graph)

    @property
    def has_edge_rows(self) -> bool:
        """Whether a difference has the coordinates of a tangent vector."""
        return not isinstance(self.pixels.factor, GrassmannGeometry)

    def __call__(self, point: Array) -> tuple[Array, Pullback]:
        pixels = self.pixels
        values, pullback = differences(
            pixels.factor, pixels.split(point), self.graph, self._offsets
        )
        return (
            values.reshape(len(values) // self.bundle, -1),
            lambda weights: pixels.join(
                pullback(weights.reshape(values.shape))
            ),
        )

    def frames(self, point: Array) -> Frames:
        """Return the frames at a point.

        Where neighbours are close, so are their own frames. Offsets part those
        in a group, whose vectors are therefore seen from the world's frame.
        """
        pixels, factor, count = (
            self.pixels,
            self.pixels.factor,
            len(self.graph),
        )
        if isinstance(factor, CircleGeometry):
            return Frames(
                lambda vector: (point.conj() * vector).imag[:, None],
                lambda rows: 1j * point * rows[:, 0],
                lambda values: values.reshape(count, 1),
            )
        if isinstance(factor, RotationGeometry):
            ends = point.take(self.graph.second, 0)
            return Frames(
                lambda vector: (
                    2**0.5 * np.einsum("nij,nj->ni", point, axes_of(vector))
                ),
                lambda rows: skew(
                    np.einsum("nji,nj->ni", point, rows) / 2**0.5
                ),
                lambda values: np.einsum(
                    "eij,ej->ei", ends, values.reshape(count, 3)
                ),
            )
        basis, like = _basis(factor), pixels.split(point)

        def turned(frames: Array, arrays: Array) -> Array:
            if not isinstance(factor, GroupGeometry):
                return arrays
            return frames @ factor.to_tangent(frames, arrays) @ adjoint(frames)

        def packed(stack: Array) -> Array:
            rows = flatten(stack).reshape(len(stack), -1)
            return rows if basis is None else rows @ basis[: rows.shape[1]]

        def vector_of(rows: Array) -> Array:
            arrays = unflatten(
                (rows if basis is None else rows @ basis.T).ravel(), like
            )
            if isinstance(factor, GroupGeometry):
                arrays = turned(adjoint(like), arrays)
            return pixels.to_tangent(
                point, pixels.from_frame(point, pixels.join(arrays))
            )

        def edge_rows(values: Array) -> Array:
            if not isinstance(factor, GroupGeometry):
                return packed(values.reshape(count, -1))
            ends = like.take(self.graph.second, 0)
            return packed(turned(ends, values.reshape(ends.shape)))

        return Frames(
            lambda vector: packed(
                turned(like, pixels.split(pixels.to_frame(point, vector)))
            ),
            vector_of,
            edge_rows,
        )

    def preconditioner(
        self, curvatures: Array, shift: float
    ) -> Callable[[Array, Array], Array]:
        solve = self.laplacian.solver(curvatures.repeat(self.bundle), shift)

        def apply(point: Array, vector: Array) -> Array:
            frames = self.frames(point)
            return frames.vector_of(solve(frames.rows_of(vector)))

        return apply

    def continued(self, values: Array, side: Array, slack: float) -> Array:
        # A logarithm changes its sign at a half turn.
        half_turn = _HALF_TURNS.get(type(self.pixels.factor))
        if half_turn is None:
            return values
        rows, sides = (a.reshape(len(self.graph), -1) for a in (values, side))
        lengths = np.sqrt(dot(rows, rows))
        is_past = lengths >= half_turn * (1 - 4 * EPSILON) - slack
        is_past &= dot(rows, sides) < 0
        if not is_past.any():
            return values
        turns = is_past * 2 * half_turn * ratio(rows, lengths)
        return (rows - turns).reshape(values.shape)

    def is_outdated(self, weights: Array) -> bool:
        # Up to version 0.3.0, the differences in a group were plain chords.
        factor = self.pixels.factor
        shape = len(self.graph), factor.size
        is_complex = weights.dtype.kind == "c" and isinstance(
            factor, CircleGeometry
        )
        return weights.shape == shape and (
            is_complex or isinstance(factor, RotationGeometry)
        )


def _basis(factor: ArrayGeometry) -> Array | None:
    """Return orthonormal columns for a pixel's frame, if that is smaller."""
    if isinstance(factor, HyperboloidGeometry):
        return np.eye(factor.size)[:, :-1]
    if isinstance(factor, PositiveDefiniteGeometry) and factor.dtype is float:
        return symmetric_basis(factor.shape[0])
    return None
