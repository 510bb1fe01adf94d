"""The optimality conditions, and how closely they must hold."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..running.gauge import Scale
from ..running.tolerance import ORDINARY, wanted_for
from .penalties import Penalty, State

# Where 1e-7 is too near rounding, the tolerance is a share of the scale. The
# stiff penalties leave more rounding in a gradient than there is in a gap.
_FINEST_FORCE, _FINEST_GAP = 1e-11, 5e-14


class Limits(NamedTuple):
    """The tolerances on the three conditions.

    Attributes:
        given: The user's tolerance, which holds for all of them.
        force: The size of a large gradient.
        length: The extent of the point.
    """

    given: float | None
    force: float
    length: float

    def stationarity(self) -> float:
        """Return the tolerance on the gradient of the Lagrangian."""
        if self.given is not None:
            return self.given
        if self.force > 1e6:
            return _FINEST_FORCE * self.force
        return wanted_for(Scale(0.0, self.force or 1.0, 0.0, 0.0))

    def feasibility(self, slopes: Any) -> Any:
        """Return the tolerance on each entry of a map with these slopes."""
        if self.given is not None:
            return self.given
        sizes = self.length * slopes
        usual = ORDINARY * np.minimum(3 * sizes, 1.0)
        return np.maximum(usual, _FINEST_GAP * sizes)

    def complementarity(self) -> float:
        """Return the tolerance on a multiplier times its gap."""
        if self.given is not None:
            return self.given
        work = self.force * self.length
        if self.force > 1e6:
            return _FINEST_FORCE * work
        return max(ORDINARY * min(work or 1.0, 1.0), _FINEST_GAP * work)


class Gap(NamedTuple):
    """How far the conditions of one penalty are from holding.

    Attributes:
        residual: The larger of ‖c - z‖, where the multiplier is a subgradient
            at z, and the largest product of a multiplier with its gap.
        tolerance: The largest tolerance on these.
        excess: The largest ratio of one of them to its tolerance.
        distance: About how far the point would have to move to close the gap.
    """

    residual: float
    tolerance: float
    excess: float
    distance: float


def force_of(penalty: Penalty, state: State) -> float:
    """Return about how hard a multiplier pulls, if its entries add up."""
    return float(np.linalg.norm(penalty.sizes(state) * penalty.slopes))


def gap_of(penalty: Penalty, state: State, limits: Limits) -> Gap:
    """Measure the conditions of a penalty."""
    gaps = abs(state.gap)
    work = float(np.max(gaps * penalty.sizes(state), initial=0.0))
    allowed = limits.feasibility(penalty.slopes)
    ratios = np.where(gaps, gaps / allowed, 0.0)
    return Gap(
        max(float(np.linalg.norm(gaps)), work),
        max(float(np.max(allowed)), limits.complementarity()),
        max(
            float(np.linalg.norm(ratios)),
            excess(work, limits.complementarity()),
        ),
        float(np.linalg.norm(gaps / penalty.slopes)),
    )


def excess(residual: float, tolerance: float) -> float:
    """Return the ratio of a residual to its tolerance, which may be zero."""
    return residual / tolerance if tolerance else math.inf
