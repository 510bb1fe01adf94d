"""How small a certificate must be.

1. It must be below 1e-7, or less if every gradient of the run was small.
2. Each variable's part of it must also be small in that variable's own unit.

A tolerance that the user gives replaces both.
"""

import collections
import contextlib
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._numerics import TOLERANCE, Array, Point, ratio
from ...geometry.base import fixed_generator
from ...geometry.variables import Variables
from ..metric import Metric
from ..objective import Iterate, Objective
from ..status import BREAKDOWNS
from ..step import Certificate
from .rounding import is_blurred


@dataclass(frozen=True)
class _Parameters:
    """The constants of the default tolerance, for a residual r.

    Attributes:
        ordinary_gradient: If some gradient of the run is ≥ this, the tolerance
            is 1e-7.
        relative_tolerance: Far below, it is this × the largest gradient.
        probe_length: A probe for a larger gradient moves each variable by this
            × its size.
        max_scaled_residual: |r| ≤ this × √curvature for each variable, while
            all look alike. On a curved manifold, ‖r‖ ≤ this × curvature.
        min_relative_tolerance: There ‖r‖ need not fall below this × the
            tolerance, however flat the cost.
        max_way_on_plateau: Even then ‖r‖ ≤ this × curvature, unless the
            manifold is compact: a cost may level off toward infinity, where
            both fade alike.
        own_relative_tolerance: In a metric, |r| ≤ this × that variable's
            largest |r|.
        secants: How many steps give lower bounds on the curvatures. They spare
            a well-scaled problem the gradients of a measurement.
        max_rounding_jump: A jump of the gradient < this × the largest one is
            taken for rounding.
    """

    ordinary_gradient: float = 0.1
    relative_tolerance: float = 1e-8
    probe_length: float = 0.1
    max_scaled_residual: float = 3e-6
    min_relative_tolerance: float = 1e-3
    max_way_on_plateau: float = 1e-2
    own_relative_tolerance: float = 1e-6
    secants: int = 6
    max_rounding_jump: float = 1e-10


_PARAMETERS = _Parameters()


class _Secant(NamedTuple):
    """Two iterates with gradients, and the objective that they belong to."""

    objective: Objective
    start: Iterate
    end: Iterate


