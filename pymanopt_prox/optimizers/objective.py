"""Counted, checked evaluations of the problem during one run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymanopt

from .._numerics import EPSILON, Point, Tangent
from .._sums import Evaluation
from ..frechet import DistanceProblem, is_plain_sum
from ..geometry import Geometry, arrays_of, geometry_of
from ..geometry.attributes import converts_gradient
from ..geometry.base import preserved_random_state
from ..problem import ProximalProblem
from ..terms.base import Parts, parts_of
from .failures import BREAKDOWNS

_SINGLE_TO_DOUBLE = 2.0**29
_NO_TERM = Parts(lambda point: 0.0, [lambda point, _: point], is_set=True)


@dataclass(slots=True, eq=False)
class Iterate:
    """A point with what is known of the objective there.

    Attributes:
        point: The point.
        resolution: How far rounding moves it.
        smooth_cost: g.
        cost: g + h.
        gradient: The gradient of g, once ``Objective.differentiate`` ran.
        gradient_norm: Its norm.
        evaluation: What else a sum of distances found in the same pass.
    """

    point: Point
    resolution: float
    smooth_cost: float
    cost: float
    evaluation: Evaluation | None = None
    gradient: Tangent = None
    gradient_norm: float = 0.0


class Objective:
    """The only caller of the user's functions.

    Attributes:
        problem: The problem as given.
        smooth: Its smooth part.
        geometry: Its geometry.
        term: The parts of h.
        has_term: Whether there is an h at all.
        coarseness: How many times coarser than double precision g is.
        cost_scale: The largest size of g at an iterate so far.
        cost_noise: The largest rounding error seen in g so far.
        curvature: For a coarse g, the largest recent second derivative.
        broke_down: Whether a trial for this step met a non-finite value.
        before_cost: Called before each evaluation of g, to enforce limits.
    """

    def __init__(self, problem: Any) -> None:
        if not isinstance(problem, ProximalProblem | pymanopt.Problem):
            raise TypeError(
                "'problem' must be a ProximalProblem or a pymanopt.Problem, "
                f"got {type(problem).__name__}"
            )
        self.problem: Any = problem
        composite = isinstance(problem, ProximalProblem)
        self.smooth: Any = problem.smooth if composite else problem
        known = composite or isinstance(problem, DistanceProblem)
        self.geometry: Geometry = (
            problem._geometry if known else geometry_of(problem.manifold)
        )
        self._read_term()
        self.cost_evaluations = self.gradient_evaluations = 0
        self.coarseness = 1.0
        self.cost_scale = self.cost_noise = self.curvature = 0.0
        self.broke_down = False
        self.before_cost: Callable[[], None] = lambda: None
        self._is_sum = is_plain_sum(self.smooth)
        self._converts = self.geometry.mends_gradient and converts_gradient(
            self.smooth
        )

    def _read_term(self) -> None:
        term = getattr(self.problem, "nonsmooth", None)
        self.has_term = term is not None
        self.term = _NO_TERM if term is None else parts_of(term)

    def start(self, initial_point: Point | None) -> Iterate:
        """Check the first point, bring it into the domain of h, evaluate."""
        if initial_point is not None:
            point = self.geometry.check_point(initial_point, "initial_point")
        elif isinstance(self.smooth, DistanceProblem):
            point = self.smooth._sample.centroid()
        else:
            random_point = self.problem.manifold.random_point()
            point = self.geometry.check_point(random_point, "a random point")
        try:
            if self.term.value(point) == math.inf:
                for prox in self.term.proxes:
                    point = prox(point, 1.0)
            iterate = self.evaluate(point, feasible=self.term.joint)
        except BREAKDOWNS as error:
            raise ValueError(
                f"Cannot start from 'initial_point': {error}"
            ) from error
        self.cost_scale = abs(iterate.smooth_cost)
        return iterate

    def smooth_cost(self, point: Point) -> float:
        """Evaluate g."""
        self.before_cost()
        self.cost_evaluations += 1
        value = self.smooth.cost(point)
        if not isinstance(value, float):
            value = np.asarray(value)
            if value.size != 1 or value.dtype.kind not in "iufc":
                raise TypeError(f"'cost' must return a number, got {value!r}")
            if abs(value.imag) > 1e-8 * abs(value):
                raise TypeError(f"'cost' must be real, got {value}")
            self._note_precision(value)
            value = value.real.item()
        return _finite(value)

    def resolution(self, point: Point) -> float:
        """Return the resolution of a point that double precision can hold."""
        resolution = self.geometry.resolution(point)
        if not math.isfinite(resolution):
            raise FloatingPointError("the point is out of range")
        return resolution

    def prox(self, point: Point, step_size: float) -> Point:
        """Apply the prox of h to the end of a gradient step."""
        if not self.has_term:
            return point
        self.resolution(point)
        return self.term.proxes[0](point, step_size)

    def evaluate(self, point: Point, *, feasible: bool = True) -> Iterate:
        """Evaluate g and h; unless ``feasible``, h may be infinite."""
        resolution = self.resolution(point)
        value = self.term.value(point)
        if not (math.isfinite(value) or (value > 0 and not feasible)):
            raise FloatingPointError(f"the nonsmooth term is {value}")
        if not self._is_sum:
            cost = self.smooth_cost(point)
            return Iterate(point, resolution, cost, cost + value)
        self.before_cost()
        self.cost_evaluations += 1
        evaluation = self.smooth._sum(point)
        cost = _finite(evaluation.cost)
        return Iterate(point, resolution, cost, cost + value, evaluation)

    def differentiate(self, iterate: Iterate) -> Tangent:
        """Return the gradient of g, evaluating it on first use."""
        if iterate.gradient is None:
            if iterate.evaluation:
                self.gradient_evaluations += 1
                gradient = iterate.evaluation.gradient
            else:
                gradient = self._gradient(iterate.point)
            if not self._converts:
                gradient = self.geometry.to_tangent(iterate.point, gradient)
            self._store_gradient(iterate, gradient)
        return iterate.gradient

    def _store_gradient(self, iterate: Iterate, gradient: Tangent) -> None:
        norm = self.geometry.norm(iterate.point, gradient)
        if not math.isfinite(norm):
            raise FloatingPointError("the gradient contains NaN or infinity")
        iterate.gradient, iterate.gradient_norm = gradient, norm

    def _gradient(self, point: Point) -> Tangent:
        self.gradient_evaluations += 1
        if self._converts:
            gradient = self.smooth.euclidean_gradient(point)
        else:
            gradient = self.smooth.riemannian_gradient(point)
        if self.gradient_evaluations == 1:
            self._note_precision(gradient)
        gradient = self.geometry.as_tangent(gradient, "the gradient")
        if self._converts:
            return self.geometry.convert_gradient(point, gradient)
        return gradient

    def _note_precision(self, value: Any) -> None:
        types = [np.asarray(array).dtype for array in arrays_of(value)]
        if any(kind.char in "efF" for kind in types):
            self.coarseness = _SINGLE_TO_DOUBLE

    def check_gradient(self, start: Iterate) -> None:
        """Evaluate the first gradient, and refuse one that is unusable."""
        geometry, point = self.geometry, start.point
        try:
            if self._is_sum or self._converts:
                self.differentiate(start)
                return
            tangent, is_tangent = self._tangency(start, point)
            self._store_gradient(start, tangent)
            if is_tangent:
                return
            # At a stationary point the gradient is all rounding error, in any
            # direction. Only a second look, nearby, can tell.
            with preserved_random_state():
                direction = geometry.manifold.random_tangent_vector(point)
            if self._tangency(start, geometry.exp(point, 0.1 * direction))[1]:
                return
        except BREAKDOWNS as error:
            raise ValueError(
                f"Cannot start from 'initial_point': {error}"
            ) from error
        raise ValueError(
            "'riemannian_gradient' is not tangent to the manifold. If it is "
            "the gradient in the ambient space, give it to pymanopt.Problem "
            "as 'euclidean_gradient'"
        )

    def _tangency(self, start: Iterate, point: Point) -> tuple[Tangent, bool]:
        gradient = self._gradient(point)
        tangent = self.geometry.to_tangent(point, gradient)
        size, normal, scale = (
            math.hypot(*map(np.linalg.norm, arrays_of(vector)))
            for vector in (gradient, gradient - tangent, point)
        )
        rounding = EPSILON * self.coarseness * abs(start.smooth_cost) * scale
        return tangent, not normal > 1e-4 * size + 100 * rounding

    def origin(self, iterate: Iterate) -> Iterate:
        """Return where the next step starts."""
        return iterate

    def is_exact(self, iterate: Iterate) -> bool:
        """Tell whether an iterate is known to be a minimiser."""
        return False

    def noise(self, iterate: Iterate) -> float:
        """Bound the rounding error of the cost near an iterate."""
        error = EPSILON * abs(iterate.smooth_cost)
        error += iterate.gradient_norm * iterate.resolution
        if iterate.cost < math.inf:
            error += EPSILON * abs(iterate.cost)
        return 16 * self.coarseness * error + self.cost_noise

    def floor(self, iterate: Iterate, step_size: float) -> float:
        """Estimate the rounding error of a certificate."""
        floor = 0.0
        if iterate.evaluation:
            floor = iterate.evaluation.gradient_error(iterate.resolution)
        if self.has_term:
            rounding = iterate.resolution / step_size
            floor = max(floor, rounding + EPSILON * iterate.gradient_norm)
        if self.coarseness > 1:
            # The gradient is that of a point rounded to single precision.
            steepest = max(self.curvature, 1 / step_size)
            rounding = iterate.resolution * steepest
            rounding += EPSILON * iterate.gradient_norm
            floor = max(floor, 4 * self.coarseness * rounding)
        return floor


def _finite(cost: float) -> float:
    if not math.isfinite(cost):
        raise FloatingPointError(f"the cost is {cost}")
    return float(cost)
