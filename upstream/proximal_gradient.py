"""The Riemannian proximal gradient method, for costs with a nonsmooth term."""

import math
import numbers
import sys
import time
from typing import Any, Callable, NamedTuple, Optional, Union

import numpy as np
from pymanopt.core.problem import Problem
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult
from pymanopt.tools import printer

_EPSILON, _LARGEST = sys.float_info.epsilon, sys.float_info.max
# A cost is trusted to this share of its size, which allows for cancellation,
# and a point to this many rounding errors.
_COST_ACCURACY, _POINT_ULPS = 1e-12, 16
# Below this length, a distance that comes from an arccosine has few digits.
_SHORT = 1e-3
# If log undoes exp only to this accuracy, the step was too long for the
# manifold: it went around a sphere, or beyond the range of floats.
_MAX_ROUND_TRIP_ERROR = 1e-3
# The lengths of the differences of the cost that test the gradient.
_DIFFERENCE_LENGTHS = (1e-4, 1e-6, 1e-8)


class ProximalProblem:
    r"""The problem of minimizing :math:`g + h`, where :math:`h` is nonsmooth.

    Args:
        smooth: The problem with the manifold and the smooth cost :math:`g`.
        nonsmooth: The function :math:`h` of a point, which needs no backend
            decorator. A constraint is 0 on its set and infinite elsewhere.
        prox: The proximal map of :math:`h`. For a point :math:`z` and a step
            size :math:`\lambda`, ``prox(point, step_size)`` returns the
            :math:`q` that minimizes :math:`h(q) + \dist^2(z, q) / (2\lambda)`.
    """

    def __init__(
        self,
        smooth: Problem,
        nonsmooth: Callable[[Any], float],
        *,
        prox: Callable[[Any, float], Any],
    ) -> None:
        if not isinstance(smooth, Problem):
            raise TypeError(f"'smooth' must be a Problem, got {smooth!r}")
        for name, function in (("nonsmooth", nonsmooth), ("prox", prox)):
            if not callable(function):
                raise TypeError(f"'{name}' must be callable, got {function!r}")
        self.manifold = smooth.manifold
        self.smooth = smooth
        self.nonsmooth = nonsmooth
        self._prox = prox

    def cost(self, point: Any) -> float:
        """Return :math:`g + h` at a point."""
        return float(self.smooth.cost(point)) + float(self.nonsmooth(point))


class _Iterate(NamedTuple):
    point: Any
    smooth_cost: float  # g
    cost: float  # g + h
    gradient: Any  # That of g.
    gradient_norm: float
    resolution: float  # How far rounding its coordinates moves the point.

    @property
    def noise(self) -> float:
        """How much g may change if the point is rounded."""
        return _POINT_ULPS * self.gradient_norm * self.resolution

    @property
    def cost_error(self) -> float:
        return self.noise + _COST_ACCURACY * abs(self.smooth_cost)


class _Step(NamedTuple):
    end: _Iterate  # The new point q.
    step_size: float
    length: float  # dist(p, q)
    remainder: float  # g(q) - g(p) - <grad g(p), log(p, q)>
    error: float  # How far exp strayed from the gradient step.


