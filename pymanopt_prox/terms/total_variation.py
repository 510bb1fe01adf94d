"""Total variation of a signal, an image or a volume."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse.linalg
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_count, check_number
from .._numerics import Array, flatten, ratio, unflatten
from ..geometry import geometry_of
from ..geometry.flat import EuclideanGeometry
from ..geometry.power import FlattenedGeometry, PowerGeometry
from .differences import Edges, differences
from .group_norm import Norms
from .maps import Map, Pullback
from .summands import CompoundTerm, Summand

# With more pixels in a cross section, a sparse factorisation fills up.
_MAX_WIDTH = 1100


class TotalVariation(CompoundTerm):
    """h(p) = weight · Σ dist(pᵢ, pⱼ) over all neighbours i, j of a grid.

    It has no joint prox. :class:`~pymanopt_prox.AugmentedLagrangian` solves it
    with a certificate. :class:`~pymanopt_prox.CyclicProximalPoint` moves all
    disjoint pairs of one direction in a single batched step.

    Args:
        manifold: A manifold with ``k > 1`` (one copy for each pixel),
            ``Oblique`` (one column), ``ComplexCircle`` (one entry) or
            ``Euclidean``.
        shape: The grid, in C order. By default the pixels form a line. On
            ``Euclidean`` the default is the array's own shape, and a grid of
            only its leading axes makes the rest the pixel's vector.
        weight: The strength of the penalty.
    """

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
        weight: float = 1.0,
    ) -> None:
        super().__init__(manifold)
        geometry: Any = self._geometry
        is_flat = type(geometry) is EuclideanGeometry
        if shape is None:
            shape = geometry.shape if is_flat else geometry.count
        sizes = np.atleast_1d(shape)
        self.shape = tuple(check_count(n, "shape", minimum=1) for n in sizes)
        if is_flat:
            geometry = _as_pixels(geometry, math.prod(self.shape))
        self._pixels: PowerGeometry = geometry
        count = geometry.count
        if math.prod(self.shape) != count:
            raise ValueError(
                f"'shape' {self.shape} has {math.prod(self.shape)} pixels, "
                f"but the manifold has {count}"
            )
        self.weight = check_number(weight, "weight")
        grid = np.arange(count).reshape(self.shape)
        self._pairs = [
            (
                grid.take(range(parity, size - 1, 2), axis).ravel(),
                grid.take(range(parity + 1, size, 2), axis).ravel(),
            )
            for axis, size in enumerate(self.shape)
            for parity in range(min(2, size - 1))
        ]

    def _value(self, point: Array) -> float:
        pixels = self._pixels.split(point)
        distances = self._pixels.factor.distances
        return self.weight * sum(
            float(distances(pixels[first], pixels[second]).sum())
            for first, second in self._pairs
        )

    def _approach(
        self, first: Array, second: Array, point: Array, step_size: float
    ) -> Array:
        """Move each pair together, at most until it meets in the middle."""
        pixels = self._pixels.split(point).copy()
        factor = self._pixels.factor
        lengths, at = factor.segment(pixels[first], pixels[second])
        travel = np.minimum(step_size * self.weight, lengths / 2)
        fraction = ratio(travel, lengths, 0.5)
        pixels[first], pixels[second] = at(fraction), at(1 - fraction)
        return self._pixels.join(pixels)

    def _summands(self) -> list[Summand]:
        width = self._pixels.count // max(self.shape)
        summand = Summand(
            self._geometry,
            self._value,
            convex=Norms(self.weight, -1),
            map=_Differences(self._pixels, self._pairs, width),
            is_set=False,
            cycle=[functools.partial(self._approach, *p) for p in self._pairs],
        )
        return [summand]


class _Differences(Map):
    """The difference of each pair of neighbours, as a row."""

    def __init__(
        self,
        pixels: PowerGeometry,
        pairs: list[tuple[Array, Array]],
        width: int,
    ) -> None:
        self._pixels = pixels
        self._pairs = pairs
        self.has_preconditioner = width <= _MAX_WIDTH

    @functools.cached_property
    def _edges(self) -> Edges:
        first, second = map(np.concatenate, zip(*self._pairs))
        return Edges(first, second, self._pixels.count)

    def __call__(self, point: Array) -> tuple[Array, Pullback]:
        pixels = self._pixels
        values, pull = differences(
            pixels.factor, pixels.split(point), self._edges
        )
        return values, lambda weights: pixels.join(pull(weights))

    def preconditioner(
        self, bends: Array, stiffness: float
    ) -> Callable[[Array, Array], Array]:
        # Where neighbours are close, so are their frames, and Dc is a plain
        # difference. That leaves one weighted Laplacian for all coordinates.
        pixels, (first, second) = self._pixels, self._edges.incidences
        incidence = second - first
        matrix = incidence.multiply(bends) @ incidence.T
        matrix += stiffness * scipy.sparse.identity(pixels.count)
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


def _as_pixels(geometry: EuclideanGeometry, count: int) -> PowerGeometry:
    """View an array as pixels: its leading axes if they fit, else entries."""
    leading = np.cumprod(geometry.shape).tolist()
    count = count if count in leading and count > 1 else geometry.size
    shape, manifold = (geometry.size // count,), geometry.manifold
    pixel = EuclideanGeometry(manifold, shape, geometry.dtype)
    return FlattenedGeometry(manifold, pixel, count, geometry.shape)
