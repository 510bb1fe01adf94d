"""A start within about 1e-4 of the average of positive definite matrices.

Rough logarithms and a rough Hessian find it in less than the time of one
pass. Nothing here is trusted: a poor sketch only costs passes.
"""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._linalg import adjoint, expand, frobenius, hermitian, norm
from .._numerics import Array, Point
from ..geometry.positive_definite import PositiveDefiniteGeometry
from ..geometry.positive_definite.whitening import Frame, frame_of
from ..optimizers.conjugate_gradients import conjugate_gradients
from .families.hessian import gains
from .families.polynomial_log import SCRATCH, rough_logs
from .families.positive_definite import log_scales
from .sample import Sample

# Smaller data take little time anyway, and larger ones are not to be copied.
_SIZES = range(2**11, 2**23)
# This many numbers at a time keep all powers in the processor's cache.
_BLOCK = 2**16


@dataclass(frozen=True)
class _Parameters:
    """The constants of the sketch; they decide only how much time it saves.

    Attributes:
        max_rounds: The most Newton steps.
        min_gain: A step that shrinks the gradient by less than this factor has
            met the noise.
        noise: That of a rough gradient; no step is solved beyond it.
        accuracies: Bounds on the relative residual of a step.
        mean_error: A mean's sketch ends at a guessed error ≤ this.
        median_error: The same for a median.
        median_remainder: A median also needs Σ w / dist × its squared step <
            this.
        min_gap: A squared gap of eigenvalues counts as ≥ this, below which
            single precision cannot fit the Hessian.
    """

    max_rounds: int = 8
    min_gain: float = 1.5
    noise: float = 1e-5
    accuracies: tuple[float, float] = (2e-3, 0.1)
    mean_error: float = 0.9
    median_error: float = 0.6
    median_remainder: float = 3e-3
    min_gap: float = 1e-3


_PARAMETERS = _Parameters()


def can_sketch(sample: Sample) -> bool:
    """Tell whether a sketch is likely to save time."""
    geometry = sample.geometry
    return (
        isinstance(geometry, PositiveDefiniteGeometry)
        and geometry.shape[0] > 3
        and len(sample) * geometry.size in _SIZES
        and sample.is_local
    )


def sketch(sample: Sample, squared: bool, deadline: float) -> Point:
    """Return a start for the mean, or else for the median."""
    geometry = sample.geometry
    assert isinstance(geometry, PositiveDefiniteGeometry)
    # Threads would take longer to start than they save here.
    pairs = sample.blocks(deadline)
    blocks = [part for pair in pairs for part in _Block.cut(*pair)]
    # The mean's determinant is the geometric mean of the determinants.
    shape = np.sum([block.moment for block in blocks], 0)
    scale = sum(block.weights.dot(block.scales) for block in blocks)
    frame = frame_of(geometry.repair(shape / np.exp(log_scales(shape))))
    factor = best = np.eye(len(shape), dtype=shape.dtype)
    scratch = np.empty(SCRATCH * (_BLOCK + shape.size), _single(shape))
    shift, last = 0.0, math.inf
    for _ in range(_PARAMETERS.max_rounds):
        if time.time() > deadline:
            break
        view = _View(frame, np.linalg.inv(factor), shift, scale)
        looks = [block.look(view, squared, scratch) for block in blocks]
        gradient = hermitian(np.sum(looks, 0))
        size = norm(gradient)
        if not size < last / _PARAMETERS.min_gain:
            factor = best
            break
        step, _ = conjugate_gradients(
            lambda vector: _hessian(blocks, vector),
            gradient,
            np.clip(
                _PARAMETERS.noise / (size or 1.0), *_PARAMETERS.accuracies
            ),
        )
        values, vectors = np.linalg.eigh(hermitian(step))
        best, factor = factor, factor @ (vectors * np.exp(values / 2))
        shift += values.sum()
        if _is_close(blocks, norm(step), squared):
            break
        last = size
    return geometry.repair(
        np.exp(scale) * frame.color(factor @ adjoint(factor))
    )