class _Evaluator:
    """Evaluates the problem during one run, and counts the calls of g."""

    def __init__(self, problem: ProximalProblem) -> None:
        self.problem = problem
        self.manifold = problem.manifold
        self.cost_evaluations = 0

    def smooth_cost(self, point: Any) -> float:
        self.cost_evaluations += 1
        return float(self.problem.smooth.cost(point))

    def iterate(self, point: Any) -> _Iterate:
        manifold, smooth_cost = self.manifold, self.smooth_cost(point)
        cost = smooth_cost + float(self.problem.nonsmooth(point))
        # On a product, a user's gradient may be a list without arithmetic.
        gradient = self.problem.smooth.riemannian_gradient(point)
        gradient = manifold.zero_vector(point) + gradient
        norm = float(manifold.norm(point, gradient))
        resolution = _resolution(manifold, point)
        return _Iterate(point, smooth_cost, cost, gradient, norm, resolution)

    @np.errstate(all="ignore")
    def step(self, origin: _Iterate, step_size: float) -> Optional[_Step]:
        """Take a gradient step and a prox; return None if that breaks down."""
        manifold, point = self.manifold, origin.point
        descent = -step_size * origin.gradient
        try:
            middle = manifold.exp(point, descent)
            # Rounding would pile up, and lead off the manifold.
            middle = manifold.retraction(middle, manifold.zero_vector(middle))
            stray = _log(manifold, point, middle) - descent
            error = float(manifold.norm(point, stray))
            if not math.isfinite(error):
                return None
            end = self.problem._prox(middle, step_size)
            vector = _log(manifold, point, end)
            length = float(manifold.dist(point, end))
            if not math.isfinite(length):
                return None
            new = self.iterate(end)
        except np.linalg.LinAlgError:
            return None
        if length < _SHORT:
            length = float(manifold.norm(point, vector))
        slope = self._slope(origin, vector)
        remainder = new.smooth_cost - origin.smooth_cost - slope
        if abs(remainder) < origin.cost_error:
            # Rounding hides it, but it is half the change of the slope.
            last_slope = -self._slope(new, _log(manifold, end, point))
            remainder = (last_slope - slope) / 2
        if math.isfinite(remainder + new.gradient_norm) and new.cost > -np.inf:
            return _Step(new, step_size, length, remainder, error)
        return None

    def _slope(self, at: _Iterate, vector: Any) -> float:
        slope = self.manifold.inner_product(at.point, at.gradient, vector)
        return float(slope.real)

    def gradient_fits(self, at: _Iterate, tolerance: float) -> bool:
        """Test that a slope of g lies between its one-sided differences."""
        manifold, point = self.manifold, at.point
        vector = manifold.random_tangent_vector(point)
        for length in _DIFFERENCE_LENGTHS:
            ahead, behind = (
                self.smooth_cost(manifold.retraction(point, signed * vector))
                - at.smooth_cost
                for signed in (length, -length)
            )
            mismatch = abs(
                (ahead - behind) / 2 - length * self._slope(at, vector)
            )
            allowed = abs(ahead + behind) + at.cost_error + length * tolerance
            if not mismatch > allowed:
                return True
        return False


class BacktrackingStepSize:
    r"""The backtracking rule of [BJJP2025]_, Algorithm 2.

    The step size :math:`\lambda` starts at :math:`\min\{s, \theta
    \lambda_{k-1}\}`. It is multiplied by :math:`\eta` until the step from
    :math:`p` to :math:`q` satisfies

    .. math::

        g(q) \le g(p) + \langle \operatorname{grad} g(p), \log_p q \rangle
        + \frac{\zeta}{2 \lambda} \dist^2(p, q),

    with :math:`\zeta = 1`. If the curvature can be positive, the gradient step
    and :math:`q` must also stay within :math:`\alpha / \sqrt{\kappa}` of
    :math:`p`, where :math:`\alpha = \pi / (2 + \delta)`, and :math:`\zeta` is
    :math:`\alpha \cot \alpha`.

    Args:
        initial_step_size: The first and largest step size :math:`s`.
        contraction_factor: The factor :math:`\eta`, between 0 and 1.
        warm_start_factor: The factor :math:`\theta`, at least 1.
        delta: The margin :math:`\delta > 0`.
        max_curvature: An upper bound :math:`\kappa` on the sectional
            curvature, such as 1 on the sphere.
    """

    def __init__(
        self,
        initial_step_size: float = 1.0,
        contraction_factor: float = 0.5,
        warm_start_factor: float = 1.0,
        delta: float = 1.0,
        max_curvature: float = 0.0,
    ) -> None:
        self.initial_step_size = _check(initial_step_size, "initial_step_size")
        self.contraction_factor = _check(
            contraction_factor, "contraction_factor", upper=1
        )
        self.warm_start_factor = _check(warm_start_factor, "warm_start_factor")
        if warm_start_factor < 1:
            raise ValueError("'warm_start_factor' must be at least 1")
        self.delta = _check(delta, "delta")
        self.max_curvature = _check(max_curvature, "max_curvature", -math.inf)

    def _search(
        self, evaluator: _Evaluator, origin: _Iterate, last: Optional[float]
    ) -> Optional[_Step]:
        """Return the first step that passes, given the last step size."""
        radius, zeta = math.inf, 1.0
        if self.max_curvature > 0:
            angle = math.pi / (2 + self.delta)
            radius = angle / math.sqrt(self.max_curvature)
            zeta = angle / math.tan(angle)

        last = last or self.initial_step_size
        step_size = min(self.initial_step_size, self.warm_start_factor * last)
        smallest = _EPSILON * min(last, 1 / (1 + origin.gradient_norm))
        while step_size > smallest:
            step = None
            if step_size * origin.gradient_norm <= radius:
                step = evaluator.step(origin, step_size)
            if step and step.length <= radius and _is_sound(step):
                bound = zeta * step.length * step.length / (2 * step_size)
                if step.remainder <= bound + origin.noise:
                    # Where rounding blurs the test, keep the last step size.
                    is_clear = step.remainder < bound - origin.noise
                    if is_clear or step_size <= last:
                        return step
                    step_size = last
                    continue
            step_size *= self.contraction_factor
        return None


