"""Factorisations of many real 3 × 3 matrices, with one array for each entry.

LAPACK spends most of its time on such a matrix in being called.
"""

import functools

import numpy as np

from ... import _linalg
from ..._numerics import TINY, Array

# With fewer matrices, LAPACK is faster.
_MANY = 256
# This many at a time stay in the processor's cache.
_CHUNK = 4096
# Below this, the squares of a matrix's traceless part have lost digits.
_SMALLEST = 1e-140
# The entries of a symmetric matrix: the diagonal, then the one opposite to
# each index.
ROWS, COLUMNS = np.array([[0, 1, 2, 2, 2, 1], [0, 1, 2, 1, 0, 0]])
_FLAT = 3 * ROWS + COLUMNS
_FULL = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
_DIAGONAL = np.repeat([1.0, 0.0], 3)[:, None]
_SQUARES = np.repeat([1 / 6, 1 / 3], 3)


def suits(matrices: Array) -> bool:
    """Tell whether these are many real 3 × 3 matrices."""
    return (
        matrices.shape[-1] == 3
        and matrices.size >= 9 * _MANY
        and matrices.dtype.kind == "f"
    )


def entries_of(matrices: Array) -> Array:
    """Return the six entries of the lower triangles, as rows."""
    return matrices.reshape(-1, 9).T[_FLAT]


def product(*factors: Array) -> Array:
    """Multiply stacks of matrices, from the left to the right."""
    shape = factors[0].shape
    if not all(suits(factor) and factor.shape == shape for factor in factors):
        return functools.reduce(np.matmul, factors)
    planes = (
        np.ascontiguousarray(factor.reshape(-1, 3, 3).transpose(1, 2, 0))
        for factor in factors
    )
    result = functools.reduce(
        functools.partial(np.einsum, "ijn,jkn->ikn"), planes
    )
    return result.transpose(2, 0, 1).reshape(shape)


def diagonalise(entries: Array) -> tuple[Array, Array]:
    """Return eigenvalues [a, i] and eigenvectors [a, :, i], in no order.

    The eigenvalue that lies apart from the other two comes from the cubic's
    trigonometric solution, which is accurate for that one. The plane across
    its eigenvector then holds a 2 × 2 problem.
    """
    mean = entries[:3].sum(0) / 3
    entries = entries - _DIAGONAL * mean
    # The mean has rounded, which matters if little else is left.
    entries[:3] -= entries[:3].sum(0) / 3
    size = np.sqrt(_SQUARES.dot(entries * entries) + TINY)
    entries /= size
    a, b, c, bc, ac, ab = entries
    half = (
        a * (b * c - bc * bc) - b * ac * ac - c * ab * ab
    ) / 2 + ab * ac * bc
    third = np.arccos(np.minimum(abs(half), 1)) / 3
    apart = np.copysign(2 * np.cos(third), half)
    # Each column of the adjugate of B - λ lies along the eigenvector.
    x, y, z = entries[:3] - apart
    yz, xz, xy = ab * ac - x * bc, ab * bc - y * ac, ac * bc - z * ab
    xx, yy, zz = y * z - bc * bc, x * z - ac * ac, x * y - ab * ab
    vectors = np.empty((3, 3, len(mean)))
    column = np.where(xx > yy, [xx, xy, xz], [xy, yy, yz])
    column = np.where(zz > np.maximum(xx, yy), [xz, yz, zz], column)
    x, y, z = np.divide(
        column, np.sqrt((column * column).sum(0)), out=vectors[0]
    )
    # The other two columns of a reflection are across it.
    sign = np.copysign(1.0, z)
    p, q = x / (sign + z), y / (sign + z)
    first = np.array([sign - x * p, -x * q, -x])
    second = np.array([-y * p, sign - y * q, -y])
    image = (entries[_FULL] * first).sum(1)
    along, across = (first * image).sum(0) + apart / 2, (second * image).sum(0)
    angle = np.arctan2(across, along) / 2
    radius = np.sqrt(along**2 + across**2)
    cosine, sine = np.cos(angle), np.sin(angle)
    vectors[1] = cosine * first + sine * second
    vectors[2] = cosine * second - sine * first
    values = np.array([apart, radius - apart / 2, -radius - apart / 2])
    return mean + (size * (size > _SMALLEST)) * values, vectors


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Return what ``numpy.linalg.eigh`` does, but in any order."""
    if not suits(matrices):
        return _linalg.eigh(matrices)
    flat = matrices.reshape(-1, 3, 3)
    values, vectors = np.empty(flat.shape[:2]), np.empty(flat.shape)
    for start in range(0, len(flat), _CHUNK):
        rows = slice(start, start + _CHUNK)
        found, axes = diagonalise(entries_of(flat[rows]))
        values[rows], vectors[rows] = found.T, axes.T
    return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)


def _eliminate(matrices: Array) -> tuple[Array, Array]:
    """Return D and the entries below the diagonal of L, for L D Lᵀ."""
    entries = entries_of(matrices)
    a, b, c, bc, ac, ab = entries
    with np.errstate(all="ignore"):
        ratios = entries[4:] / a
        b -= ab * ratios[1]
        bc -= ac * ratios[1]
        c -= ac * ratios[0] + bc / b * bc
        bc /= b
    if not (entries[:3] > 0).all():
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    entries[4:] = ratios
    return entries[:3], entries[3:]


def pivots(matrices: Array) -> Array:
    """Return the squares of the diagonal of each Cholesky factor."""
    if not suits(matrices):
        return np.linalg.cholesky(matrices).diagonal(0, -2, -1).real ** 2
    return _eliminate(matrices)[0].T.reshape(matrices.shape[:-1])


def cholesky(matrices: Array) -> Array:
    """Return what ``numpy.linalg.cholesky`` does."""
    if not suits(matrices):
        return _linalg.cholesky(matrices)
    squares, below = _eliminate(matrices)
    factor, roots = np.zeros((9, squares.shape[1])), np.sqrt(squares)
    factor[::4], factor[_FLAT[3:]] = roots, below * roots[COLUMNS[3:]]
    return np.ascontiguousarray(factor.T).reshape(matrices.shape)


def invert_lower(matrices: Array) -> Array:
    """Return the inverses of lower triangular matrices."""
    if not suits(matrices):
        return _linalg.invert_lower(matrices)
    a, b, c, bc, ac, ab = entries_of(matrices)
    inverse = np.zeros((9, len(a)))
    inverse[0], inverse[4], inverse[8] = 1 / a, 1 / b, 1 / c
    inverse[3] = -ab * inverse[0] * inverse[4]
    inverse[7] = -bc * inverse[4] * inverse[8]
    inverse[6] = -(ac * inverse[0] + bc * inverse[3]) * inverse[8]
    return np.ascontiguousarray(inverse.T).reshape(matrices.shape)
