"""Counted, checked evaluations of the problem during one run."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt

from ..._numerics import Point, Tangent
from ...geometry.attributes import converts_gradient
from ...problem import (
    Evaluation,
    ProximalProblem,
    geometry_for,
    has_one_pass,
    structure_of,
)
from ...terms.base import Parts, Term, parts_of
from .failures import DomainError, is_domain_error
from .iterate import Iterate
from .rounding import Rounding

_NO_TERM = Parts(lambda point: 0.0, [lambda point, _: point], is_set=True)


class Objective:
    """The only caller of the user's functions.

    Attributes:
        smooth: The problem's smooth part.
        structure: What that offers beyond its cost and gradient, if anything.
        geometry: Its geometry, or that in which the method takes its steps.
        nonsmooth: h, if any.
        term: Its parts.
        has_term: Whether there is an h at all.
        rounding: What is known of the precision of g.
        broke_down: Whether a trial for this step met a non-finite value.
        last_error: What a user's function last raised in such a trial.
        deadline: When a long pass is given up.
        before_cost: Called before each evaluation of g, to enforce limits.
    """

    def __init__(self, problem: Any) -> None:
        if not isinstance(problem, ProximalProblem | pymanopt.Problem):
            raise TypeError(
                "'problem' must be a ProximalProblem or a pymanopt.Problem, "
                f"got {type(problem).__name__}"
            )
        composite = isinstance(problem, ProximalProblem)
        self.smooth: Any = problem.smooth if composite else problem
        self.structure = structure_of(self.smooth)
        self.geometry = geometry_for(problem)
        self.use_term(problem.nonsmooth if composite else None)
        self.cost_evaluations = self.gradient_evaluations = 0
        self.rounding = Rounding()
        self.forget_breakdowns()
        self.deadline = math.inf
        self.before_cost: Callable[[], None] = lambda: None
        self._one_pass = self.structure if has_one_pass(self.smooth) else None
        self._is_euclidean = converts_gradient(self.smooth)

    @property
    def _converts(self) -> bool:
        return self._is_euclidean and self.geometry.mends_gradient

    def trusts_gradient(self) -> bool:
        """Tell whether the gradient is tangent by construction."""
        return bool(self._one_pass or self._converts)

    def use_term(self, term: Term | None) -> None:
        """Make a term the h of this objective."""
        self.nonsmooth = term
        self.has_term = term is not None
        self.term = _NO_TERM if term is None else parts_of(term)

    def advise(self) -> str:
        """Name the optimizers that take a term without a joint prox."""
        advice = "Use AugmentedLagrangian, which takes every problem"
        if self.structure and self.structure.summands() is not None:
            if self.term.proxes and not self.geometry.missing_maps():
                return f"{advice}, or the slower CyclicProximalPoint"
        return advice

    def forget_breakdowns(self) -> None:
        """Begin a new step."""
        self.broke_down = False
        self.last_error: Exception | None = None

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function that may be the user's, and refuse a point."""
        try:
            return function(*arguments)
        except Exception as error:
            if not is_domain_error(error):
                raise
            self.last_error = error
            raise DomainError(str(error)) from error

    def smooth_cost(self, point: Point) -> float:
        """Evaluate g."""
        self.before_cost()
        self.cost_evaluations += 1
        value = self.call(self.smooth.cost, point)
        if not isinstance(value, float):
            value = np.asarray(value)
            if value.size != 1 or value.dtype.kind not in "iufc":
                raise TypeError(f"'cost' must return a number, got {value!r}")
            if abs(value.imag) > 1e-8 * abs(value):
                raise TypeError(f"'cost' must be real, got {value}")
            self.rounding.note_precision(value)
            value = value.real.item()
        return _finite(value)

    def resolution(self, point: Point) -> float:
        """Return the resolution of a point that double precision can hold."""
        resolution = self.geometry.resolution(point)
        if not math.isfinite(resolution):
            raise FloatingPointError("the point is out of range")
        return resolution

    def evaluate(
        self,
        point: Point,
        *,
        feasible: bool = True,
        known: Evaluation | None = None,
    ) -> Iterate:
        """Evaluate g and h.

        Args:
            point: Where.
            feasible: Whether h must be finite.
            known: The pass at this point, if it has been made.
        """
        resolution = self.resolution(point)
        value = self.call(self.term.value, point)
        if not (math.isfinite(value) or (value > 0 and not feasible)):
            raise FloatingPointError(f"the nonsmooth term is {value}")
        iterate = self.evaluate_smooth(point, resolution, known=known)
        iterate.cost += value
        return iterate

    def evaluate_smooth(
        self, point: Point, resolution: float, known: Evaluation | None = None
    ) -> Iterate:
        """Evaluate g alone, at a point that may be outside the domain of h."""
        if self._one_pass:
            self.before_cost()
            self.cost_evaluations += 1
            evaluation = known or self._one_pass.evaluate(point, self.deadline)
            cost = _finite(evaluation.cost)
            return Iterate(point, resolution, cost, cost, evaluation)
        cost = self.smooth_cost(point)
        return Iterate(point, resolution, cost, cost)

    def differentiate(self, iterate: Iterate) -> Tangent:
        """Return the gradient of g, evaluating it on first use."""
        if iterate.gradient is None:
            if iterate.evaluation:
                self.gradient_evaluations += 1
                gradient = self.geometry.adopt(
                    iterate.point, iterate.evaluation.gradient
                )
            else:
                gradient = self.raw_gradient(iterate.point)
            self.attach_gradient(iterate, gradient)
        return iterate.gradient

    def gradient(self, point: Point) -> Tangent:
        """Evaluate the gradient of g where its cost is not needed."""
        iterate = Iterate(point, self.resolution(point), math.nan, math.nan)
        if self._one_pass:
            iterate.evaluation = self._one_pass.evaluate(point, self.deadline)
        return self.differentiate(iterate)

    def raw_gradient(self, point: Point) -> Tangent:
        """Evaluate the gradient of g, which may not be tangent yet."""
        self.gradient_evaluations += 1
        if self._converts:
            gradient = self.call(self.smooth.euclidean_gradient, point)
        else:
            gradient = self.call(self.smooth.riemannian_gradient, point)
        if self.gradient_evaluations == 1:
            self.rounding.note_precision(gradient)
        if self._converts:
            gradient = self.geometry.as_point(gradient, "the gradient")
            return self.geometry.convert_gradient(point, gradient)
        gradient = self.geometry.as_tangent(gradient, "the gradient")
        return self.geometry.adopt(point, gradient)

    def attach_gradient(self, iterate: Iterate, gradient: Tangent) -> None:
        """Check a raw gradient, and store its tangent part in an iterate."""
        if not self._converts:
            gradient = self.geometry.to_tangent(iterate.point, gradient)
        norm = self.geometry.norm(iterate.point, gradient)
        if not math.isfinite(norm):
            raise FloatingPointError("the gradient contains NaN or infinity")
        iterate.gradient, iterate.gradient_norm = gradient, norm

    def floor(
        self, iterate: Iterate, step_size: float, prox: float | None = None
    ) -> float:
        """Estimate the rounding error of a certificate.

        Args:
            iterate: Where the certificate holds.
            step_size: The step size that led there.
            prox: The part that is due to the prox, if not the usual one.
        """
        if prox is None:
            prox = iterate.resolution / step_size
        return self.rounding.floor(
            iterate,
            step_size,
            prox if self.has_term else None,
            self.geometry.unit(iterate.point),
        )


def _finite(cost: float) -> float:
    if not math.isfinite(cost):
        raise FloatingPointError(f"the cost is {cost}")
    return float(cost)
