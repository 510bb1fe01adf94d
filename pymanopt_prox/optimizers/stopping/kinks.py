"""Looks for a jump of the gradient, before a stall is blamed on a kink."""

import contextlib
from collections.abc import Callable

import numpy as np

from ..._linalg import norm
from ..._numerics import Array, Point
from ..objective import Iterate, Objective
from ..status import BREAKDOWNS, Status, Stop

# The lengths of the long probes, in extents, and their factor to the short.
_LENGTHS, _FACTOR = (1e-8, 1e-6, 1e-4, 1e-2), 100.0
# Over the longer of two probes, a jump grows by less than this factor.
_JUMP_GROWTH = 10.0


def roughness(
    objective: Objective, iterate: Iterate, gradient: Callable[[Point], Array]
) -> Stop:
    """Return the stop for a stall that rounding does not explain.

    A smooth gradient changes in proportion to the length of a probe. Across a
    kink it jumps, by about as much for a short probe as for a long one.
    """
    native, point = objective.native, iterate.point

    def change(length: float) -> float:
        ahead, behind = (native.nearby(point, s) for s in (length, -length))
        return norm(gradient(ahead) - gradient(behind))

    for length in (native.extent(point) or 1.0) * np.array(_LENGTHS):
        with contextlib.suppress(*BREAKDOWNS):
            if change(length) < _JUMP_GROWTH * change(length / _FACTOR):
                return Stop(Status.KINK)
    return Stop(Status.SLOW)
