"""How small a certificate must be.

1. It must be below 1e-7, or less if every gradient of the run was small.
2. It must be small beside what is left at the point itself: the cost, and the
   slope of h. Neither depends on the origin, or on the start.
3. Each variable's part of it must be small in that variable's own unit.

A tolerance that the user gives replaces all three.
"""

import collections
import contextlib
import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._numerics import TOLERANCE, Array, Point, ratio
from ...geometry.base import fixed_generator
from ...geometry.flat import is_flat
from ...geometry.product import factors_of
from ...geometry.variables import Variables
from ..metric import Metric
from ..objective import Iterate, Objective
from ..precision import MEASURABLE
from ..status import BREAKDOWNS
from ..step import Certificate
from .rounding import is_blurred


@dataclass(frozen=True)
class _Parameters:
    """The constants of the default tolerance, for a residual r.

    Attributes:
        ordinary_gradient: If some gradient of the run is ≥ this, the tolerance
            is 1e-7.
        relative_tolerance: Far below, it is this × the largest gradient. For a
            variable whose size is zero, it is this × its first |r|.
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
        max_way: For each variable, |r| ≤ this × its size × its curvature,
            however little it adds to the cost.
        cost_share: The fall that is still to come, ‖r‖² / curvature, is ≤ this
            × |cost|.
        min_gradient_share: Where the cost falls to zero, that stops at ‖r‖ =
            this × the largest gradient.
        slope_share: ‖r‖ ≤ this × the slope of h, if it has any.
        min_slope_share: A slope of h counts as ≥ this × the largest gradient.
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
    max_way: float = 1e-4
    cost_share: float = 1e-10
    min_gradient_share: float = 3e-11
    slope_share: float = 1e-5
    min_slope_share: float = 1e-9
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

    def note_ceiling(self, ceiling: float) -> None:
        """Learn a bound that holds for now, however large gradients were."""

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
        # The largest gradient on the run's own way, without probes.
        self._largest = start.gradient_norm
        self._overall, self._ceiling = TOLERANCE, math.inf
        self._probed_curvature = 0.0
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
            if self._overall <= norm + error and norm < TOLERANCE:
                self._probe_nearby(objective, iterate)

    def note_step(self, certificate: Certificate) -> None:
        if certificate.norm > self._largest:
            self._largest = certificate.norm
        if (step := certificate.step) and self._metric.variables:
            self._secants.append(
                _Secant(certificate.objective, step.origin, step.evaluate())
            )
            fall = self._start.cost - certificate.iterate.cost
            self._energy = max(self._energy, abs(step.slope_change), fall)

    def note_ceiling(self, ceiling: float) -> None:
        self._ceiling = ceiling
        self._set_value(min(self._overall, ceiling))

    def note_scale(self, scale: float) -> None:
        if scale > self._scale:
            old, self._scale = self._scale, scale
            if old < _PARAMETERS.ordinary_gradient:
                self._overall = float(default_tolerance(scale))
                self._set_value(min(self._overall, self._ceiling))

    def _set_value(self, value: float) -> None:
        if value != self.value:
            self.value = self.goal = value

    def least_gain(self, cost: float) -> float:
        """Return a fall of the cost that a converged run must not leave."""
        fall = max(self._energy, self._start.cost - cost)
        floor = _PARAMETERS.min_gradient_share**2 * min(fall, 1.0)
        return max(_PARAMETERS.cost_share * min(fall, abs(cost)), floor)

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
            back = geometry.lift(end, point)
            energy = -geometry.inner(end, gradient, back)
            # Where the cost bends downward, the point is on a plateau.
            if energy > 0:
                self._note_gradient(objective, nearby)
                self._energy = max(self._energy, energy)
                self._probed_curvature = energy / geometry.inner(
                    end, back, back
                )
                self._secants.append(_Secant(objective, nearby, iterate))

    def prepare(self, certificate: Certificate) -> None:
        if not certificate.norm < self._overall:
            return
        self._set_value(self._limit(certificate))
        if self._is_small(certificate):
            self.prepare_for(certificate, self._residual(certificate))
            if (excess := self._largest_excess(certificate)) > 1:
                self.goal = certificate.norm / excess

    def prepare_for(
        self, certificate: Certificate, residual: Array | None
    ) -> None:
        """Find the curvatures that a residual must be held against."""
        variables, point = self._metric.variables, certificate.iterate.point
        if not (variables and residual is not None and residual.any()):
            return
        if self._energy < _PARAMETERS.ordinary_gradient**2:
            self._probe_nearby(certificate.objective, certificate.iterate)
        if not self._secants_suffice(
            variables, variables.norms(residual), point
        ):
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

    def is_met_by(self, remainder: Array, point: Point) -> bool:
        """Judge each variable's part of such a remainder."""
        return self._excess(remainder, point) <= 1

    def is_smooth(self, certificate: Certificate) -> bool:
        """Tell whether a certificate is too small to come from a kink."""
        small = max(TOLERANCE, _PARAMETERS.max_rounding_jump * self._scale)
        return certificate.norm < small

    def _is_small(self, certificate: Certificate) -> bool:
        bound = certificate.norm + certificate.error
        # A gradient that is exactly zero all around has no scale to miss.
        if not (self._scale or certificate.norm):
            return bound < TOLERANCE
        return bound < self._overall and bound < self._limit(certificate)

    def _limit(self, certificate: Certificate) -> float:
        """Return the tolerance at a point, for its cost and slope of h."""
        geometry, iterate = certificate.objective.geometry, certificate.iterate
        step, point, limit = certificate.step, iterate.point, self._overall
        curvature = iterate.curvature or self._probed_curvature
        if step:
            curvature = max(step.curvature or 0.0, 1 / step.step_size)
        if curvature > 0 and certificate.norm:
            allowed = _PARAMETERS.cost_share * abs(iterate.cost) * curvature
            # That is in the metric of the steps.
            unit = ratio(
                certificate.norm, geometry.norm(point, certificate.vector)
            )
            floor = _PARAMETERS.min_gradient_share * self._largest
            limit = min(limit, max(unit * math.sqrt(allowed), floor))
        if step and step.subgradient is not None and self._objective.summands:
            slope = geometry.native_norm(point, step.subgradient)
            if slope > MEASURABLE * certificate.error:
                slope = max(slope, _PARAMETERS.min_slope_share * self._largest)
                limit = min(limit, _PARAMETERS.slope_share * slope)
        floor = MEASURABLE * certificate.error
        if not self._metric.is_adjustable:
            # The paper's steps would take too long to go beyond that.
            floor = max(floor, float(default_tolerance(self._largest)))
        return min(max(limit, floor), self._overall, self._ceiling)

    def _residual(self, certificate: Certificate) -> Array | None:
        if not self._metric.variables:
            return None
        point, vector = certificate.iterate.point, certificate.vector
        return certificate.objective.native_coordinates(point, vector)

    def _largest_excess(self, certificate: Certificate) -> float:
        residual, native = self._residual(certificate), self._objective.native
        excess = (
            0.0
            if residual is None
            else self._excess(residual, certificate.iterate.point)
        )
        if is_flat(native) or len(factors_of(native)) > 1:
            return excess
        return max(excess, self._curved_excess(certificate))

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

    @functools.cached_property
    def _first_slopes(self) -> Array:
        """The size of each variable's gradient at the start."""
        assert self._metric.variables
        start, coordinates = self._start, self._objective.native_coordinates
        return self._metric.variables.norms(
            coordinates(start.point, start.gradient)
        )

    def _alike_limits(self, curvatures: Array, sizes: Array) -> Array:
        """Return each variable's limit, while the metric is the native one."""
        scaled = (
            _PARAMETERS.max_scaled_residual
            * self._unit()
            * np.sqrt(curvatures)
        )
        # The paper's steps would take too long to go further than that.
        share = _PARAMETERS.max_way
        if self._metric.is_adjustable:
            share = _PARAMETERS.relative_tolerance
        own = np.fmax(
            share * self._first_slopes,
            _PARAMETERS.max_way * sizes * curvatures,
        )
        return np.minimum(scaled, np.where(own > 0, own, np.inf))

    def _secants_suffice(
        self, variables: Variables, slopes: Array, point: Point
    ) -> bool:
        """Tell whether lower bounds on the curvatures let a residual pass."""
        bounds, sizes = np.zeros(len(slopes)), variables.sizes(point)
        for secant in (
            () if self._metric.is_rescaled else reversed(self._secants)
        ):
            bounds = np.maximum(bounds, _least_curvatures(variables, secant))
            if _largest_ratio(slopes, self._alike_limits(bounds, sizes)) <= 1:
                return True
        return False

    def _excess(self, residual: Array, point: Point) -> float:
        """Return the largest ratio of a variable's residual to its limit."""
        metric, variables = self._metric, self._metric.variables
        if not (variables and residual.any()):
            return 0.0
        sizes = variables.norms(residual)
        if self._secants_suffice(variables, sizes, point):
            return 0.0
        if not metric.is_rescaled:
            limits = self._alike_limits(
                metric.curvatures, variables.sizes(point)
            )
            return _largest_ratio(sizes, limits)
        roots = self._unit() * np.sqrt(metric.curvatures)
        largest = np.maximum(self._first_slopes, metric.slopes)
        way = _PARAMETERS.max_way * variables.sizes(point) * metric.curvatures
        own = np.fmax(way, _PARAMETERS.min_gradient_share * largest)
        own = np.minimum(own, _PARAMETERS.own_relative_tolerance * largest)
        own[largest == 0] = math.inf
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
