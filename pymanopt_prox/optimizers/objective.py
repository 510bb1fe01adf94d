"""Counted, checked evaluations of g + h during one run."""

import contextlib
import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymanopt

from .._containers import in_single
from .._numerics import EPSILON, Array, Point, Tangent
from .._warnings import warn
from ..geometry import Geometry, geometry_of
from ..geometry.attributes import converts_gradient
from ..geometry.lookup import has_own_retraction
from ..geometry.product import factors_of
from ..geometry.weighted import native_rounding
from ..problem import ZeroProblem
from ..structure import Evaluation, OutOfTime, has_one_pass, structure_of
from ..terms.summands import Summand
from .budget import Budget
from .operators import Operator
from .precision import MEASURABLE, Precision
from .status import BREAKDOWNS, Halt, Status, Stop, raise_as_breakdown

# A cost is taken to be good to this many rounding errors of its parts.
_COST_ULPS = 16
# Up to this share of a complex cost, its imaginary part is rounding.
_IMAGINARY = 1e-8
# A sum in another order, as on a GPU, changes a gradient by far less.
_RANDOM_SHARE = 1e-3


@dataclass(slots=True, eq=False)
class Iterate:
    """A point with its cost, and perhaps its gradient.

    Attributes:
        point: The point.
        resolution: How far rounding moves it.
        smooth_cost: g.
        cost: g + h.
        gradient: The gradient of g, once ``Objective.differentiate`` ran.
        gradient_norm: Its norm.
        curvature: An estimate of the second derivative of g, or zero.
        evaluation: Whatever else the evaluation of g has found.
    """

    point: Point
    resolution: float
    smooth_cost: float
    cost: float
    gradient: Tangent = None
    gradient_norm: float = 0.0
    curvature: float = 0.0
    evaluation: Evaluation | None = None


def native_geometry(smooth: pymanopt.Problem, has_prox: bool) -> Geometry:
    """Return the geometry of a problem's manifold, for a run to step in."""
    structure = structure_of(smooth)
    geometry = (
        structure.geometry if structure else geometry_of(smooth.manifold)
    )
    for factor in factors_of(geometry):
        if not has_own_retraction(manifold := factor.manifold):
            continue
        if structure or has_prox:
            warn(
                f"The 'retraction' of {type(manifold).__name__} is ignored: "
                "proxes and distances need true geodesics"
            )
        else:
            vars(factor)["retract"] = manifold.retraction
    return geometry


