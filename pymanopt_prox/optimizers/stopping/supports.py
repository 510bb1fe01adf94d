"""Looks for a better support, where h bounds the number of entries.

Every support has a stationary point. A step that is long enough exchanges the
entry that is cheapest to drop for the one that gains most, as in hard
thresholding pursuit (Foucart, 2011). In the metric of the measured curvatures,
that choice does not depend on any unit.
"""

import contextlib

import numpy as np

from ..._numerics import Point
from ...geometry import arrays_of
from ...geometry.flat import is_flat
from ...terms.summands import Summand
from ..objective import Iterate
from ..operators import Operator
from ..status import BREAKDOWNS
from ..step import Certificate

# The step sizes to try, where 1 is Newton's step for each entry by itself.
_STEP_SIZES = 2.0 ** np.arange(9)
# The steps of size 1 that let the entries of a new support settle.
_SETTLING_STEPS = 3


def picks_support(summand: Summand) -> bool:
    """Tell whether a summand is such a bound on flat space."""
    convex = summand.convex
    return bool(convex and convex.is_set and not convex.is_convex) and is_flat(
        summand.geometry
    )


def better_support(
    certificate: Certificate, operator: Operator
) -> Iterate | None:
    """Return a point on another support that costs less, if one is found."""
    original, start = certificate.objective, certificate.iterate
    objective = original.using(operator)

    def step(origin: Iterate, step_size: float) -> Point:
        gradient = original.differentiate(origin)
        gradient = original.geometry.gradient_to_native(origin.point, gradient)
        gradient = objective.tangent(origin.point, gradient)
        return operator(origin.point, gradient, step_size).point

    seen, ceiling = {_support(start.point)}, start.cost - original.noise(start)
    for step_size in _STEP_SIZES:
        with contextlib.suppress(*BREAKDOWNS):
            point = step(start, step_size)
            if _support(point) in seen:
                continue
            seen.add(_support(point))
            for _ in range(1 + _SETTLING_STEPS):
                trial = original.evaluate(point)
                point = step(trial, 1.0)
                if trial.cost < ceiling and _support(trial.point) != _support(
                    start.point
                ):
                    return trial
    return None


def _support(point: Point) -> bytes:
    return b"".join((array != 0).tobytes() for array in arrays_of(point))
