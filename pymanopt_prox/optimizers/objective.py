"""The objective for any metric, and for a smooth part with a structure."""

import contextlib
import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymanopt

from .._numerics import EPSILON, Array, Point, Tangent
from ..geometry import Geometry, geometry_of, identical
from ..geometry.attributes import converts_gradient
from ..geometry.base import fixed_generator
from ..geometry.weighted import native_rounding
from ..problem import ZeroProblem
from ..structure import OutOfTime, Start, has_one_pass, structure_of
from ..terms.base import Term
from ..terms.summands import Summand
from .core import objective as core
from .core.budget import Budget
from .core.objective import Iterate
from .core.status import BREAKDOWNS, Limit, Stop
from .core.step import TELLING, Step
from .operators import Operator
from .precision import Precision
from .stopping.derivatives import check_first_gradient
from .tangent_prox import NoSolution

# A first pass of this many seconds is worth finishing, for the cost.
_MOMENT = 0.1


def native_geometry(smooth: pymanopt.Problem) -> Geometry:
    """Return the geometry of a problem's manifold."""
    structure = structure_of(smooth)
    return structure.geometry if structure else geometry_of(smooth.manifold)


class Objective(core.Objective):
    """Evaluates g in one pass where it can, and checks its derivative.

    Args:
        smooth: g.
        native: The geometry of its manifold.
        operator: Knows h, and how to step.
        budget: Counts the evaluations.
        term: h as it was given, for the choice of a start.
        summands: Those of the operator's h.

    Attributes:
        native: The geometry of the manifold's own metric.
        structure: What g offers beyond its cost and gradient, if anything.
        summands: Those of the operator's h.
        precision: What is known of the rounding of g.
        converts_gradient: Whether the gradient comes from a Euclidean one.
        has_random_start: Whether the start was drawn at random.
    """

    operator: Operator
    geometry: Geometry

    def __init__(
        self,
        smooth: pymanopt.Problem,
        native: Geometry,
        operator: Operator,
        budget: Budget,
        term: Term | None = None,
        summands: Sequence[Summand] = (),
    ) -> None:
        super().__init__(smooth, operator, budget)
        self.native = native
        self.structure = structure_of(smooth)
        self.summands = list(summands)
        self.precision = Precision()
        self.has_random_start = False
        self._term = term
        self.converts_gradient = converts_gradient(smooth)
        self._one_pass = self.structure if has_one_pass(smooth) else None
        self._can_probe = not self._one_pass
        self._offer: Start | None = None

    def using(self, operator: Operator) -> "Objective":
        """Return the same g and counts, in another metric."""
        other = copy.copy(self)
        other.operator, other.geometry = operator, operator.geometry
        return other

    def start(self, initial_point: Point | None) -> Iterate:
        """Evaluate the first point; if time runs out, its cost is NaN."""
        budget = self.budget
        if initial_point is None and self.structure:
            self._offer = self.structure.start(
                self._term, self._first_deadline(), budget.max_cost_evaluations
            )
        if self._offer:
            budget.cost_evaluations += self._offer.passes
            return self._first_iterate(self._offer.point)
        self.has_random_start = initial_point is None
        return super().start(initial_point)

    def _first_deadline(self) -> float:
        return self.budget.start_time + max(self.budget.max_time, _MOMENT)

    def _first_iterate(self, point: Point) -> Iterate:
        feasible = False
        # If there is no way in, the run says so.
        with contextlib.suppress(NoSolution):
            point, feasible = self.operator.enter(point), True
        try:
            start = self._evaluate_start(point, feasible)
        except Stop:
            return Iterate(point, 0.0, math.nan, math.nan)
        finally:
            self._offer = None
        return start

    def _evaluate_start(self, point: Point, feasible: bool) -> Iterate:
        start = self.evaluate(point, feasible=feasible)
        self.precision.note_cost(start)
        if self._one_pass:
            self.differentiate(start)
        else:
            check_first_gradient(self, start)
        return start

    def _pass(self, point: Point) -> Any:
        assert self._one_pass
        offer, budget = self._offer, self.budget
        if offer and offer.evaluation and identical(point, offer.point):
            return offer.evaluation
        is_first = not budget.gradient_evaluations
        try:
            return self._one_pass.evaluate(
                point, self._first_deadline() if is_first else budget.deadline
            )
        except OutOfTime:
            raise Stop(Limit.MAX_TIME) from None

    def evaluate_smooth(self, point: Point) -> Iterate:
        if not self._one_pass:
            return core.Objective.evaluate_smooth(self, point)
        resolution = self.resolution(point)
        self.budget.check()
        self.budget.cost_evaluations += 1
        found = self._pass(point)
        if not -math.inf < (cost := found.cost) < math.inf:
            raise FloatingPointError(f"the cost is {cost}")
        return Iterate(
            point, resolution, cost, cost, None, 0.0, found.curvature, found
        )

    def _number(self, cost: Any) -> float:
        number = super()._number(cost)
        self.precision.note_type(cost)
        return number

    def _derive(self, function: Callable[[Point], Any], point: Point) -> Any:
        self.budget.gradient_evaluations += 1
        gradient = self.call(function, point)
        if self.budget.gradient_evaluations == 1:
            self.precision.note_type(gradient)
        return gradient

    def gradient(self, point: Point, evaluation: Any = None) -> Tangent:
        geometry = self.geometry
        if self._one_pass:
            evaluation = evaluation or self._pass(point)
            self.budget.gradient_evaluations += 1
            return self.tangent(point, evaluation.gradient)
        if not (self.converts_gradient and geometry.mends_gradient):
            return self.tangent(point, self.raw_gradient(point))
        gradient = self._derive(self.smooth.euclidean_gradient, point)
        gradient = geometry.as_point(gradient, "the gradient")
        return geometry.convert_gradient(point, gradient)

    def raw_gradient(self, point: Point) -> Tangent:
        """Return the problem's Riemannian gradient, as it comes."""
        gradient = self._derive(self.smooth.riemannian_gradient, point)
        return self.geometry.as_tangent(gradient, "the gradient")

    def tangent(self, point: Point, gradient: Tangent) -> Tangent:
        """Make a raw gradient a tangent vector of the operator's geometry."""
        geometry = self.geometry
        return geometry.to_tangent(point, geometry.adopt(point, gradient))

    def is_isotropic(self) -> bool:
        """Tell whether g is zero or a sum of distances, without units."""
        return bool(self.structure) or isinstance(self.smooth, ZeroProblem)

    def native_coordinates(self, point: Point, gradient: Tangent) -> Array:
        """Write a gradient as numbers, for the manifold's own metric."""
        released = self.geometry.release(point, gradient)
        return self.native.to_coordinates(point, released)

    def probe(self, point: Point) -> Array:
        """Evaluate the gradient alone, in those coordinates."""
        self.resolution(point)
        gradient = self.native_coordinates(point, self.gradient(point))
        if not np.isfinite(gradient).all():
            raise FloatingPointError("the gradient contains NaN or infinity")
        return gradient

    def curvature_near(
        self, iterate: Iterate, length: float, metric: Geometry | None = None
    ) -> float:
        """Measure how fast the gradient changes in a random direction.

        The result is zero if g is not defined at that distance.
        """
        geometry, point = self.geometry, iterate.point
        metric = metric or geometry
        vector = metric.direction(point, fixed_generator())
        vector = length / (metric.norm(point, vector) or 1.0) * vector
        with contextlib.suppress(*BREAKDOWNS):
            end = geometry.retract(point, vector)
            change = geometry.to_coordinates(end, self.gradient(end))
            change = change - geometry.to_coordinates(point, iterate.gradient)
            change = geometry.from_coordinates(point, change)
            change = geometry.to_tangent(point, change)
            if metric is not geometry:
                change = metric.adopt(point, change)
            if math.isfinite(size := metric.norm(point, change)):
                return size / length
        return 0.0

    def measure(
        self, iterate: Iterate, subgradient: Tangent, step_size: float
    ) -> tuple[float, float]:
        geometry, point = self.geometry, iterate.point
        has_term, coarseness = self.operator.value, self.precision.coarseness
        slope = iterate.gradient_norm
        rounding, error = iterate.resolution, 0.0
        if geometry.changes_metric:
            slope = geometry.native_norm(point, iterate.gradient)
            rounding = native_rounding(geometry, point)
        norm = geometry.native_norm(point, subgradient) if has_term else slope
        if coarseness > 1:
            # The gradient is that of a point rounded to single precision.
            curvature = max(self.precision.curvature, 1 / step_size)
            error = coarseness * (rounding * curvature + EPSILON * slope)
        elif has_term:
            error = rounding / step_size + EPSILON * slope
        if iterate.evaluation:
            resolution = iterate.resolution
            if geometry.changes_metric:
                resolution = self.native.resolution(point)
            error = max(error, iterate.evaluation.gradient_error(resolution))
        return norm, error

    def noise(self, iterate: Iterate, cost: float | None = None) -> float:
        precision, noise = self.precision, super().noise(iterate, cost)
        return precision.coarseness * noise + precision.cost_noise

    def is_noise(self, step: Step, miss: float) -> bool:
        if self.precision.may_be_noise(step, miss):
            # The audit of the step will measure it.
            step.complete()
        return super().is_noise(step, miss)

    def grain(
        self, origin: Iterate, vector: Tangent, length: float, step_size: float
    ) -> float:
        coarseness, resolution = self.precision.coarseness, origin.resolution
        if 0 < length <= TELLING * coarseness * resolution:
            # A short step may move only small coordinates, which round less.
            resolution = self.geometry.rounding(origin.point, vector) / length
        forward = step_size * origin.gradient_norm
        return coarseness * (resolution + EPSILON * forward)

    def audit(self, step: Step) -> None:
        self.precision.audit(step, can_probe=self._can_probe)