_Rule = Union[float, Callable[[int], float], BacktrackingStepSize, None]


class ProximalGradient(Optimizer):
    r"""Riemannian proximal gradient method.

    Minimize the cost :math:`g + h` of a :class:`ProximalProblem`, without
    smoothing :math:`h`. Each iteration is a gradient step on :math:`g`,
    followed by the proximal map of :math:`h` ([BJJP2025]_, Algorithm 1):

    .. math::

        p_{k+1} = \operatorname{prox}_{\lambda_k h}
        (\exp_{p_k}(-\lambda_k \operatorname{grad} g(p_k))).

    The manifold needs ``exp``, ``log`` and ``dist``. The convergence theory is
    for geodesically convex :math:`g` and :math:`h`.

    Since :math:`g + h` has no gradient, the gradient norm in the log and for
    ``min_gradient_norm`` is :math:`\dist(p_k, p_{k+1}) / \lambda_k`, with an
    allowance for rounding. The step size there is :math:`\lambda_k`.

    Args:
        step_size: A constant :math:`\lambda`, a function that maps
            :math:`k = 0, 1, \ldots` to :math:`\lambda_k`, or a
            :class:`BacktrackingStepSize`. The default needs no constant: it
            backtracks from 1 at first, and then from twice the last step size.
        **kwargs: The arguments of :class:`.Optimizer`.
    """

    def __init__(self, step_size: _Rule = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        # What backtracking takes for the step size before the first one.
        self._seed: Optional[float] = None
        if step_size is None:
            step_size = BacktrackingStepSize(_LARGEST, warm_start_factor=2.0)
            self._seed = 0.5
        elif not isinstance(step_size, BacktrackingStepSize):
            if isinstance(step_size, type) or not callable(step_size):
                step_size = _check(step_size, "step_size")
        self._rule = step_size

    def run(
        self,
        problem: Union[ProximalProblem, Problem],
        *,
        initial_point: Any = None,
    ) -> OptimizerResult:
        """Run the proximal gradient method.

        Args:
            problem: The problem. A plain one has no nonsmooth term.
            initial_point: Where to start; by default at a random point.

        Returns:
            The last valid iterate, and the reason why the run ended.
        """
        if isinstance(problem, Problem):
            problem = ProximalProblem(
                problem, lambda p: 0, prox=lambda p, _: p
            )
        if not isinstance(problem, ProximalProblem):
            raise TypeError(f"'problem' must be a problem, got {problem!r}")
        if initial_point is None:
            initial_point = problem.manifold.random_point()
        if not math.isfinite(_resolution(problem.manifold, initial_point)):
            raise ValueError("'initial_point' is not finite")

        if self._verbosity >= 1:
            print("Optimizing...")
        table = printer.VoidPrinter()
        if self._verbosity >= 2:
            table = printer.ColumnPrinter(
                columns=[
                    ("Iteration", "d"),
                    ("Cost", "+.16e"),
                    ("Gradient norm", ".8e"),
                ]
            )
        table.print_header()
        self._initialize_log(optimizer_parameters={"step_size": self._rule})

        start_time = time.time()
        evaluator = _Evaluator(problem)
        start = current = evaluator.iterate(initial_point)
        iteration, step_size, gradient_norm = 0, None, None

        while True:
            self._add_log_entry(
                iteration=iteration,
                point=current.point,
                cost=current.cost,
                gradient_norm=gradient_norm,
                step_size=step_size,
            )
            stopping_criterion = self._check_stopping_criterion(
                start_time=start_time,
                iteration=iteration,
                gradient_norm=gradient_norm or math.inf,
                step_size=step_size or math.inf,
                cost_evaluations=evaluator.cost_evaluations,
            )
            if stopping_criterion:
                break

            step = self._take_step(evaluator, current, iteration, step_size)
            if not step:
                stopping_criterion = (
                    f"Terminated - no valid step after {iteration} iterations."
                )
                break
            iteration, step_size = iteration + 1, step.step_size
            gradient_norm, current = _stationarity(current, step), step.end
            table.print_row([iteration, current.cost, gradient_norm])

        # A wrong gradient has fixed points too.
        tolerance = self._min_gradient_norm
        if (gradient_norm or math.inf) < tolerance and not all(
            evaluator.gradient_fits(at, tolerance) for at in (start, current)
        ):
            stopping_criterion = "Terminated - gradient does not match cost."

        if self._verbosity >= 1:
            print(stopping_criterion, end="\n\n")

        return self._return_result(
            start_time=start_time,
            point=current.point,
            cost=current.cost,
            iterations=iteration,
            stopping_criterion=stopping_criterion,
            cost_evaluations=evaluator.cost_evaluations,
            step_size=step_size,
            gradient_norm=gradient_norm,
        )

    def _take_step(
        self,
        evaluator: _Evaluator,
        origin: _Iterate,
        iteration: int,
        last: Optional[float],
    ) -> Optional[_Step]:
        rule = self._rule
        if isinstance(rule, BacktrackingStepSize):
            return rule._search(evaluator, origin, last or self._seed)
        if callable(rule):
            rule = _check(rule(iteration), f"step_size({iteration})")
        return evaluator.step(origin, rule)


def _stationarity(origin: _Iterate, step: _Step) -> float:
    """Return dist(p, q) / step size, or more where that would flatter."""
    if not _is_sound(step):
        return math.inf
    # A step that was lost to rounding is short, but proves nothing.
    norm = (step.length + step.error + origin.resolution) / step.step_size
    # Nor does a huge step size, since no step can leave a bounded set. The
    # change of the slope of g along the step exposes it.
    excess = step.remainder - origin.noise
    return max(norm, excess / step.length) if step.length else norm


def _is_sound(step: _Step) -> bool:
    return step.error < _MAX_ROUND_TRIP_ERROR * max(1.0, step.length)


def _resolution(manifold: Manifold, point: Any) -> float:
    size = manifold.norm(point, manifold.projection(point, point))
    return _EPSILON * (1 + float(size))


def _log(manifold: Manifold, point: Any, other: Any) -> Any:
    """Return the logarithm, accurate also where the points nearly agree.

    There many manifolds lose half of the digits to an arccosine, or divide 0
    by 0. The chord from where their vector leads to the target mends both.
    """
    zero, vector = manifold.zero_vector(point), manifold.log(point, other)
    if isinstance(vector, list):
        vector = zero + [np.nan_to_num(part) for part in vector]
    else:
        vector = np.nan_to_num(vector)
    chord = zero + other - manifold.exp(point, vector)
    correction = manifold.projection(point, chord)
    # On a quotient, a long chord only joins two forms of the same point.
    if manifold.norm(point, correction) > _SHORT:
        return vector
    return vector + correction


def _check(
    value: Any, name: str, lower: float = 0, upper: float = math.inf
) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"'{name}' must be a number, got {value!r}")
    if not lower < float(value) < upper:
        raise ValueError(
            f"'{name}' must be in ({lower}, {upper}), got {value}"
        )
    return float(value)