def default_tolerance(scale: Any) -> Any:
    """Return the tolerance for residuals whose largest sizes are known."""
    share = np.minimum(scale / _PARAMETERS.ordinary_gradient, 1.0)
    least = _PARAMETERS.relative_tolerance * _PARAMETERS.ordinary_gradient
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

    def prepare(self, certificate: Certificate) -> None:
        """Measure whatever ``is_met`` needs to know of a certificate."""

    def is_met(self, certificate: Certificate) -> bool:
        """Judge a certificate as it is."""
        bound = certificate.norm + certificate.error
        return bound < self.goal_at(certificate.iterate)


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
        self._has_probed = objective.knows_its_scale
        self._secants: collections.deque[_Secant] = collections.deque(
            maxlen=_PARAMETERS.secants
        )

    def note(self, certificate: Certificate) -> None:
        objective, iterate = certificate.objective, certificate.iterate
        norm, error, step = (
            certificate.norm,
            certificate.error,
            certificate.step,
        )
        self.note_step(certificate)
        self.note_scale(norm)
        if self._scale < _PARAMETERS.ordinary_gradient:
            self._note_gradient(objective, step.origin if step else iterate)
            if self.value <= norm + error and norm < TOLERANCE:
                self._probe_nearby(objective, iterate)

    def note_step(self, certificate: Certificate) -> None:
        if (step := certificate.step) and self._metric.variables:
            self._secants.append(
                _Secant(certificate.objective, step.origin, step.evaluate())
            )
            fall = self._start.cost - certificate.iterate.cost
            self._energy = max(self._energy, abs(step.slope_change), fall)

    def note_scale(self, scale: float) -> None:
        if scale > self._scale:
            old, self._scale = self._scale, scale
            if old < _PARAMETERS.ordinary_gradient:
                self.value = self.goal = float(default_tolerance(scale))

    def _note_gradient(self, objective: Objective, iterate: Iterate) -> None:
        norm = objective.geometry.native_norm(iterate.point, iterate.gradient)
        if objective.knows_its_scale and iterate.evaluation:
            # It knows what a probe nearby would find.
            way = _PARAMETERS.probe_length * objective.native.extent(
                iterate.point
            )
            norm = max(norm, iterate.evaluation.scale, way * iterate.curvature)
        self.note_scale(norm)

    def _probe_nearby(self, objective: Objective, iterate: Iterate) -> None:
        """Look once for the scale that a start near the solution hides."""
        if self._has_probed:
            return
        self._has_probed, generator = True, fixed_generator()
        geometry, point = objective.geometry, iterate.point
        with contextlib.suppress(*BREAKDOWNS):
            if variables := self._metric.variables:
                lengths = _PARAMETERS.probe_length * variables.sizes(point)
                end = variables.nearby(point, lengths, generator)
            else:
                length = _PARAMETERS.probe_length * geometry.extent(point)
                end = geometry.nearby(point, length, generator)
            nearby = Iterate(end, objective.resolution(end), 0.0, 0.0)
            gradient = objective.differentiate(nearby)
            energy = -geometry.inner(end, gradient, geometry.lift(end, point))
            # Where the cost bends downward, the point is on a plateau.
            if energy > 0:
                self._note_gradient(objective, nearby)
                self._energy = max(self._energy, energy)
                self._secants.append(_Secant(objective, nearby, iterate))

    def prepare(self, certificate: Certificate) -> None:
        if self._is_small(certificate):
            self.prepare_for(certificate, self._residual(certificate))
            if (excess := self._largest_excess(certificate)) > 1:
                self.goal = certificate.norm / excess

    def prepare_for(
        self, certificate: Certificate, residual: Array | None
    ) -> None:
        """Find the curvatures that a residual must be held against."""
        variables = self._metric.variables
        if not (variables and residual is not None and residual.any()):
            return
        if self._energy < _PARAMETERS.ordinary_gradient**2:
            self._probe_nearby(certificate.objective, certificate.iterate)
        if not self._secants_suffice(variables, variables.norms(residual)):
            self._metric.measure(certificate)

    def is_met(self, certificate: Certificate) -> bool:
        return (
            self._is_small(certificate)
            and self._largest_excess(certificate) <= 1
        )

    def is_near(self, remainder: Array, point: Point) -> bool:
        """Tell whether what rounding leaves of a certificate is small."""
        native = self._objective.native
        norm = float(np.linalg.norm(remainder))
        if not native.orthonormal:
            norm = native.norm(
                point, native.from_coordinates(point, remainder)
            )
        return norm <= self.value

    def is_met_by(self, remainder: Array) -> bool:
        """Judge each variable's part of such a remainder."""
        return self._excess(remainder) <= 1

    def is_smooth(self, certificate: Certificate) -> bool:
        """Tell whether a certificate is too small to come from a kink."""
        small = max(TOLERANCE, _PARAMETERS.max_rounding_jump * self._scale)
        return certificate.norm < small

    def _is_small(self, certificate: Certificate) -> bool:
        # A gradient that is exactly zero all around has no scale to miss.
        bound = self.value if self._scale or certificate.norm else TOLERANCE
        return certificate.norm + certificate.error < bound

    def _residual(self, certificate: Certificate) -> Array | None:
        if not self._metric.variables:
            return None
        point, vector = certificate.iterate.point, certificate.vector
        return certificate.objective.native_coordinates(point, vector)

    def _largest_excess(self, certificate: Certificate) -> float:
        if (residual := self._residual(certificate)) is None:
            return self._curved_excess(certificate)
        return self._excess(residual)

    def _curved_excess(self, certificate: Certificate) -> float:
        """Hold the way still to go against the radius of curvature."""
        objective, iterate = certificate.objective, certificate.iterate
        norm, step = certificate.norm, certificate.step
        if objective.is_isotropic or objective.geometry.changes_metric:
            return 0.0
        if is_blurred(objective.native, iterate.point):
            return math.inf
        if not (step and step.curvature):
            return 0.0
        curvature = abs(step.curvature)
        least = _PARAMETERS.min_relative_tolerance * self.value
        if not objective.geometry.compact:
            least = min(least, _PARAMETERS.max_way_on_plateau * curvature)
        return norm / max(_PARAMETERS.max_scaled_residual * curvature, least)

    def _unit(self) -> float:
        """Return the share of their ordinary size that the limits have."""
        return min(
            1.0, math.sqrt(self._energy) / _PARAMETERS.ordinary_gradient
        )

    def _secants_suffice(self, variables: Variables, sizes: Array) -> bool:
        """Tell whether lower bounds on the curvatures let a residual pass."""
        bounds, limit = (
            np.zeros(len(sizes)),
            _PARAMETERS.max_scaled_residual * self._unit(),
        )
        for secant in (
            () if self._metric.is_rescaled else reversed(self._secants)
        ):
            bounds = np.maximum(bounds, _least_curvatures(variables, secant))
            if _largest_ratio(sizes, limit * np.sqrt(bounds)) <= 1:
                return True
        return False

    def _excess(self, residual: Array) -> float:
        """Return the largest ratio of a variable's residual to its limit."""
        metric, variables = self._metric, self._metric.variables
        if not (variables and residual.any()):
            return 0.0
        sizes = variables.norms(residual)
        if self._secants_suffice(variables, sizes):
            return 0.0
        roots = self._unit() * np.sqrt(metric.curvatures)
        if not metric.is_rescaled:
            return _largest_ratio(
                sizes, _PARAMETERS.max_scaled_residual * roots
            )
        start = self._start
        first = self._objective.native_coordinates(start.point, start.gradient)
        largest = np.maximum(variables.norms(first), metric.slopes)
        own = np.where(
            largest > 0, _PARAMETERS.own_relative_tolerance * largest, math.inf
        )
        return _largest_ratio(sizes, np.minimum(TOLERANCE * roots, own))


def _largest_ratio(sizes: Array, limits: Array) -> float:
    return float(np.max(sizes / limits, where=sizes > 0, initial=0.0))


def _least_curvatures(variables: Variables, secant: _Secant) -> Array:
    """Bound the Hessian's diagonal from below, by two known gradients.

    If y = H s for a positive semidefinite H, then yⱼ² ≤ Hⱼⱼ sᵀy by the
    inequality of Cauchy and Schwarz, whatever the units.
    """
    objective, start, end = secant.objective, secant.start, secant.end
    changes = variables.norms(
        objective.native_coordinates(end.point, end.gradient)
        - objective.native_coordinates(start.point, start.gradient)
    )
    energy = float(changes @ variables.way(end.point, start.point))
    return changes * ratio(1.0, energy, 0.0) * changes
