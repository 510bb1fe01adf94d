"""Rough logarithms of positive definite matrices, by products alone.

A product takes about a sixtieth of the time of an eigendecomposition. On
[1/κ, 1] the Chebyshev series of log has the coefficients ±2 ρᵏ / k, with
ρ = (√κ - 1) / (√κ + 1). It is summed in the manner of Paterson and Stockmeyer,
in single precision, to an error of about 3e-5.
"""

import functools
import math

import numpy as np

from ..._linalg import compose, expand, frobenius
from ..._numerics import Array

_CONDITIONS = np.array([16, 64, 256, 1024])
# The numbers of small and of large steps, for each condition number.
_PLANS = [(4, 4), (6, 5), (8, 7), (11, 10)]
SCRATCH = sum(_PLANS[-1]) + 2
# A trace that is off by this much for each eigenvalue, ten times the error of
# a series, shows that one lies outside its range.
_TRACE_ERROR = 3e-4


def rough_logs(
    matrices: Array, log_det: float, levels: Array, scratch: Array
) -> Array:
    """Return the logarithm of each matrix.

    Args:
        matrices: In single precision, all of one determinant.
        log_det: Its logarithm, which shows where a series fell short.
        levels: Which series to try first; raised here as needed.
        scratch: Room for ``SCRATCH`` times the matrices. Fresh memory would
            take as long to map as the products take.
    """
    n, squares = matrices.shape[-1], matrices @ matrices
    bounds = np.sqrt(np.sqrt(frobenius(squares, squares)))
    # Guess that the eigenvalues reach as far below their mean as above.
    guesses = _CONDITIONS.searchsorted(bounds**2 / math.exp(2 * log_det / n))
    np.maximum(levels, np.minimum(guesses, 3), out=levels)
    logs = np.empty_like(matrices)
    for level, plan in enumerate(_PLANS):
        rows = np.flatnonzero(levels == level)
        if not len(rows):
            continue
        some = slice(None) if len(rows) == len(levels) else rows
        found = _series(
            matrices[some], bounds[some], scratch, _CONDITIONS[level], *plan
        )
        logs[some] = found
        errors = abs(np.einsum("kii->k", found).real - log_det)
        levels[rows] += errors > _TRACE_ERROR * n**0.5
    if (hard := levels >= len(_CONDITIONS)).any():
        values, vectors = np.linalg.eigh(matrices[hard])
        logs[hard] = compose(vectors, np.log(values))
    return logs


def _series(
    matrices: Array,
    bounds: Array,
    scratch: Array,
    condition: int,
    small: int,
    large: int,
) -> Array:
    count, n, _ = matrices.shape
    coefficients, low = _coefficients(condition, small, large), 1 / condition

    def diagonal(stack: Array) -> Array:
        return stack.reshape(count, -1)[:, :: n + 1]

    stacks = scratch[: (small + large + 2) * matrices.size].reshape(
        -1, count, n, n
    )
    product, powers, parts = stacks[0], stacks[1 : small + 2], stacks[-large:]
    # These are 2 T(x), with x from -1 to 1, and the first of them 2 I.
    powers[0].fill(0)
    diagonal(powers[0])[:] = 2
    np.multiply(matrices, expand(4 / (1 - low) / bounds, 2), out=powers[1])
    diagonal(powers[1])[:] -= 2 * (1 + low) / (1 - low)
    for k in range(2, small + 1):
        np.matmul(powers[1], powers[k - 1], out=powers[k])
        powers[k] -= powers[k - 2]
    # One large product would wake the threads of BLAS, and slow down ours.
    rows, sums = (
        stack.reshape(len(stack), count, -1).view(np.float32).swapaxes(0, 1)
        for stack in (powers[:small], parts)
    )
    np.matmul(coefficients, rows, out=sums)
    # Clenshaw's recurrence, in the last of the powers.
    for j in range(large - 2, -1, -1):
        np.matmul(powers[small], parts[j + 1], out=product)
        parts[j] += product if j else product / 2
        if j + 2 < large:
            parts[j] -= parts[j + 2]
    diagonal(parts[0])[:] += np.log(bounds)[:, None]
    return parts[0]


@functools.cache
def _coefficients(condition: int, small: int, large: int) -> Array:
    """Return the c with which log is Σ c[j, k] 2 T_k T_(j small)."""
    root, degrees = math.sqrt(condition), np.arange(1, small * large)
    series = -2 * ((1 - root) / (root + 1)) ** degrees / degrees
    series = np.r_[2 * math.log((1 + 1 / root) / 2), series]
    table = series.reshape(large, small)
    # T_(m + k) = 2 T_m T_k - T_(m - k), from the top down.
    for j in range(large - 1, 0, -1):
        table[j - 1, :0:-1] -= table[j, 1:]
        table[j, 1:] *= 2
    return (table / 2).astype(np.float32)
