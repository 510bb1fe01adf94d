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
from typing import NamedTuple

from ..._numerics import Array, Point, Tangent
from ..objective import Iterate, Objective
from ..operators import Move, Prediction
from ..precision import NEGLIGIBLE
from ..status import BREAKDOWNS
from ..step import Step
from .lbfgs import Memory
from .preconditioner import Preconditioner
from .step_length import MaxStepLength


@dataclass(frozen=True)
class _Parameters:
    """The constants of the method.

    Attributes:
        sufficient_decrease: The share of the predicted fall of φ to reach.
        memory: φ is compared with the highest of this many last values.
        contraction: The factor from one τ to the next.
        breakdown_contraction: The same after a trial outside the domain of g.
        max_trials: The most values of τ to try.
        min_length: The search ends once τ ‖d‖ < this × ‖V‖.
        max_closing_trials: The most attempts at the last step of a series.
        damping: Along a whole step, the model keeps ≥ this × its curvature
            (Powell, 1978).
        safe_step_size: Once λ L > 1, λ becomes this / L.
        small_step_size: λ grows if λ L < this.
        step_size_factor: The factor by which λ grows then, or falls after a
            failed last step.
    """

    sufficient_decrease: float = 1e-4
    memory: int = 3
    contraction: float = 0.3
    breakdown_contraction: float = 0.1
    max_trials: int = 8
    min_length: float = 0.5
    max_closing_trials: int = 3
    damping: float = 0.2
    safe_step_size: float = 0.7
    small_step_size: float = 0.1
    step_size_factor: float = 4.0


