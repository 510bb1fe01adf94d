"""PANOC: L-BFGS on the forward-backward envelope.

The method is that of Stella, Themelis, Sopasakis and Patrinos (2017). With V
the forward-backward step at p, the residual r = -V / λ vanishes at stationary
points, and for λ < 1 / L the envelope

    φ(p) = g(p) + ⟨grad g(p), V⟩ + ‖V‖² / (2λ) + h(p + V)

has the minimisers of g + h. An iteration finds d = -H r by L-BFGS, and goes
to p + τ d + (1 - τ) V, for the first τ from 1 down that lowers φ enough. With
h = 0 this is L-BFGS on g.

The iterates may leave the domain of h. So a forward-backward step ends each
series of them; it has exact zeros and a certificate.
"""

import collections
import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics import EPSILON, Array
from ..geometry.base import fixed_generator
from .core.objective import Iterate
from .core.status import BREAKDOWNS
from .core.step import Step
from .core.step_length import MaxStepLength
from .lbfgs import Memory, Products
from .objective import Objective
from .operators import Operator
from .preconditioner import Preconditioner
from .tangent_prox import NoSolution


@dataclass(frozen=True)
class _Parameters:
    """The constants of the method.

    Attributes:
        sufficient_decrease: The share of the predicted fall of φ to reach.
        recent: φ is compared with the highest of this many values.
        trials: The most values of τ to try.
        cuts: The least and the largest factor from one τ to the next.
        shortest: The search ends at a step this share of V,
        least_share: or with h = 0 at this share of its first trial.
        failures: A series ends after this many failed searches.
        damping: The least share of its curvature that the model keeps along
            a whole step (Powell, 1978).
        safety: λ is set to this share of 1 / L once it has proved too long.
        first_safety: The same share for the first λ.
        slack: λ grows if it is below this share of 1 / L.
        resize: The factor by which λ grows then, or falls after a failure.
        power_steps: The steps of the power method for the first L.
        probe: Their length, in extents.
        closings: The most attempts at the last step of a series.
        retry: The iterations before another, if no point was found.
        spare_time: The share of the time limit that is kept for it.
    """

    sufficient_decrease: float = 1e-4
    recent: int = 3
    trials: int = 12
    cuts: tuple[float, float] = (0.1, 0.5)
    shortest: float = 1 / 30
    least_share: float = 1e-4
    failures: int = 3
    damping: float = 0.2
    safety: float = 0.7
    first_safety: float = 0.9
    slack: float = 0.1
    resize: float = 4.0
    power_steps: int = 3
    probe: float = 1e-4
    closings: int = 5
    retry: int = 8
    spare_time: float = 0.05


_PARAMETERS = _Parameters()


@dataclass(eq=False)
class WarmStart:
    """What PANOC has learnt, and may carry over to a similar problem.

    Attributes:
        max_length: The bound on the length of a step.
        memory: The pairs of L-BFGS, once there are any.
        step_size: A λ below 1 / L, or zero if none is known.
    """

    max_length: MaxStepLength
    memory: Memory | None = None
    step_size: float = 0.0


@dataclass(slots=True, eq=False)
class _Envelope:
    """φ at an iterate; vectors are given by their coordinates.

    Attributes:
        iterate: p, with g and its gradient.
        gradient: That gradient.
        residual: r.
        norm: ‖r‖.
        value: φ.
        result: What the prox returned.
        free: Marks the coordinates that h does not hold, if known.
    """

    iterate: Iterate
    gradient: Array
    residual: Array
    norm: float
    value: float
    result: Any = None
    free: Array | None = None


