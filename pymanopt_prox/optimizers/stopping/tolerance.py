"""How small a certificate must be.

1. It must be below 1e-7, or less if every gradient of the run was small.
2. Each variable's part of it must also be small in that variable's own unit.

A tolerance that the user gives replaces both.
"""

import collections
import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics import Array, ratio
from ...geometry.base import fixed_generator
from ...geometry.variables import Variables
from ..core.objective import Iterate
from ..core.status import BREAKDOWNS
from ..core.step import Certificate
from ..core.stopping import TOLERANCE
from ..metric import Metric
from ..objective import Objective
from .rounding import beyond_rounding, is_blurred


@dataclass(frozen=True)
class _Parameters:
    """The constants of the default tolerance.

    Attributes:
        ordinary: From this size of a gradient on, the tolerance is 1e-7.
        relative: Far below it, the tolerance is this share of that size.
        nearby: How far, relatively, a probe for a larger gradient goes.
        screen: The tolerance on |r| / √curvature of a variable, while all
            variables look alike. The curvature is then a lower bound.
        flattest: On a curved manifold it bounds |r| / curvature, down to this
            share of the tolerance.
        plateau: Even then the ratio must be below this, since a cost may level
            off toward infinity, where both fade alike.
        own_share: In a metric, an entry must also fall to this share of its
            own largest size.
        secants: How many steps give lower bounds on the curvatures. They
            spare a well-scaled problem the gradients of a measurement.
        quantum: Below this share of the largest gradient, a jump of the
            gradient is taken for rounding.
    """

    ordinary: float = 0.1
    relative: float = 1e-8
    nearby: float = 0.1
    screen: float = 3e-6
    flattest: float = 1e-3
    plateau: float = 1e-2
    own_share: float = 1e-6
    secants: int = 6
    quantum: float = 1e-10


_PARAMETERS = _Parameters()
# Two iterates with gradients, and the objective that they belong to.
_Secant = tuple[Objective, Iterate, Iterate]


def default_tolerance(scale: Any) -> Any:
    """Return the tolerance for residuals whose largest sizes are known."""
    share = np.minimum(scale / _PARAMETERS.ordinary, 1.0)
    least = _PARAMETERS.relative * _PARAMETERS.ordinary
    return np.maximum(TOLERANCE * share * share, least * share)


class Tolerance:
    """An absolute tolerance, which learns nothing and excuses nothing.

    Attributes:
        value: The bound on a certificate, with its error.
        goal: The certificate that is likely to pass.
    """

    def __init__(self, value: float) -> None:
        self.value = self.goal = value

    def goal_at(self, iterate: Iterate) -> float:
        """Return the certificate that is likely to pass at an iterate."""
        return self.goal

    def note(self, certificate: Certificate) -> None:
        """Learn from a certificate of the problem itself."""

    def note_step(self, certificate: Certificate) -> None:
        """Learn only from its step, as for one of a subproblem."""

    def note_scale(self, scale: float) -> None:
        """Learn the size of a gradient, or of a part of one."""

    def is_met(self, certificate: Certificate) -> bool:
        """Judge a certificate as it is."""
        bound = certificate.norm + certificate.error
        return bound < self.goal_at(certificate.iterate)

    def is_met_to_rounding(self, certificate: Certificate) -> bool:
        """Judge what the rounding measured there leaves of a certificate."""
        return False


