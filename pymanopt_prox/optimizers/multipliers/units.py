"""Keeps the kinks of h from passing for units of the variables.

A penalty has curvature only in the entries that are at a kink or a bound. A
metric fitted to that is wrong as soon as they change. So it is measured as if
every entry were held. That could hide true units, and is done only while g and
each map treat all variables alike.
"""

import dataclasses

import numpy as np

from ..._numerics import Point
from ...geometry.base import fixed_generator
from ..metric import PARAMETERS, Metric
from ..step import Certificate
from .penalties import Penalty, SplitPenalty, State
from .subproblem import Subproblem, augmented

# With so many pullbacks, chance leaves the columns of a map well within the
# spread that counts.
_PROBES = 16


class Units:
    """Chooses the function whose curvature gives the metric of a run.

    Args:
        bare: The subproblem without penalties.
        point: The start.
    """

    def __init__(self, bare: Subproblem, point: Point) -> None:
        self._bare = bare
        self._of_g = Metric(bare, point, is_adjustable=False)
        self._differ = False

    def __call__(self, certificate: Certificate) -> Certificate:
        """Return a certificate of a subproblem as one of that function."""
        subproblem, iterate = certificate.objective, certificate.iterate
        assert isinstance(subproblem, Subproblem)
        pairs = zip(subproblem.penalties, augmented(iterate).states)
        self._differ = (
            self._differ
            or any(_has_uneven_columns(iterate.point, *two) for two in pairs)
            or self._differ_in_g(certificate)
        )
        if self._differ:
            return certificate
        return dataclasses.replace(
            certificate, objective=subproblem.held_at(iterate)
        )

    def _differ_in_g(self, certificate: Certificate) -> bool:
        if self._of_g.variables:
            own = self._bare.begin(augmented(certificate.iterate).smooth)
            self._of_g.measure(
                dataclasses.replace(
                    certificate,
                    objective=self._bare,
                    iterate=own,
                    vector=own.gradient,
                )
            )
        return self._of_g.is_rescaled


def _has_uneven_columns(point: Point, penalty: Penalty, state: State) -> bool:
    """Tell whether a map depends far more on some variables than on others."""
    if not isinstance(penalty, SplitPenalty):
        return False
    geometry, own = penalty.summand.geometry, penalty.summand.own(point)
    generator, values, squares = fixed_generator(), state.values, np.zeros(1)
    for _ in range(_PROBES):
        weights = generator.normal(size=values.shape) * penalty.parameter**0.5
        weights = np.asarray(weights, values.dtype)
        column = geometry.to_coordinates(own, state.pullback(weights))
        squares = squares + column * column
    least = squares.min(where=squares > 0, initial=np.inf)
    return bool(squares.max() > PARAMETERS.max_spread * least)