class Panoc:
    """Takes series of iterations, each of which makes one step of a run.

    Args:
        objective: Evaluates the problem.
        start: The first iterate.
        warm_start: Is read, and kept up to date.
        preconditioner: The initial inverse Hessian, up to a factor.
        first_scale: That factor at first; by default λ.
    """

    def __init__(
        self,
        objective: Objective,
        start: Iterate,
        warm_start: WarmStart,
        preconditioner: Preconditioner | None,
        first_scale: float | None = None,
    ) -> None:
        assert isinstance(objective.operator, Operator)
        self._objective = objective
        self._operator = objective.operator
        self._has_term = objective.operator.value is not None
        self._geometry = geometry = objective.geometry
        self._preconditioner = preconditioner
        self._first_scale = first_scale
        self._state = warm_start
        self._point = start.point
        self._lipschitz = 0.0
        self._products: Products = np.matmul
        if not geometry.orthonormal:
            # Most other manifolds have the plain inner product too.
            vector = geometry.direction(start.point, fixed_generator())
            numbers = geometry.to_coordinates(start.point, vector)
            if not math.isclose(numbers @ numbers, 1):
                self._products = self._metric_products
        size = len(geometry.to_coordinates(start.point, start.gradient))
        self._memory = warm_start.memory = warm_start.memory or Memory(size)
        if not warm_start.step_size:
            warm_start.step_size = self._first_step_size(start)

    def step(
        self,
        origin: Iterate,
        count: int,
        is_done: Callable[[Iterate, Array, float], bool],
    ) -> Step | None:
        """Take up to ``count`` iterations, and return a step that ends them.

        Args:
            origin: Where to begin.
            count: The most iterations.
            is_done: Gets each iterate, its residual and that one's norm.

        Returns:
            ``None`` if the cost has not fallen.
        """
        objective, state = self._objective, self._state
        objective.budget.check(state.step_size)
        ceiling = origin.cost + objective.noise(origin)
        here, previous = self._iterate(origin, count, is_done)
        if not self._has_term:
            is_lower = previous and here.value <= ceiling
            return (
                self._as_step(previous, here)
                if previous and is_lower
                else None
            )
        for _ in range(_PARAMETERS.closings):
            try:
                step = Step.take(objective, here.iterate, state.step_size)
            except NoSolution:
                here, _ = self._iterate(
                    here.iterate, _PARAMETERS.retry, is_done
                )
                continue
            with contextlib.suppress(*BREAKDOWNS):
                if step.evaluate().cost <= ceiling:
                    step.complete()
                    self._fit_step_size(step.curvature or 0.0)
                    return step
            state.step_size /= _PARAMETERS.resize
        return None

    def _iterate(
        self,
        origin: Iterate,
        count: int,
        is_done: Callable[[Iterate, Array, float], bool],
    ) -> tuple[_Envelope, _Envelope | None]:
        """Return the last two iterates of a series."""
        budget, state = self._objective.budget, self._state
        # The step that closes the series needs an evaluation, and time.
        most = budget.max_cost_evaluations - self._has_term
        deadline = budget.start_time
        deadline += (1 - _PARAMETERS.spare_time) * budget.max_time
        here, previous, failures = self._envelope(origin), None, 0
        recent: collections.deque[float] = collections.deque(
            maxlen=_PARAMETERS.recent
        )
        for _ in range(count):
            if not (here.norm and budget.cost_evaluations < most):
                break
            recent.append(here.value)
            if found := self._line_search(
                here, max(recent) - here.value, most
            ):
                previous, (here, step, share) = here, found
                if not self._learn(previous, here, step, share):
                    break
                if state.step_size * self._lipschitz > 1:
                    state.step_size = _PARAMETERS.safety / self._lipschitz
                    here = self._envelope(here.iterate)
                if is_done(here.iterate, here.residual, here.norm):
                    break
            else:
                failures += 1
                if not self._memory.count:
                    if not self._has_term:
                        break
                    state.step_size /= _PARAMETERS.resize
                    here = self._envelope(here.iterate)
                self._memory.clear()
            if failures >= _PARAMETERS.failures or budget.clock > deadline:
                break
        return here, previous

    def _envelope(self, iterate: Iterate) -> _Envelope:
        """Evaluate the gradient, the residual and φ at a point."""
        geometry, objective = self._geometry, self._objective
        point = self._point = iterate.point
        vector, value = objective.differentiate(iterate), iterate.smooth_cost
        gradient = geometry.to_coordinates(point, vector)
        if not self._has_term:
            norm = iterate.gradient_norm
            return _Envelope(iterate, gradient, gradient, norm, value)
        step_size, products = self._state.step_size, self._products
        step = objective.call(self._operator.predict, point, vector, step_size)
        result = step.result
        residual = geometry.to_coordinates(point, step.vector) * (
            -1 / step_size
        )
        square = products(residual, residual)
        value += step.value + step_size * (
            square / 2 - products(residual, gradient)
        )
        if not -math.inf < value < math.inf:
            raise FloatingPointError("the envelope is not finite")
        free = self._operator.free(result)
        return _Envelope(
            iterate, gradient, residual, square**0.5, value, result, free
        )

    def _direction(self, here: _Envelope) -> Array:
        """Return d = -H r."""
        step_size, free = self._state.step_size, here.free
        scale = self._memory.scale or self._first_scale or step_size
        precondition, point = self._preconditioner, here.iterate.point

        def initial(vector: Array) -> Array:
            # Where h holds a coordinate, the forward-backward step is exact.
            if free is None:
                return scale * (
                    precondition(point, vector, None)
                    if precondition
                    else vector
                )
            if not precondition:
                return np.where(free, scale, step_size) * vector
            image = precondition(point, free * vector, free)
            return np.where(free, scale * image, step_size * vector)

        return -self._memory.apply(here.residual, initial, self._products)

    def _line_search(
        self, here: _Envelope, slack: float, most: float
    ) -> tuple[_Envelope, Array, float] | None:
        """Return a lower iterate, the step to it, and its τ."""
        objective, geometry = self._objective, self._geometry
        state, products, point = (
            self._state,
            self._products,
            here.iterate.point,
        )
        direction = self._direction(here)
        slope = products(here.residual, direction)
        if not slope < 0:
            return None
        vector = geometry.from_coordinates(point, direction)
        length = products(direction, direction) ** 0.5
        share = state.max_length.factor(point, vector, length, length)
        # With h = 0, a search toward V would only repeat the gradient step.
        fallback = -state.step_size if self._has_term else 0.0
        shortest = _PARAMETERS.shortest * state.step_size * here.norm
        if not self._has_term:
            shortest = _PARAMETERS.least_share * share * length
        for _ in range(_PARAMETERS.trials):
            step = direction
            if share < 1:
                step = (
                    share * direction + (1 - share) * fallback * here.residual
                )
                vector = geometry.from_coordinates(point, step)
            if here.free is not None:
                vector = self._operator.project_orthant(
                    point, here.result, vector
                )
                step = geometry.to_coordinates(point, vector)
            try:
                bound = slack + _PARAMETERS.sufficient_decrease * share * slope
                new, change = self._try(here, vector, step, bound)
                if new:
                    return new, step, share
                # The minimiser of a parabola through both ends.
                cut = share * slope / (share * slope - change) / 2
            except BREAKDOWNS:
                cut = 0.0
            share *= min(max(cut, _PARAMETERS.cuts[0]), _PARAMETERS.cuts[1])
            if share * length < shortest:
                break
            if objective.budget.cost_evaluations >= most:
                break
        return None

    def _try(
        self, here: _Envelope, vector: Any, step: Array, bound: float
    ) -> tuple[_Envelope | None, float]:
        """Return the new iterate if the change of φ is small, and that."""
        objective = self._objective
        point = self._geometry.follow(here.iterate.point, vector)
        resolution = objective.resolution(point)
        objective.budget.check()
        iterate = objective.evaluate_smooth(point, resolution)
        new = self._envelope(iterate) if self._has_term else None
        change = (new.value if new else iterate.cost) - here.value
        if change > bound:
            # Where rounding blurs the values, the slopes at both ends tell.
            noise = objective.noise(here.iterate) + 16 * EPSILON * abs(
                here.value
            )
            if change > noise:
                return None, change
            new = new or self._envelope(iterate)
            change = self._products(step, here.residual + new.residual) / 2
            if change > bound:
                return None, change
        return new or self._envelope(iterate), change

    def _learn(
        self, old: _Envelope, new: _Envelope, step: Array, share: float
    ) -> bool:
        """Update the model, unless the step was mostly rounding."""
        products, memory = self._products, self._memory
        length = products(step, step) ** 0.5
        coarseness, point = (
            self._objective.precision.coarseness,
            old.iterate.point,
        )
        if length <= 4 * coarseness * new.iterate.resolution:
            vector = self._geometry.from_coordinates(point, step)
            if length**2 <= 4 * coarseness * self._geometry.rounding(
                point, vector
            ):
                return False
        change = new.residual - old.residual
        curvature = products(step, change)
        self._state.max_length.note(
            length, curvature / length / length, new.norm < old.norm
        )
        if self._has_term:
            turn = new.gradient - old.gradient
            steepness = products(turn, turn) ** 0.5 / length
            if steepness > self._lipschitz:
                self._lipschitz = steepness
        expected, damping = -products(step, old.residual), _PARAMETERS.damping
        if share == 1 and curvature < damping * expected:
            kept = (1 - damping) * expected / (expected - curvature)
            change = kept * change - (1 - kept) * old.residual
            curvature = damping * expected
        if curvature > 0:
            memory.add(step, change, curvature, products)
            # H₀ = sᵀy / yᵀMy · M on the free coordinates, for the
            # preconditioner M.
            if new.free is not None:
                change = new.free * change
                curvature = products(step, change)
            image = change
            if self._preconditioner:
                image = self._preconditioner(
                    new.iterate.point, change, new.free
                )
            size = products(change, image)
            if curvature > 0 and size > 0:
                memory.scale = curvature / size
                # With n pairs stored, use H₀ = ‖s‖/‖y‖ · I; it is at least
                # sᵀy/yᵀy · I, and saves a sixth of the evaluations.
                if memory.count >= step.size and not self._preconditioner:
                    memory.scale = length / size**0.5
        return True

    def _fit_step_size(self, curvature: float) -> None:
        """Fit λ to the series that a step of this curvature has ended."""
        state, lipschitz = self._state, max(self._lipschitz, curvature)
        self._lipschitz = 0.0
        if state.step_size * lipschitz > 1:
            state.step_size = _PARAMETERS.safety / lipschitz
        elif state.step_size * lipschitz < _PARAMETERS.slack:
            state.step_size *= _PARAMETERS.resize

    def _first_step_size(self, start: Iterate) -> float:
        """Estimate 1 / L by the power method."""
        geometry, point = self._geometry, start.point
        extent = geometry.extent(point) or 1.0
        vector = geometry.direction(point, fixed_generator())
        gradient = geometry.to_coordinates(point, start.gradient)
        length, lipschitz = _PARAMETERS.probe * extent, 0.0
        for _ in range(_PARAMETERS.power_steps):
            moved = geometry.retract(point, length * vector)
            change = geometry.to_coordinates(
                moved, self._objective.gradient(moved)
            )
            vector = geometry.from_coordinates(
                point, (change - gradient) / length
            )
            vector = geometry.to_tangent(point, vector)
            if not (lipschitz := geometry.norm(point, vector)):
                break
            vector = vector / lipschitz
        # If g is flat, a step as long as the extent is the most that helps.
        slope = (
            start.gradient_norm or abs(start.cost - start.smooth_cost) / extent
        )
        if lipschitz * extent < _PARAMETERS.probe * slope:
            lipschitz = slope / extent / _PARAMETERS.slack
        return _PARAMETERS.first_safety / (lipschitz or 1.0)

    def _as_step(self, previous: _Envelope, here: _Envelope) -> Step | None:
        """Return the last iteration as a step, which h = 0 allows."""
        geometry, start, end = self._geometry, previous.iterate, here.iterate
        vector = geometry.lift(start.point, end.point)
        # The λ of a gradient step of the same length.
        step_size = geometry.norm(start.point, vector) / start.gradient_norm
        if not step_size > 0:
            return None
        step = Step(
            self._objective, start, step_size, vector, end.point, None, end
        )
        step.complete()
        return step

    def _metric_products(self, rows: Array, coordinates: Array) -> Any:
        """Return inner products at the latest iterate: of each row, or one."""
        geometry, point = self._geometry, self._point
        vector = geometry.from_coordinates(point, coordinates)
        return np.apply_along_axis(
            lambda row: geometry.inner(
                point, geometry.from_coordinates(point, row), vector
            ),
            -1,
            rows,
        )
