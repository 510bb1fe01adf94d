"""The prox of a convex function of the coordinates, in the tangent space.

This is the subproblem of ManPG (Chen, Ma, So and Zhang, 2020). Its solution
is Y = prox(Z + A* Λ) for the multipliers Λ that make Y - X tangent, and these
maximise a concave function, by a semismooth Newton method.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg import inner, largest, norm
from .._numerics import EPSILON, Array, ratio
from ..geometry.base import fixed_generator
from ..geometry.embedded import Embedded
from ..terms.convex import TINY_STEP, Convex
from .conjugate_gradients import conjugate_gradients
from .precision import NEGLIGIBLE
from .status import BREAKDOWNS, Status


@dataclass(frozen=True)
class _Parameters:
    """The constants of the method.

    Attributes:
        step_accuracy: A step, which is only a model, may keep a normal part ≤
            this × ‖Y - X‖.
        landing_accuracy: The same on the way back to the manifold.
        newton_accuracy: The relative residual of an inexact Newton step.
        min_shift: Keeps the Newton system definite.
        max_radius: A Newton step is ≤ this × ‖Z‖.
        growth: The factor on the radius after a step that shrank the error by
            as much; its square after one that fell short.
        slope_bounds: The line search ends at a slope between the first of
            these and minus the second, times the first slope.
        max_newton_steps: Then the subproblem is taken to have no solution.
        max_rounds: The same for a line search, and for the way back.
        alternations: The alternating projections of each attempt to enter the
            set.
        nudge: After a failed attempt, the start moves by this × its extent for
            each of those.
    """

    step_accuracy: float = 0.04
    landing_accuracy: float = 1e-3
    newton_accuracy: float = 0.02
    min_shift: float = 1e-14
    max_radius: float = 1e3
    growth: float = 2.0
    slope_bounds: tuple[float, float] = (0.7, 0.1)
    max_newton_steps: int = 60
    max_rounds: int = 30
    alternations: tuple[int, ...] = (1, 10, 30, 100, 100, 100, 100)
    nudge: float = 1 / 300


_PARAMETERS = _Parameters()


class NoSolution(FloatingPointError):
    """A tangent space misses the domain of h, or nearly so."""

    status = Status.NO_SOLUTION


@dataclass(slots=True, eq=False)
class Trial:
    """The prox for some multipliers.

    Attributes:
        dual: Λ.
        argument: Z + A* Λ.
        result: Y.
        vector: Y - X.
        residual: A(Y - X), the gradient of minus the dual function.
        error: Its norm.
        length: That of Y - X.
    """

    dual: Array
    argument: Array
    result: Array
    vector: Array
    residual: Array
    error: float
    length: float


class TangentProx:
    """Solves one subproblem after another, each from the last multipliers."""

    def __init__(self, geometry: Embedded, convex: Convex) -> None:
        self._geometry = geometry
        self._convex = convex
        self._prox = convex.prox
        self._dual: Array | None = None
        self._inverse: Callable[[Array], Array] | None = None

    def step(self, point: Array, target: Array, step_size: Any) -> Trial:
        """Solve the subproblem of a step."""
        dual = None if self._dual is None else step_size * self._dual
        trial = self.solve(point, target, step_size, dual=dual)
        self._dual = trial.dual / step_size
        return trial

    def solve(
        self,
        point: Array,
        target: Array,
        step_size: Any,
        excess: Array | None = None,
        dual: Array | None = None,
    ) -> Trial:
        """Minimise h(Y) + ‖Y - target‖² / (2 step_size), for tangent Y - X.

        For an X off the manifold by ``excess``, Y - X undoes that instead.
        The search begins at ``dual``, or at zero.
        """
        accuracy = (
            _PARAMETERS.step_accuracy
            if excess is None
            else _PARAMETERS.landing_accuracy
        )
        geometry = self._geometry

        def attempt(dual: Array) -> Trial:
            argument = target + geometry.normal_vector(point, dual)
            result = self._prox(argument, step_size)
            vector = result - point
            residual = geometry.normal_part(point, vector)
            if excess is not None:
                residual += excess
            sizes = norm(residual), norm(vector)
            return Trial(dual, argument, result, vector, residual, *sizes)

        if dual is None:
            dual = 0 * geometry.normal_part(point, point)
        trial = attempt(dual)
        if self._inverse and trial.error > accuracy * trial.length:
            # While the support stays, so does the Newton system. This chord
            # step saves a quarter of the time on Stiefel.
            change = self._inverse(trial.residual)
            if norm(change) < _PARAMETERS.max_radius * trial.error:
                other = attempt(trial.dual - change)
                trial = other if other.error < trial.error else trial
        radius = 0.0
        for _ in range(_PARAMETERS.max_newton_steps):
            if trial.error <= accuracy * trial.length:
                return trial
            if not radius:
                cut = largest(abs(trial.argument - trial.result))
                radius, size = max(cut, trial.error) / 2, norm(trial.argument)
            rounding = EPSILON * max(size, norm(trial.result))
            if trial.error <= NEGLIGIBLE * rounding:
                return trial
            direction = self._direction(point, trial, step_size, radius)
            trial, growth = _search(attempt, trial, direction)
            radius = min(growth * radius, _PARAMETERS.max_radius * size)
        raise NoSolution("the subproblem in the tangent space has no solution")

    def _direction(
        self, point: Array, trial: Trial, step_size: Any, radius: float
    ) -> Array:
        """Return a Newton step, with no entry much beyond a radius.

        Columns with disjoint supports make the Jacobian singular.
        """
        geometry, self._inverse = self._geometry, None
        shift = abs(trial.residual) / radius + _PARAMETERS.min_shift
        derivative = self._convex.derivative(
            trial.argument, trial.result, step_size
        )
        if callable(derivative):
            solve, apply = (lambda part: part), derivative
            shift = shift.max()
        else:
            solve, exact = geometry.dual_solver(point, derivative, shift)
            if exact:
                self._inverse = solve
                return -solve(trial.residual)
            apply = derivative.__mul__

        def product(dual: Array) -> Array:
            image = apply(geometry.normal_vector(point, dual))
            return geometry.normal_part(point, image) + shift * dual

        direction, _ = conjugate_gradients(
            product, -trial.residual, _PARAMETERS.newton_accuracy, solve
        )
        return direction

    def land(self, trial: Trial, step_size: Any) -> tuple[Array, Array]:
        """Return a point near Y on the manifold, and a subgradient of h there.

        A retraction would destroy the zeros of Y. So the subproblem is solved
        again from Y, for the manifold's equations linearised there, and aimed
        to keep its subgradient. Each round squares the distance from the
        manifold.
        """
        geometry = self._geometry
        for _ in range(_PARAMETERS.max_rounds):
            cut = trial.argument - trial.result
            if (point := geometry.accept(trial.result)) is not None:
                return point, cut / step_size
            point, self._inverse = trial.result, None
            excess = geometry.excess(point)
            trial = self.solve(point, point + cut, step_size, excess)
        raise NoSolution("no point near the step lies on the manifold")

    def enter(self, point: Array) -> Array:
        """Return a point of the manifold in the domain of h."""
        geometry, generator = self._geometry, fixed_generator()
        for rounds in _PARAMETERS.alternations:
            with contextlib.suppress(*BREAKDOWNS):
                point = self._alternate(point, rounds)
                trial = self.solve(point, point, TINY_STEP)
                entered, _ = self.land(trial, TINY_STEP)
                if math.isfinite(geometry.resolution(entered)):
                    return entered
            # A symmetric start can hold alternating projections.
            length = rounds * _PARAMETERS.nudge * geometry.extent(point)
            point = geometry.nearby(point, length, generator)
        raise NoSolution("no point of the manifold lies in the set")

    def _alternate(self, point: Array, rounds: int) -> Array:
        for _ in range(rounds):
            moved = self._geometry.project(self._prox(point, TINY_STEP))
            if not np.isfinite(moved).all():
                break
            point = moved
        return point


def _search(
    attempt: Callable[[Array], Trial], start: Trial, direction: Array
) -> tuple[Trial, float]:
    """Go along a direction, and say by how much the next may be longer."""
    trial = attempt(start.dual + direction)
    if _PARAMETERS.growth * trial.error < start.error:
        return trial, _PARAMETERS.growth
    first = inner(start.residual, direction)
    slope = inner(trial.residual, direction)
    if slope <= 0:
        return trial, _PARAMETERS.growth**2
    below, above = _PARAMETERS.slope_bounds
    low, high = (0.0, first), (1.0, slope)
    for _ in range(_PARAMETERS.max_rounds):
        # A secant step, kept to the middle half of the bracket.
        share = min(max(ratio(low[1], low[1] - high[1]), 0.25), 0.75)
        length = low[0] + share * (high[0] - low[0])
        trial = attempt(start.dual + length * direction)
        slope = inner(trial.residual, direction)
        if below * first <= slope <= -above * first:
            break
        if slope < 0:
            low = length, slope
        else:
            high = length, slope
    return trial, max(length, 1 / _PARAMETERS.growth)