class Objective:
    """The only caller of the user's cost and gradient.

    Args:
        smooth: g.
        native: The geometry of its manifold, with the manifold's own metric.
        operator: Knows h, and how to step.
        budget: Counts the evaluations.
        summands: Those of the operator's h.
        concave: Smooth parts of h, which count as parts of g.

    Attributes:
        geometry: That of the operator.
        structure: What g offers beyond its cost and gradient, if anything.
        one_pass: The same, if it gives cost and gradient together.
        precision: What is known of the rounding of g.
        converts_gradient: Whether the gradient comes from a Euclidean one.
        may_be_wrong: Whether the gradient is the user's, and worth a test.
        is_coercive: Whether g is known to grow with the distance.
        knows_its_scale: Whether a pass tells how large g's gradients can be.
        is_isotropic: Whether all variables are known to have one unit.
    """

    def __init__(
        self,
        smooth: pymanopt.Problem,
        native: Geometry,
        operator: Operator,
        budget: Budget,
        summands: Sequence[Summand] = (),
        concave: Sequence[Summand] = (),
    ) -> None:
        self.smooth = smooth
        self.native = native
        self.operator = operator
        self.geometry = operator.geometry
        self.budget = budget
        self.summands = list(summands)
        self.concave = concave
        self.structure = structure = structure_of(smooth)
        self.one_pass = structure if has_one_pass(smooth) else None
        self.precision = Precision()
        self.converts_gradient = converts_gradient(smooth)
        self.may_be_wrong = not self.one_pass
        # Every structure is a sum of distances.
        self.is_coercive = self.knows_its_scale = bool(structure)
        self.is_isotropic = bool(structure) or isinstance(smooth, ZeroProblem)
        self._cost = smooth.cost

    def using(self, operator: Operator) -> "Objective":
        """Return the same g and counts, in another metric."""
        other = copy.copy(self)
        other.operator, other.geometry = operator, operator.geometry
        return other

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function that may be the user's, and may refuse a point."""
        try:
            return function(*arguments)
        except Exception as error:
            raise_as_breakdown(error)
            raise

    def evaluate(self, point: Point, *, feasible: bool = True) -> Iterate:
        """Evaluate g and h, which must be finite if ``feasible``."""
        return self.with_term(self.evaluate_smooth(point), feasible)

    def with_term(self, iterate: Iterate, feasible: bool) -> Iterate:
        """Add h to an iterate of g alone."""
        if self.operator.value:
            value = self.call(self.operator.value, iterate.point)
            if not (math.isfinite(value) or (value > 0 and not feasible)):
                raise FloatingPointError(f"the nonsmooth term is {value}")
            iterate.cost += value
        return iterate

    def resolution(self, point: Point) -> float:
        """Return the resolution of a point that double precision can hold."""
        resolution = self.geometry.resolution(point)
        if not resolution < math.inf:
            raise FloatingPointError("the point is out of range")
        return resolution

    def evaluate_smooth(self, point: Point) -> Iterate:
        """Evaluate g alone, at a point that may be outside the domain of h."""
        resolution = self.resolution(point)
        self.budget.check()
        self.budget.cost_evaluations += 1
        if self.one_pass:
            return self.from_pass(point, self._pass(point), resolution)
        given = in_single(point) if self.precision.takes_single else point
        cost = self.call(self._cost, given)
        cost = float(cost) if isinstance(cost, float) else self._number(cost)
        for part in self.concave:
            cost += part.value(part.own(point))
        if not -math.inf < cost < math.inf:
            raise FloatingPointError(f"the cost is {cost}")
        return Iterate(point, resolution, cost, cost)

    def from_pass(
        self, point: Point, found: Evaluation, resolution: float
    ) -> Iterate:
        """Return the iterate of g that a pass has found."""
        cost = found.cost
        for part in self.concave:
            cost += part.value(part.own(point))
        if not -math.inf < cost < math.inf:
            raise FloatingPointError(f"the cost is {cost}")
        return Iterate(
            point, resolution, cost, cost, None, 0.0, found.curvature, found
        )

    def _pass(self, point: Point) -> Evaluation:
        assert self.one_pass
        budget = self.budget
        is_first = not budget.gradient_evaluations
        try:
            return self.one_pass.evaluate(
                point, budget.first_deadline if is_first else budget.deadline
            )
        except OutOfTime:
            raise Halt(Stop(Status.MAX_TIME)) from None

    def _number(self, cost: Any) -> float:
        value = np.asarray(cost)
        if value.size != 1 or value.dtype.kind not in "iufc":
            raise TypeError(f"'cost' must return a number, got {value!r}")
        if abs(value.imag) > _IMAGINARY * abs(value):
            raise TypeError(f"'cost' must be real, got {value}")
        self.precision.note_type(cost)
        return float(value.real.item())

    def differentiate(
        self, iterate: Iterate, gradient: Tangent = None
    ) -> Tangent:
        """Return the gradient of g; on first use, evaluate it unless given."""
        if iterate.gradient is None:
            if gradient is None:
                gradient = self.gradient(iterate.point, iterate.evaluation)
            norm = self.geometry.norm(iterate.point, gradient)
            if not norm < math.inf:
                raise FloatingPointError(
                    "the gradient contains NaN or infinity"
                )
            iterate.gradient, iterate.gradient_norm = gradient, norm
        return iterate.gradient

    def _derive(self, function: Callable[[Point], Any], point: Point) -> Any:
        self.budget.gradient_evaluations += 1
        given = in_single(point) if self.precision.takes_single else point
        gradient = self.call(function, given)
        if self.budget.gradient_evaluations == 1:
            self.precision.note_type(gradient)
        return gradient

    def gradient(
        self, point: Point, evaluation: Evaluation | None = None
    ) -> Tangent:
        """Return the gradient of g, from a pass at the point if given."""
        geometry = self.geometry
        if self.one_pass:
            evaluation = evaluation or self._pass(point)
            self.budget.gradient_evaluations += 1
            gradient = self.tangent(point, evaluation.gradient)
        elif self.converts_gradient and geometry.mends_gradient:
            gradient = self._derive(self.smooth.euclidean_gradient, point)
            gradient = geometry.as_point(gradient, "the gradient")
            gradient = geometry.convert_gradient(point, gradient)
        else:
            gradient = self.tangent(point, self.raw_gradient(point))
        return self.with_concave(point, gradient) if self.concave else gradient

    def with_concave(self, point: Point, gradient: Tangent) -> Tangent:
        """Add the gradients of the concave parts of h."""
        for part in self.concave:
            assert part.gradient
            zero = 0.0 * gradient
            own = part.added_to(zero, part.gradient(part.own(point)))
            gradient = gradient + self.tangent(point, own)
        return gradient

    def raw_gradient(self, point: Point) -> Tangent:
        """Return the problem's Riemannian gradient, as it comes."""
        gradient = self._derive(self.smooth.riemannian_gradient, point)
        return self.geometry.as_tangent(gradient, "the gradient")

    def tangent(self, point: Point, gradient: Tangent) -> Tangent:
        """Make a raw gradient a tangent vector of the operator's geometry."""
        geometry = self.geometry
        return geometry.to_tangent(
            point, geometry.gradient_from_native(point, gradient)
        )

    def native_coordinates(self, point: Point, gradient: Tangent) -> Array:
        """Write a gradient as numbers, for the manifold's own metric."""
        released = self.geometry.gradient_to_native(point, gradient)
        return self.native.to_coordinates(point, released)

    def probe(self, point: Point) -> Array:
        """Evaluate the gradient alone, in those coordinates."""
        self.resolution(point)
        gradient = self.native_coordinates(point, self.gradient(point))
        if not np.isfinite(gradient).all():
            raise FloatingPointError("the gradient contains NaN or infinity")
        return gradient

    def scatter(self, iterate: Iterate) -> float:
        """Return how far the gradient at an iterate is from repeating."""
        if self.one_pass:
            return 0.0
        change = self.gradient(iterate.point) - iterate.gradient
        return self.geometry.native_norm(iterate.point, change)

    def is_random(self, iterate: Iterate) -> bool:
        """Tell whether the gradient differs between calls, beyond rounding."""
        size = self.geometry.native_norm(iterate.point, iterate.gradient)
        return self.scatter(iterate) > _RANDOM_SHARE * size

    def curvature_near(
        self, iterate: Iterate, length: float, metric: Geometry | None = None
    ) -> float:
        """Measure how fast the gradient changes in a random direction.

        The result is zero if g is not defined at that distance.
        """
        geometry, point = self.geometry, iterate.point
        metric = metric or geometry
        with contextlib.suppress(*BREAKDOWNS):
            end = metric.nearby(point, length)
            change = geometry.to_coordinates(end, self.gradient(end))
            change = change - geometry.to_coordinates(point, iterate.gradient)
            change = geometry.from_coordinates(point, change)
            change = geometry.to_tangent(point, change)
            if metric is not geometry:
                change = metric.gradient_from_native(point, change)
            if math.isfinite(size := metric.norm(point, change)):
                return size / length
        return 0.0

    def measure(
        self, iterate: Iterate, subgradient: Tangent, step_size: float
    ) -> tuple[float, float]:
        """Return the norm of a subgradient of g + h, and its likely error.

        The error counts against a verdict, and never for it.
        """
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
        """Bound the rounding error of g + h, or a like cost, at an iterate."""
        size = abs(iterate.cost if cost is None else cost)
        size = abs(iterate.smooth_cost) + (size if size < math.inf else 0.0)
        error = EPSILON * size + iterate.gradient_norm * iterate.resolution
        precision = self.precision
        return precision.coarseness * _COST_ULPS * error + precision.cost_noise

    def rounding_length(
        self, origin: Iterate, vector: Tangent, length: float, step_size: float
    ) -> float:
        """Return how long a step along a vector rounding alone can make."""
        coarseness, resolution = self.precision.coarseness, origin.resolution
        if 0 < length <= MEASURABLE * coarseness * resolution:
            # A short step may move only small coordinates, which round less.
            resolution = self.geometry.rounding(origin.point, vector) / length
        forward = step_size * origin.gradient_norm
        return coarseness * (resolution + EPSILON * forward)
