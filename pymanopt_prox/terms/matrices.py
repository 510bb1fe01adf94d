"""Matrices and linear operators, as NumPy's ``@`` sees them."""

from typing import Any

import numpy as np
import scipy.sparse

from .._checks import CallableError, as_array
from .._containers import has_single
from .._numerics import Array

# Two pieces of ten bits, and a rest with the 24 of single precision, leave
# noise of 1e-13. With more bits, a run would cross from one piece to the next
# too often.
_PIECES, _PIECE_BITS = 2, 10
# Below this, a piece's unit would underflow.
_LEAST_EXPONENT = -1000


def is_operator(function: Any) -> bool:
    """Tell whether something is a SciPy ``LinearOperator``, or like one."""
    return hasattr(function, "matvec") and hasattr(function, "shape")


def is_matrix(function: Any) -> bool:
    """Tell whether a ``function`` argument stands for p ↦ A @ p."""
    return is_operator(function) or not (
        function is None or callable(function)
    )


def check_matrix(matrix: Any, shape: tuple[int, ...] | None) -> Any:
    """Return a matrix or an operator that multiplies arrays of a shape."""
    if scipy.sparse.issparse(matrix) and matrix.ndim != 2:
        matrix = matrix.toarray()
    if scipy.sparse.issparse(matrix):
        matrix = scipy.sparse.csr_matrix(matrix)
        entries = matrix.data
    elif is_operator(matrix):
        entries = 0.0
    else:
        matrix = as_array(matrix, "function")
        entries = matrix = matrix.astype(
            np.result_type(matrix, float), copy=False
        )
    if not np.isfinite(entries).all():
        raise ValueError("'function' contains NaN or infinity")
    if len(matrix.shape) not in (1, 2):
        raise ValueError(
            f"'function' must be a matrix, but has shape {matrix.shape}"
        )
    if shape and shape[-min(len(shape), 2)] != matrix.shape[-1]:
        raise ValueError(
            f"'function' has shape {matrix.shape}, so it cannot multiply a "
            f"point of shape {shape}"
        )
    return matrix


def multiply(matrix: Any, array: Array) -> Array:
    """Return ``matrix @ array``, for any kind of matrix."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix @ array)
    if array.ndim > 2:
        return np.array([multiply(matrix, part) for part in array])
    if not is_operator(matrix):
        return matrix @ array
    # An operator of PyLops casts its result to its own type.
    kind = np.dtype(getattr(matrix, "dtype", complex)).kind
    is_real = kind != "c" and getattr(matrix, "clinear", True)
    if is_real and array.dtype.kind == "c":
        return multiply(matrix, array.real) + 1j * multiply(matrix, array.imag)
    if has_single(matrix):
        return _in_pieces(matrix, array)
    try:
        return _apply(matrix, array)
    except TypeError as error:
        if kind in "fc":
            raise
        raise _truncates(matrix) from error


def _apply(operator: Any, array: Array) -> Array:
    # The ``@`` of PyLops reshapes by dimensions of its own.
    apply = operator.matvec if array.ndim == 1 else operator.matmat
    image = np.reshape(apply(array), (operator.shape[0], *array.shape[1:]))
    if image.dtype.kind not in "fc":
        raise _truncates(operator)
    return image.astype(np.result_type(image, float), copy=False)


def _in_pieces(operator: Any, array: Array) -> Array:
    """Apply a float32 operator to groups of bits (Ozaki et al., 2012).

    The leading bits stay the same near a point, and so do the rounding errors
    of their image. The sum is thus no more accurate than the operator, but it
    is as smooth as in double precision.
    """
    # With π in the unit, no round number lies on the edge between two pieces.
    _, exponent = np.frexp(abs(array).max(initial=0.0) / np.pi)
    unit, total = np.pi * 2.0 ** max(int(exponent), _LEAST_EXPONENT), 0.0
    for _ in range(_PIECES):
        unit /= 2**_PIECE_BITS
        piece = np.round(array / unit)
        total = total + unit * _apply(operator, piece)
        array = array - unit * piece
    return total + unit * _apply(operator, array / unit)


def _truncates(operator: Any) -> CallableError:
    return CallableError(
        f"'function' is a {type(operator).__name__} that computes in "
        "integers, so it is not linear: give it dtype=float"
    )
