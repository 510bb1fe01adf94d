"""Smooth differences of points, whose Euclidean norm is their distance.

A sum of distances is then a sum of norms of a smooth function, which is how
total variation is split.
"""

from collections.abc import Callable

import numpy as np

from .._linalg import adjoint, compose, expand, hermitian
from .._numerics import TINY, Array, dot
from ..geometry.arrays import ArrayGeometry
from ..geometry.flat import (
    CircleGeometry,
    EuclideanGeometry,
    PositiveGeometry,
    is_flat,
)
from ..geometry.hyperbolic import HyperboloidGeometry, PoincareGeometry
from ..geometry.orthonormal import GrassmannGeometry, GroupGeometry
from ..geometry.positive_definite import PositiveDefiniteGeometry
from ..geometry.positive_definite.three import product
from ..geometry.positive_definite.whitening import (
    WIDE,
    Frame,
    frame_of,
    spectrum,
)
from ..geometry.rotations import RotationGeometry, skew
from ..manifolds import lorentz
from .graph import Graph
from .offsets import composed

# Maps weights on the differences to the Riemannian gradient of their sum.
Pullback = Callable[[Array], Array]
# The same, with a gradient for each end of each pair.
_Ends = Callable[[Array], tuple[Array, Array]]

# Closer than this, a stretch is one and its gradient all rounding.
_APART = 1e-5
# Below this angle, the factor in the Jacobian of a turn is at its limit.
_LEAST_ANGLE = 1e-4


def differences(
    geometry: ArrayGeometry, points: Array, edges: Graph, offsets: Array | None
) -> tuple[Array, Pullback]:
    """Return the difference of each pair, as a row, and their pullback.

    In a group it is seen from the pair itself, so that moving all points alike
    changes nothing.
    """
    if isinstance(geometry, PositiveDefiniteGeometry):
        values, pullback = _logarithms(geometry, points, edges)
    else:
        first, second = edges.ends(points)
        first = composed(geometry, first, offsets)
        if isinstance(geometry, CircleGeometry):
            values, pullback = _angles(points, edges, first, second)
        elif isinstance(geometry, RotationGeometry):
            values, pullback = _turns(geometry, points, edges, first, second)
        else:
            values, ends = _chords(geometry, first, second)

            def pullback(weights: Array) -> Array:
                at_first, at_second = ends(weights)
                if offsets is not None and not is_flat(geometry):
                    at_first = offsets @ at_first @ adjoint(offsets)
                return edges.gather(at_first, at_second)

    return (
        values.reshape(len(values), -1),
        lambda weights: pullback(weights.reshape(values.shape)),
    )


def _angles(
    points: Array, edges: Graph, p: Array, q: Array
) -> tuple[Array, Pullback]:
    """Return the angle from each p to its q."""
    turns = p.conj() * (q - p)
    angles = np.arctan2(turns.imag, 1 + turns.real)
    return angles, lambda weights: 1j * points * (edges.divergence @ weights)


def _turns(
    geometry: RotationGeometry, points: Array, edges: Graph, p: Array, q: Array
) -> tuple[Array, Pullback]:
    """Return √2 times the rotation vector of each pᵀ q."""
    axes = geometry.turns(p, q)

    def pullback(weights: Array) -> Array:
        # This is the inverse of the right Jacobian of exp (Chirikjian, 2012).
        angles = np.sqrt(dot(axes, axes)).clip(_LEAST_ANGLE)
        factors = (1 - angles / 2 / np.tan(angles / 2)) / angles**2
        across = np.cross(axes, weights)
        own = weights - across / 2 + factors * np.cross(axes, across)
        # In the world's frame, the gradients at both ends are opposite.
        total = edges.divergence @ np.einsum("eij,ej->ei", q, own)
        return skew(np.einsum("nji,nj->ni", points, total) / 2**0.5)

    return 2**0.5 * axes, pullback