_PARAMETERS = _Parameters()
# Gets an iterate, its residual and that one's norm.
Test = Callable[[Iterate, Array, float], bool]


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
    """

    iterate: Iterate
    gradient: Array
    residual: Array
    norm: float
    value: float
    result: Point | None = None


class Series(NamedTuple):
    """The step that ends a series, and whether a test cut the series short.

    The step is ``None`` if the cost has not fallen.
    """

    step: Step | None
    was_cut: bool


class Panoc:
    """Takes series of iterations, each of which makes one step of a run.

    Args:
        objective: Evaluates the problem.
        step_size: A first λ.
        memory: The pairs of L-BFGS so far.
        max_length: The bound on the length of a step.
        preconditioner: The initial inverse Hessian, up to a factor.
        first_scale: That factor at first; by default λ.
    """

    def __init__(
        self,
        objective: Objective,
        step_size: float,
        memory: Memory,
        max_length: MaxStepLength,
        preconditioner: Preconditioner | None,
        first_scale: float | None,
    ) -> None:
        self.step_size = step_size
        self.memory = memory
        self._objective = objective
        self._operator = objective.operator
        self._geometry = objective.geometry
        self._has_term = objective.operator.value is not None
        self._max_length = max_length
        self._preconditioner = preconditioner
        self._first_scale = first_scale
        self._inner = memory.inner
        self._lipschitz = 0.0

    def series(self, origin: Iterate, count: int, is_final: Test) -> Series:
        """Take up to ``count`` iterations, and a step that ends them."""
        objective = self._objective
        objective.budget.check(self.step_size)
        ceiling = origin.cost + objective.noise(origin)
        previous, last, was_cut = self._iterate(origin, count, is_final)
        step = None if last is origin else self._close(previous, last, ceiling)
        return Series(step, was_cut)

    def _close(
        self, previous: Iterate, last: Iterate, ceiling: float
    ) -> Step | None:
        objective = self._objective
        if not self._has_term:
            is_lower = last.cost <= ceiling
            return self._as_step(previous, last) if is_lower else None
        for _ in range(_PARAMETERS.max_closing_trials):
            with contextlib.suppress(*BREAKDOWNS):
                step = Step.take(objective, last, self.step_size)
                if step.evaluate().cost <= ceiling:
                    step.complete()
                    self._fit_step_size(step.curvature or 0.0)
                    return step
            self.step_size /= _PARAMETERS.step_size_factor
        return None

    def _iterate(
        self, origin: Iterate, count: int, is_final: Test
    ) -> tuple[Iterate, Iterate, bool]:
        """Return the last two iterates, and whether the test ended them."""
        previous = here = self._envelope(origin)
        values = collections.deque([here.value], _PARAMETERS.memory)
        for _ in range(count):
            found = self._line_search(here, max(values))
            if found:
                new, step, share = found
                length = self._inner(step, step) ** 0.5
                if self._is_rounding(here.iterate, step, length):
                    break
                previous, here = here, new
                self._learn(previous, here, step, length, share == 1)
                if self.step_size * self._lipschitz > 1:
                    self.step_size = (
                        _PARAMETERS.safe_step_size / self._lipschitz
                    )
                    here = self._envelope(here.iterate)
                if is_final(here.iterate, here.residual, here.norm):
                    return previous.iterate, here.iterate, True
            elif self.memory.count and self._has_room():
                self.memory.clear()
            else:
                break
            values.append(here.value)
        return previous.iterate, here.iterate, False

    def _has_room(self) -> bool:
        """Tell whether the limits allow a trial, and the last step too."""
        budget = self._objective.budget
        spent = budget.cost_evaluations + self._has_term
        return spent < budget.max_cost_evaluations and not budget.is_late()

    def _envelope(self, iterate: Iterate) -> _Envelope:
        """Evaluate the gradient, the residual and φ at a point."""
        geometry, point = self._geometry, iterate.point
        vector = self._objective.differentiate(iterate)
        gradient = geometry.to_coordinates(point, vector)
        value = iterate.smooth_cost
        if not self._has_term:
            norm = iterate.gradient_norm
            return _Envelope(iterate, gradient, gradient, norm, value)
        size, inner = self.step_size, self._inner
        prediction: Prediction = self._objective.call(
            self._operator.predict, point, vector, size
        )
        residual = geometry.to_coordinates(point, prediction.vector) * (
            -1 / size
        )
        square = inner(residual, residual)
        value += prediction.value + size * (
            square / 2 - inner(residual, gradient)
        )
        if not -math.inf < value < math.inf:
            raise FloatingPointError("the envelope is not finite")
        norm = square**0.5
        return _Envelope(
            iterate, gradient, residual, norm, value, prediction.result
        )

    def _direction(self, here: _Envelope) -> Array:
        """Return d = -H r."""
        scale = self.memory.scale or self._first_scale or self.step_size

        def initial(vector: Array) -> Array:
            if not self._preconditioner:
                return scale * vector
            # Where h holds a coordinate, the forward-backward step is exact.
            own, image = self._preconditioner(
                here.iterate.point, here.result, vector
            )
            return scale * image + self.step_size * (vector - own)

        return self.memory.direction(
            here.iterate.point, here.residual, initial
        )

    def _line_search(
        self, here: _Envelope, highest: float
    ) -> tuple[_Envelope, Array, float] | None:
        """Return a lower iterate, the step to it, and its τ."""
        geometry, point = self._geometry, here.iterate.point
        step = direction = self._direction(here)
        slope = self._inner(here.residual, direction)
        if not slope < 0:
            return None
        vector = geometry.from_coordinates(point, direction)
        length = self._inner(direction, direction) ** 0.5
        share = self._max_length.limit(1.0, point, vector, length, length)
        # With h = 0, a search toward V would only repeat a gradient step.
        fallback = self.step_size if self._has_term else 0.0
        for _ in range(_PARAMETERS.max_trials):
            if not self._has_room():
                break
            if share < 1:
                rest = (1 - share) * fallback
                step = share * direction - rest * here.residual
                vector = geometry.from_coordinates(point, step)
            if self._operator.has_orthants:
                vector = self._operator.project_orthant(
                    point, here.result, vector
                )
                step = geometry.to_coordinates(point, vector)
            bound = highest - here.value
            bound += _PARAMETERS.sufficient_decrease * share * slope
            try:
                if new := self._try(here, vector, step, bound):
                    return new, step, share
                share *= _PARAMETERS.contraction
            except BREAKDOWNS:
                share *= _PARAMETERS.breakdown_contraction
            if share * length < _PARAMETERS.min_length * fallback * here.norm:
                break
        return None

    def _try(
        self, here: _Envelope, vector: Tangent, step: Array, bound: float
    ) -> _Envelope | None:
        """Return the end of a step, if φ has changed by at most a bound."""
        objective = self._objective
        point = self._geometry.follow(here.iterate.point, vector)
        iterate = objective.evaluate_smooth(point)
        new = self._envelope(iterate) if self._has_term else None
        change = (new.value if new else iterate.cost) - here.value
        if change <= bound:
            return new or self._envelope(iterate)
        if change > objective.noise(here.iterate, here.value):
            return None
        # Where rounding blurs the values, the slopes at both ends tell.
        new = new or self._envelope(iterate)
        change = self._inner(step, here.residual + new.residual) / 2
        return new if change <= bound else None

    def _is_rounding(
        self, origin: Iterate, step: Array, length: float
    ) -> bool:
        factor = NEGLIGIBLE * self._objective.precision.coarseness
        if length > factor * origin.resolution:
            return False
        geometry, point = self._geometry, origin.point
        vector = geometry.from_coordinates(point, step)
        return length**2 <= factor * geometry.rounding(point, vector)

    def _learn(
        self,
        old: _Envelope,
        new: _Envelope,
        step: Array,
        length: float,
        is_whole: bool,
    ) -> None:
        """Update L-BFGS, L and the bound on the length from a step."""
        inner, change = self._inner, new.residual - old.residual
        curvature = inner(step, change)
        fades = new.norm < old.norm
        self._max_length.note(length, curvature / length / length, fades)
        if self._has_term:
            turn = new.gradient - old.gradient
            steepness = inner(turn, turn) ** 0.5 / length
            self._lipschitz = max(self._lipschitz, steepness)
        expected, damping = -inner(step, old.residual), _PARAMETERS.damping
        if is_whole and curvature < damping * expected:
            kept = (1 - damping) * expected / (expected - curvature)
            change = kept * change - (1 - kept) * old.residual
            curvature = damping * expected
        if not curvature > 0:
            return
        # H₀ = sᵀy / yᵀMy · M, for the preconditioner M.
        own = image = change
        bend, scale = curvature, self.memory.scale
        if self._preconditioner:
            own, image = self._preconditioner(
                new.iterate.point, new.result, own
            )
            bend = inner(step, own)
        if bend > 0 and (size := inner(own, image)) > 0:
            scale = bend / size
            # With n pairs stored, use H₀ = ‖s‖/‖y‖ · I; it is at least
            # sᵀy/yᵀy · I, and saves up to a third on small regressions.
            if self.memory.count >= step.size and not self._preconditioner:
                scale = length / size**0.5
        self.memory.add(step, change, curvature, scale)

    def _fit_step_size(self, curvature: float) -> None:
        """Fit λ to the series that a step of this curvature has ended."""
        lipschitz, self._lipschitz = max(self._lipschitz, curvature), 0.0
        if self.step_size * lipschitz > 1:
            self.step_size = _PARAMETERS.safe_step_size / lipschitz
        elif self.step_size * lipschitz < _PARAMETERS.small_step_size:
            self.step_size *= _PARAMETERS.step_size_factor

    def _as_step(self, start: Iterate, end: Iterate) -> Step | None:
        """Return an iteration as a step, which h = 0 allows."""
        vector = self._geometry.lift(start.point, end.point)
        # The λ of a gradient step of the same length.
        size = self._geometry.norm(start.point, vector) / start.gradient_norm
        if not size > 0:
            return None
        step = Step(self._objective, start, size, Move(vector, end.point), end)
        step.complete()
        return step