def _is_close(blocks: list["_Block"], length: float, squared: bool) -> bool:
    """Guess from a step's length whether one exact pass can end the run.

    Wider gaps between eigenvalues make the rough Hessian worse, and the bound
    on Newton's remainder looser. A median is also further from quadratic.
    """
    error = length * (0.5 + sum(block.gap for block in blocks)) ** 3
    if squared:
        return error < _PARAMETERS.mean_error
    bend = length**2 * sum(block.weight_sum for block in blocks)
    return (
        error < _PARAMETERS.median_error
        and bend < _PARAMETERS.median_remainder
    )


class _View(NamedTuple):
    """The point exp(scale) L F F* L*, with F⁻¹ and log det F F*."""

    frame: Frame
    inverse: Array
    shift: float
    scale: float


def _single(array: Array) -> type:
    return np.complex64 if array.dtype.kind == "c" else np.float32


def _hessian(blocks: list["_Block"], vector: Array) -> Array:
    size = norm(vector)
    unit = (vector / size).astype(blocks[0].logs.dtype)
    image = np.sum([block.hessian(unit) for block in blocks], 0)
    return size * hermitian(image.astype(vector.dtype))


class _Block:
    """Some of the data, scaled to determinant one, with their logarithms.

    Attributes:
        gap: The weighted sum of the typical squared gaps in a logarithm.
        weight_sum: The sum of the logarithms' coefficients in the gradient.
    """

    def __init__(self, points: Array, weights: Array, scales: Array) -> None:
        self.weights, self.scales = weights, scales
        self.moment = np.einsum("k,kij->ij", weights * np.exp(-scales), points)
        self.gap = self.weight_sum = 0.0
        self._points = points
        self._white: Array | None = None
        self._levels = np.zeros(len(points), int)

    @classmethod
    def cut(cls, block: Array, weights: Array) -> list["_Block"]:
        """Cut a block of the sample into smaller ones."""
        count = min(-(-block.size // _BLOCK), len(block))
        parts = (block, weights, log_scales(block))
        return list(map(cls, *(np.array_split(part, count) for part in parts)))

    def look(self, view: _View, squared: bool, scratch: Array) -> Array:
        """Take the logarithms at a point, and return minus the gradient."""
        frame, inverse, shift, scale = view
        kind, n, single = self._points.dtype, len(inverse), scratch.dtype
        if self._white is None:
            white = frame.whiten(self._points)
            white *= expand(np.exp(-self.scales), 2)
            self._white = white = white.astype(single)
        else:
            inverse = inverse.astype(single)
            white = (
                inverse @ self._white @ np.ascontiguousarray(adjoint(inverse))
            )
        self.logs = logs = rough_logs(white, -shift, self._levels, scratch)
        offsets = self.scales - scale
        np.einsum("kii->ki", logs)[:] += offsets[:, None]
        squares = frobenius(logs, logs)
        shares = self.weights if squared else self.weights / np.sqrt(squares)
        # Fit 1 + a x² to the gain at a typical gap x between two eigenvalues.
        gaps = 3 * (squares / n - (offsets - shift / n) ** 2)
        gaps = np.maximum(gaps, _PARAMETERS.min_gap)
        self.gap = float(self.weights.dot(gaps))
        bends = shares * (gains(np.sqrt(gaps) / 2) - 1) / gaps
        self._scaled = logs * expand(np.sqrt(bends).astype(np.float32), 2)
        self.weight_sum = float(shares.sum())
        self._radial = (
            None if squared else (shares / squares).astype(np.float32)
        )
        gradient = np.einsum("k,kij->ij", shares.astype(np.float32), logs)
        return gradient.astype(kind)

    def hessian(self, vector: Array) -> Array:
        """Apply 1 + a (ad X)², up to a skew part."""
        turned = self._scaled @ vector
        turned = turned - adjoint(turned)
        image = self.weight_sum * vector + 2 * (self._scaled @ turned).sum(0)
        if self._radial is not None:
            along = frobenius(self.logs, vector) * self._radial
            image -= np.einsum("k,kij->ij", along, self.logs)
        return image
