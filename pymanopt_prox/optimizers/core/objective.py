"""Counted, checked evaluations of g + h during one run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymanopt

from ..._numerics import EPSILON, Point, Tangent
from .budget import Budget
from .forward_backward import ForwardBackward
from .status import BREAKDOWNS, DomainError, raise_as_breakdown

# A cost is taken to be good to this many rounding errors of its parts.
_COST_ULPS = 16
# Up to this share of a complex cost, its imaginary part is rounding.
_IMAGINARY = 1e-8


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
    evaluation: Any = None


class Objective:
    """The only caller of the user's functions.

    Attributes:
        smooth: g.
        operator: Knows h, and how to step.
        geometry: That of the operator.
        budget: Counts the evaluations.
    """

    def __init__(
        self,
        smooth: pymanopt.Problem,
        operator: ForwardBackward,
        budget: Budget,
    ) -> None:
        self.smooth = smooth
        self.operator = operator
        self.geometry = operator.geometry
        self.budget = budget
        self._cost = smooth.cost

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function that may be the user's, and may refuse a point."""
        try:
            return function(*arguments)
        except Exception as error:
            raise_as_breakdown(error)
            raise

    def start(self, initial_point: Point | None) -> Iterate:
        """Check the first point, and evaluate it in the domain of h."""
        geometry, name = self.geometry, "initial_point"
        if initial_point is None:
            initial_point = geometry.manifold.random_point()
            name = "a random point"
        point = geometry.check_point(initial_point, name)
        try:
            return self._first_iterate(point)
        except BREAKDOWNS as error:
            cause = error.__cause__ if isinstance(error, DomainError) else None
            if cause and not isinstance(cause, BREAKDOWNS):
                raise cause from None
            raise ValueError(
                f"Cannot start from 'initial_point': {cause or error}"
            ) from error

    def _first_iterate(self, point: Point) -> Iterate:
        iterate = self.evaluate(self.operator.enter(point))
        self.differentiate(iterate)
        return iterate

    def evaluate(self, point: Point, *, feasible: bool = True) -> Iterate:
        """Evaluate g and h, which must be finite if ``feasible``."""
        iterate = self.evaluate_smooth(point)
        if self.operator.value:
            value = self.call(self.operator.value, point)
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
        cost = self.call(self._cost, point)
        cost = float(cost) if isinstance(cost, float) else self._number(cost)
        if not -math.inf < cost < math.inf:
            raise FloatingPointError(f"the cost is {cost}")
        return Iterate(point, resolution, cost, cost)

    def _number(self, cost: Any) -> float:
        value = np.asarray(cost)
        if value.size != 1 or value.dtype.kind not in "iufc":
            raise TypeError(f"'cost' must return a number, got {value!r}")
        if abs(value.imag) > _IMAGINARY * abs(value):
            raise TypeError(f"'cost' must be real, got {value}")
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

    def gradient(self, point: Point, evaluation: Any = None) -> Tangent:
        """Return the gradient of g; a subclass may find it in a pass."""
        self.budget.gradient_evaluations += 1
        gradient = self.call(self.smooth.riemannian_gradient, point)
        gradient = self.geometry.as_tangent(gradient, "the gradient")
        return self.geometry.to_tangent(point, gradient)

    def noise(self, iterate: Iterate, cost: float | None = None) -> float:
        """Bound the rounding error of g + h, or a like cost, at an iterate."""
        size = abs(iterate.cost if cost is None else cost)
        size = abs(iterate.smooth_cost) + (size if size < math.inf else 0.0)
        error = EPSILON * size + iterate.gradient_norm * iterate.resolution
        return _COST_ULPS * error

    def is_noise(self, step: Any, miss: float) -> bool:
        """Tell whether rounding explains a change of g along a step."""
        return abs(miss) <= self.noise(step.origin)

    def grain(
        self, origin: Iterate, vector: Tangent, length: float, step_size: float
    ) -> float:
        """Return how long a step along a vector rounding alone can make."""
        return origin.resolution + EPSILON * step_size * origin.gradient_norm

    def measure(
        self, iterate: Iterate, subgradient: Tangent, step_size: float
    ) -> tuple[float, float]:
        """Return the norm of a subgradient of g + h, and its likely error.

        The error counts against a verdict, and never for it.
        """
        if not self.operator.value:
            return iterate.gradient_norm, 0.0
        return (
            self.geometry.norm(iterate.point, subgradient),
            iterate.resolution / step_size + EPSILON * iterate.gradient_norm,
        )

    def audit(self, step: Any) -> None:
        """Look at a step whose cost and gradient are known at both ends."""
