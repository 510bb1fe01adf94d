"""The stopping rule of every optimizer that has a certificate.

1. The certificate must be below 1e-7, or less if every gradient of the run
   was small.
2. Each variable's part of it must also be small in that variable's own unit.
3. Where progress stops above that, the rounding of the gradient is measured,
   and only what it does not explain counts.

A tolerance that the user gives replaces all three.
"""

import collections
import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics import EPSILON, Array, Point
from ...geometry.base import fixed_generator
from ..core import stopping as core
from ..core.objective import Iterate
from ..core.status import BREAKDOWNS, Converged, Stop
from ..core.step import Certificate
from ..core.stopping import TOLERANCE
from ..metric import Metric
from ..objective import Objective
from . import boundary
from .messages import Diagnosis
from .rounding import beyond_rounding
from .stalls import StallTest


@dataclass(frozen=True)
class _Parameters:
    """The constants of the rule.

    Attributes:
        ordinary: From this size of a gradient on, the tolerance is 1e-7.
        relative: Far below it, the tolerance is this share of that size.
        nearby: How far, relatively, a probe for a larger gradient goes.
        screen: The tolerance on |r| / √curvature of a variable, while all
            variables look alike. The curvature is then a lower bound.
        flattest: On a curved manifold it bounds |r| / curvature, down to this
            share of the tolerance.
        own_share: In a metric, an entry must also fall to this share of its
            own largest size.
        history: How many iterates give lower bounds on the curvatures.
        near_rounding: Rounding is measured within this factor of an estimate.
        quantum: Below this share of the largest gradient, a jump of the
            gradient is taken for rounding.
        coarsest: On a curved manifold, rounding that moves the point further
            than this excuses nothing.
    """

    ordinary: float = 0.1
    relative: float = 1e-8
    nearby: float = 0.1
    screen: float = 3e-6
    flattest: float = 1e-3
    own_share: float = 1e-6
    history: int = 8
    near_rounding: float = 4.0
    quantum: float = 1e-10
    coarsest: float = 1e-6


_PARAMETERS = _Parameters()


def default_tolerance(scale: Any) -> Any:
    """Return the tolerance for residuals whose largest sizes are known."""
    share = np.minimum(scale / _PARAMETERS.ordinary, 1.0)
    least = _PARAMETERS.relative * _PARAMETERS.ordinary
    return np.maximum(TOLERANCE * share * share, least * share)