def _logarithms(
    geometry: ArrayGeometry, points: Array, edges: Graph
) -> tuple[Array, Pullback]:
    """Return logm(W), with W = L⁻¹ q L⁻* and L the Cholesky factor of p."""
    whole = frame_of(points)
    frame = Frame(*(part.take(edges.first, 0) for part in whole))
    first, second = edges.ends(points)
    vectors, logs, _ = spectrum(first, frame, second, max_spread=WIDE)

    def pullback(weights: Array) -> Array:
        # The derivative of logm, by Daleckii and Krein, is G = V (w ∘ Γ) V*.
        duals = adjoint(vectors)
        gaps = logs[..., :, None] - logs[..., None, :]
        gaps[gaps == 0] = TINY
        inner = product(duals, hermitian(weights), vectors) * (
            gaps / np.expm1(gaps)
        )
        # This is G W. Only its lower half meets the triangular change of L.
        lower = product(vectors, inner, duals) * _halving(geometry.shape[0])
        axes = product(frame.factor, vectors)
        inner *= np.exp(logs)[..., :, None]
        at_second = product(axes, inner, adjoint(axes))
        white = edges.gather(lower, np.zeros_like(lower))
        total = edges.gather(np.zeros_like(lower), at_second)
        total -= whole.color(white + adjoint(white))
        return geometry.to_tangent(points, total)

    return compose(vectors, logs), pullback


def _halving(n: int) -> Array:
    return np.tri(n) - np.eye(n) / 2


def _chords(
    geometry: ArrayGeometry, p: Array, q: Array
) -> tuple[Array, _Ends]:
    """Return a chord, stretched to the length of its geodesic."""
    if isinstance(geometry, EuclideanGeometry):
        return q - p, lambda weights: (-weights, weights)
    if isinstance(geometry, PositiveGeometry):
        return geometry.log(p, q) / p, lambda w: (-w * p, w * q)
    chords, ends = _secants(geometry, p, q)
    ndim, axes = chords.ndim - 1, tuple(range(1, chords.ndim))

    def products(a: Array, b: Array) -> Array:
        return (a.conj() * b).real.sum(axes)

    forward = geometry.log(p, q)
    distances = np.sqrt(geometry.inners(p, forward, forward))
    apart = distances > _APART
    lengths = np.where(apart, np.sqrt(products(chords, chords)), 1.0)
    distances = np.where(apart, distances, 1.0)
    stretches = expand(distances / lengths, ndim)

    def pullback(weights: Array) -> tuple[Array, Array]:
        along = apart * products(weights, chords) / lengths
        across = weights - expand(along / lengths, ndim) * chords
        at_p, at_q = ends(stretches * across)
        slopes = expand(along / distances, p.ndim - 1)
        return at_p - slopes * forward, at_q - slopes * geometry.log(q, p)

    return stretches * chords, pullback


def _secants(
    geometry: ArrayGeometry, p: Array, q: Array
) -> tuple[Array, _Ends]:
    """Return a smooth difference whose norm is near a small distance."""
    if isinstance(geometry, HyperboloidGeometry | PoincareGeometry):
        return _conformal_secants(geometry, p, q)
    if isinstance(geometry, GrassmannGeometry):
        return (q @ adjoint(q) - p @ adjoint(p)) / 2**0.5, lambda w: (
            geometry.to_tangent(p, -(2**0.5) * hermitian(w) @ p),
            geometry.to_tangent(q, 2**0.5 * hermitian(w) @ q),
        )
    if isinstance(geometry, GroupGeometry):
        change = adjoint(p) @ (q - p)
        back = adjoint(change) + np.eye(p.shape[-1])
        return change, lambda w: (
            geometry.to_tangent(p, -w @ back),
            geometry.to_tangent(q, back @ w),
        )
    return q - p, lambda w: (
        geometry.to_tangent(p, -w),
        geometry.to_tangent(q, w),
    )


def _conformal_secants(
    geometry: ArrayGeometry, p: Array, q: Array
) -> tuple[Array, _Ends]:
    """Return the chord in the ball, times the mean of both ends' scales."""
    is_ball = isinstance(geometry, PoincareGeometry)
    if is_ball:
        x, y = p, q
        a, b = 2 / (1 - dot(p, p)), 2 / (1 - dot(q, q))
    else:
        a, b = 1 + lorentz.time_of(p), 1 + lorentz.time_of(q)
        x, y = p[..., :-1] / a, q[..., :-1] / b
    scale = np.sqrt(a * b)
    secants = scale * (y - x)

    def ends(weights: Array) -> tuple[Array, Array]:
        along = dot(weights, secants) / 2
        # These are the gradients in the orthonormal frames.
        at_p = along * x - scale / a * weights
        at_q = along * y + scale / b * weights
        if not is_ball:
            at_p, at_q = lorentz.join(at_p, 0.0), lorentz.join(at_q, 0.0)
        return geometry.from_frame(p, at_p), geometry.from_frame(q, at_q)

    return secants, ends