class DefaultTolerance(Tolerance):
    """Tightens 1e-7 for a problem or a variable in small units.

    Args:
        objective: Evaluates the problem.
        start: The first iterate.
        metric: Measures the curvature along each variable.
    """

    def __init__(
        self, objective: Objective, start: Iterate, metric: Metric
    ) -> None:
        super().__init__(TOLERANCE)
        self._objective, self._start, self._metric = objective, start, metric
        # The largest gradient and the largest change of the cost so far.
        self._scale = self._energy = 0.0
        self._has_probed = bool(objective.structure)
        self._secants: collections.deque[_Secant] = collections.deque(
            maxlen=_PARAMETERS.secants
        )

    def note(self, certificate: Certificate) -> None:
        objective, iterate, _, norm, error, step = certificate
        self.note_step(certificate)
        self.note_scale(norm)
        if self._scale < _PARAMETERS.ordinary:
            self._note_gradient(objective, step.origin if step else iterate)
            if self.value <= norm + error and norm < TOLERANCE:
                self._probe_nearby(objective, iterate)

    def note_step(self, certificate: Certificate) -> None:
        objective, iterate, _, _, _, step = certificate
        if step and self._metric.variables:
            self._secants.append((objective, step.origin, step.evaluate()))
            fall = self._start.cost - iterate.cost
            self._energy = max(self._energy, abs(step.bend), fall)

    def note_scale(self, scale: float) -> None:
        if scale > self._scale:
            old, self._scale = self._scale, scale
            if old < _PARAMETERS.ordinary:
                self.value = self.goal = float(default_tolerance(scale))

    def _note_gradient(self, objective: Objective, iterate: Iterate) -> None:
        norm = objective.geometry.native_norm(iterate.point, iterate.gradient)
        if objective.structure and iterate.evaluation:
            # It knows what a probe nearby would find.
            way = _PARAMETERS.nearby * objective.native.extent(iterate.point)
            norm = max(norm, iterate.evaluation.scale, way * iterate.curvature)
        self.note_scale(norm)

    def _probe_nearby(self, objective: Objective, iterate: Iterate) -> None:
        """Look once for the scale that a start near the solution hides."""
        if self._has_probed:
            return
        self._has_probed, generator = True, fixed_generator()
        geometry, point = objective.geometry, iterate.point
        if variables := self._metric.variables:
            vector = variables.direction(
                point, variables.sizes(point), generator
            )
            vector = geometry.receive(point, vector)
        else:
            vector = geometry.direction(point, generator)
            vector = geometry.extent(point) * vector
        with contextlib.suppress(*BREAKDOWNS):
            end = geometry.retract(point, _PARAMETERS.nearby * vector)
            nearby = Iterate(end, objective.resolution(end), 0.0, 0.0)
            gradient = objective.differentiate(nearby)
            energy = -geometry.inner(end, gradient, geometry.lift(end, point))
            # Where the cost bends downward, the point is on a plateau.
            if energy > 0:
                self._note_gradient(objective, nearby)
                self._energy = max(self._energy, energy)
                self._secants.append((objective, nearby, iterate))

    def is_met(self, certificate: Certificate) -> bool:
        objective, iterate, vector, norm, error, _ = certificate
        # A gradient that is exactly zero all around has no scale to miss.
        bound = self.value if self._scale or norm else TOLERANCE
        if not norm + error < bound:
            return False
        if self._metric.variables:
            residual = objective.native_coordinates(iterate.point, vector)
            excess = self._excess(certificate, residual)
        else:
            excess = self._curved_excess(certificate)
        if excess > 1:
            self.goal = norm / excess
        return excess <= 1

    def is_met_to_rounding(self, certificate: Certificate) -> bool:
        native, point = self._objective.native, certificate.iterate.point
        small = max(TOLERANCE, _PARAMETERS.quantum * self._scale)
        remainder = beyond_rounding(
            certificate, self.value, is_small=certificate.norm < small
        )
        if remainder is None:
            return False
        norm = float(np.linalg.norm(remainder))
        if not native.orthonormal:
            vector = native.from_coordinates(point, remainder)
            norm = native.norm(point, vector)
        return norm <= self.value and self._excess(certificate, remainder) <= 1

    def _curved_excess(self, certificate: Certificate) -> float:
        """Hold the way still to go against the radius of curvature."""
        objective, iterate, _, norm, _, step = certificate
        if objective.is_isotropic() or objective.geometry.changes_metric:
            return 0.0
        if is_blurred(objective.native, iterate.point):
            return math.inf
        if not (step and step.curvature):
            return 0.0
        curvature = abs(step.curvature)
        least = _PARAMETERS.flattest * self.value
        if not objective.geometry.compact:
            least = min(least, _PARAMETERS.plateau * curvature)
        return norm / max(_PARAMETERS.screen * curvature, least)

    def _excess(self, certificate: Certificate, residual: Array) -> float:
        """Return the largest ratio of a variable's residual to its limit."""
        metric, variables = self._metric, self._metric.variables
        if not (variables and residual.any()):
            return 0.0
        sizes = variables.norms(residual)

        def excess(limits: Array) -> float:
            return float(np.max(sizes / limits, where=sizes > 0, initial=0.0))

        if self._energy < _PARAMETERS.ordinary**2:
            self._probe_nearby(certificate.objective, certificate.iterate)
        unit = min(1.0, math.sqrt(self._energy) / _PARAMETERS.ordinary)
        bounds = np.zeros(len(sizes))
        for secant in () if metric.is_rescaled else reversed(self._secants):
            bounds = np.maximum(bounds, _least_curvatures(variables, *secant))
            if excess(_PARAMETERS.screen * unit * np.sqrt(bounds)) <= 1:
                return 0.0
        metric.update(certificate)
        roots = unit * np.sqrt(metric.curvatures)
        if not metric.is_rescaled:
            return excess(_PARAMETERS.screen * roots)
        start = self._start
        first = self._objective.native_coordinates(start.point, start.gradient)
        largest = np.maximum(variables.norms(first), metric.slopes)
        own = np.where(largest > 0, _PARAMETERS.own_share * largest, math.inf)
        return excess(np.minimum(TOLERANCE * roots, own))


def _least_curvatures(
    variables: Variables, objective: Objective, start: Iterate, end: Iterate
) -> Array:
    """Bound the Hessian's diagonal from below, by two known gradients.

    If y = H s for a positive semidefinite H, then yⱼ² ≤ Hⱼⱼ sᵀy by the
    inequality of Cauchy and Schwarz, whatever the units.
    """
    changes = variables.norms(
        objective.native_coordinates(end.point, end.gradient)
        - objective.native_coordinates(start.point, start.gradient)
    )
    energy = float(changes @ variables.way(end.point, start.point))
    return changes * ratio(1.0, energy, 0.0) * changes


def tolerance_for(
    given: float | None, objective: Objective, start: Iterate, metric: Metric
) -> Tolerance:
    """Return the user's tolerance, or else the default."""
    if given is None:
        return DefaultTolerance(objective, start, metric)
    return Tolerance(given)