class StoppingRule(core.StoppingRule):
    """Judges the certificates of one run.

    Args:
        objective: Evaluates the problem.
        start: The first iterate.
        given: The user's tolerance, if any.
        metric: Knows the curvature along each variable.
        is_patient: Whether idle steps are to be expected.
        scale: The first size of a gradient, if not that at the start.
        tests_boundary: Whether a verdict needs a trial step inward.

    Attributes:
        goal: The certificate at which the next verdict is likely to be good.
        better_point: A point to go on from, if the last certificate was small
            only because its iterate is near the manifold's boundary.
    """

    def __init__(
        self,
        objective: Objective,
        start: Iterate,
        given: float | None,
        metric: Metric | None = None,
        *,
        is_patient: bool = False,
        scale: float | None = None,
        tests_boundary: bool = True,
    ) -> None:
        super().__init__(TOLERANCE if given is None else given)
        self.goal = self.tolerance
        self.better_point: Iterate | None = None
        self._is_given = given is not None
        self._metric = metric
        self._native = objective.native
        self._start = start
        self._stalls = StallTest(start, objective.native, is_patient)
        self._has_boundary = (
            tests_boundary
            and not objective.structure
            and boundary.has_boundary(objective.native)
        )
        self._is_curved = given is None and not objective.is_isotropic()
        self._scale = self._energy = 0.0
        self._has_probed = bool(objective.structure)
        self._unexplained = math.inf
        self._first = objective, start
        self._history = collections.deque([self._first], _PARAMETERS.history)
        if scale is None and start.gradient is not None and given is None:
            self._note_gradient(objective, start)

    def restart(
        self, objective: Objective, start: Iterate, metric: Metric
    ) -> None:
        """Go on with another objective, whose scale is the same."""
        self._history.clear()
        self._history.append((objective, start))
        self._metric, self._unexplained = metric, math.inf

    def verdict(self, certificate: Certificate) -> Stop | None:
        self.better_point = None
        self.note(certificate)
        stop = self.convergence(certificate)
        if stop or self.better_point:
            return stop
        stall = self._stalls.check(certificate)
        if stall and stall.status in (
            Diagnosis.UNBOUNDED,
            Diagnosis.DIVERGENCE,
        ):
            return stall
        if stall or self._may_be_rounding(certificate):
            stop = self.convergence_to_rounding(certificate)
        if stop or self.better_point or not stall:
            return stop
        if self._metric and self._metric.improves(certificate):
            self._stalls.reset()
            return None
        return self.at_boundary(certificate.iterate) or stall

    def note(
        self, certificate: Certificate, *, is_inner: bool = False
    ) -> None:
        """Learn the problem's scale from a certificate.

        One from an inner run has the size of a penalty, which says nothing.
        """
        objective, iterate, _, norm, _, step = certificate
        if self._is_given:
            return
        if self._metric and self._metric.variables and step:
            assert isinstance(objective, Objective)
            if step.origin is not self._history[-1][1]:
                self._history.append((objective, step.origin))
            self._history.append((objective, iterate))
            fall = self._start.cost - iterate.cost
            self._energy = max(self._energy, abs(step.bend), fall)
        if is_inner:
            return
        if norm > self._scale:
            self.note_scale(norm)
        if self._scale < _PARAMETERS.ordinary:
            assert isinstance(objective, Objective)
            self._note_gradient(objective, iterate)
            if (
                not self._has_probed
                and self.tolerance <= norm + certificate.error
            ):
                if norm < TOLERANCE:
                    self._probe_nearby(objective, iterate)

    def note_scale(self, scale: float) -> None:
        """Take note of the size of a gradient, or of a part of one."""
        if scale > self._scale and not self._is_given:
            old, self._scale = self._scale, scale
            if old < _PARAMETERS.ordinary:
                self.tolerance = self.goal = float(default_tolerance(scale))

    def _note_gradient(self, objective: Objective, iterate: Iterate) -> None:
        norm = objective.geometry.native_norm(iterate.point, iterate.gradient)
        if objective.structure and iterate.evaluation:
            # It knows what a probe nearby would find.
            nearby = _PARAMETERS.nearby * self._native.extent(iterate.point)
            norm = max(
                norm, iterate.evaluation.scale, nearby * iterate.curvature
            )
        self.note_scale(norm)

    def _probe_nearby(self, objective: Objective, iterate: Iterate) -> None:
        """Look for the scale that a start near the solution does not show."""
        self._has_probed = True
        geometry, point = objective.geometry, iterate.point
        vector = geometry.direction(point, fixed_generator())
        vector = geometry.extent(point) * vector
        if self._metric and self._metric.variables:
            vector = self._metric.variables.relative_direction(point)
            vector = geometry.receive(point, vector)
        with contextlib.suppress(*BREAKDOWNS):
            end = geometry.retract(point, _PARAMETERS.nearby * vector)
            nearby = Iterate(
                end, objective.resolution(end), math.nan, math.nan
            )
            gradient = objective.differentiate(nearby)
            energy = -geometry.inner(end, gradient, geometry.lift(end, point))
            # Where the cost bends downward, the point is on a plateau.
            if energy > 0:
                self._note_gradient(objective, nearby)
                self._energy = max(self._energy, energy)
                self._history.extend(
                    [(objective, nearby), (objective, iterate)]
                )

    def convergence(self, certificate: Certificate) -> Stop | None:
        """Judge a certificate as it is."""
        bound = certificate.norm + certificate.error
        # A gradient that is exactly zero all around has no scale to miss.
        is_flat = not (self._is_given or self._scale or certificate.norm)
        if not (bound < self.tolerance or (is_flat and bound < TOLERANCE)):
            return None
        objective, iterate = certificate.objective, certificate.iterate
        if self._metric and self._metric.variables and not self._is_given:
            assert isinstance(objective, Objective)
            residual, gradient = (
                abs(objective.native_coordinates(iterate.point, vector))
                for vector in (certificate.vector, iterate.gradient)
            )
            # The sum of two gradients is no better than its parts.
            residual = np.maximum(residual - 4 * EPSILON * gradient, 0)
            if (excess := self._excess(certificate, residual)) > 1:
                self.goal = certificate.norm / excess
                return None
        elif self._is_curved and (step := certificate.step) and step.curvature:
            # The unit of a curved manifold is its radius of curvature.
            limit = _PARAMETERS.screen * abs(step.curvature)
            limit = max(limit, _PARAMETERS.flattest * self.tolerance)
            if (
                not objective.geometry.changes_metric
                and certificate.norm > limit
            ):
                self.goal = limit
                return None
        return self._unless_boundary(certificate, Converged.GRADIENT_NORM)

    def convergence_to_rounding(self, certificate: Certificate) -> Stop | None:
        """Judge what the rounding measured at a certificate leaves of it."""
        native, point = self._native, certificate.iterate.point
        if self._is_given or (
            self._has_boundary and boundary.is_blurred(native, point)
        ):
            return None
        self._unexplained = certificate.norm + certificate.error
        if native.resolution(point) > _PARAMETERS.coarsest * native.extent(
            point
        ):
            return None
        small = max(TOLERANCE, _PARAMETERS.quantum * self._scale)
        remainder = beyond_rounding(
            certificate, self.tolerance, is_small=certificate.norm < small
        )
        if remainder is None:
            return None
        norm = float(np.linalg.norm(remainder))
        if not native.orthonormal:
            norm = native.norm(
                point, native.from_coordinates(point, remainder)
            )
        if norm > self.tolerance or self._excess(certificate, remainder) > 1:
            return None
        return self._unless_boundary(certificate, Converged.TO_ROUNDING)

    def _may_be_rounding(self, certificate: Certificate) -> bool:
        """Tell by an estimate whether rounding is worth measuring."""
        objective, iterate, _, norm, error, step = certificate
        if self._is_given or norm + error >= self._unexplained / 2:
            return False
        if step is not None and step.negligible:
            return True
        curvature = max(iterate.curvature, step and step.curvature or 0.0)
        noise = objective.precision.coarseness * curvature * iterate.resolution
        factor = _PARAMETERS.near_rounding
        return (
            norm <= factor * error or iterate.gradient_norm <= factor * noise
        )

    def _excess(self, certificate: Certificate, residual: Array) -> float:
        """Return the largest ratio of a variable's residual to its limit."""
        metric = self._metric
        if not (metric and metric.variables and residual.any()):
            return 0.0
        sizes = metric.variables.norms(residual)

        def excess(limits: Array) -> float:
            return float(np.max(sizes / limits, where=sizes > 0, initial=0.0))

        is_small = self._energy < _PARAMETERS.ordinary**2
        if is_small and not self._has_probed:
            self._probe_nearby(*self._history[-1])
        unit = min(1.0, math.sqrt(self._energy) / _PARAMETERS.ordinary)
        if not metric.is_rescaled:
            bounds = np.zeros(len(sizes))
            for later, earlier in itertools.pairwise(reversed(self._history)):
                found = metric.variables.least_curvatures(*later, *earlier)
                bounds = np.maximum(bounds, found)
                if excess(_PARAMETERS.screen * unit * np.sqrt(bounds)) <= 1:
                    return 0.0
        metric.update(certificate)
        roots = unit * np.sqrt(metric.curvatures)
        if not metric.is_rescaled:
            return excess(_PARAMETERS.screen * roots)
        objective, start = self._first
        first = objective.native_coordinates(start.point, start.gradient)
        largest = np.maximum(metric.variables.norms(first), metric.slopes)
        limits = np.minimum(TOLERANCE * roots, _PARAMETERS.own_share * largest)
        return excess(np.where(largest > 0, limits, TOLERANCE * roots))

    def _unless_boundary(
        self, certificate: Certificate, status: Converged
    ) -> Stop | None:
        if not self._has_boundary:
            return Stop(status)
        gain = max(self.tolerance, certificate.norm)
        found = boundary.step_inward(certificate, self._native, gain)
        if found is None:
            return Stop(status)
        if self._metric and self._metric.is_adjustable:
            self.better_point = found
            self._stalls.reset()
            return None
        return self.at_boundary(certificate.iterate, is_sure=True)

    def is_unbounded(
        self, evaluate: Callable[[Point], Iterate], iterate: Iterate
    ) -> bool:
        """Tell whether a cost falls forever on a ray from the start."""
        start = dataclasses.replace(self._start, cost=math.inf)
        return self._stalls.falls_forever(evaluate, start, iterate)

    def at_boundary(
        self, iterate: Iterate, *, is_sure: bool = False
    ) -> Stop | None:
        """Name the boundary, if a run that cannot go on is near it."""
        if not self._has_boundary:
            return None
        return boundary.boundary_stop(
            self._native, self._start.point, iterate.point, is_sure=is_sure
        )
