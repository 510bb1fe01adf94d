"""The prox of a convex function of the coordinates, in the tangent space.

This is the subproblem of ManPG (Chen, Ma, So and Zhang, 2020). Its solution
is Y = prox(Z + A* Λ) for the multipliers Λ that make Y - X tangent, and these
maximise a concave function, by a semismooth Newton method.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._numerics import EPSILON, Array, ratio
from ...geometry.base import fixed_generator
from ...geometry.embedded import Embedded
from ...terms.convex import TINY_STEP, Convex
from ..running.failures import NoSolution
from .linear import conjugate_gradients, inner, norm

_MAX_NEWTON_STEPS = 60
_MAX_LANDINGS = 30
# The normal part of Y - X that passes, relative to the whole: in a step, and
# on the way back to the manifold.
_LOOSE, _TIGHT = 0.04, 1e-3


class Trial(NamedTuple):
    """The prox for some multipliers.

    Attributes:
        dual: Λ.
        argument: Z + A* Λ.
        result: Y.
        vector: Y - X.
        residual: A(Y - X), the gradient of minus the dual function.
        error: Its norm.
    """

    dual: Array
    argument: Array
    result: Array
    vector: Array
    residual: Array
    error: float


class TangentProx:
    """Solves one subproblem after another, each from the last multipliers."""

    def __init__(
        self,
        geometry: Embedded,
        convex: Convex,
        prox: Callable[[Array, float], Array],
    ) -> None:
        self._geometry = geometry
        self._convex = convex
        self._prox = prox
        self._dual: Array | None = None
        self._newton: Callable[[Array], Array] | None = None

    def solve(
        self,
        point: Array,
        target: Array,
        step_size: float,
        excess: Array | None = None,
    ) -> Trial:
        """Minimise h(Y) + ‖Y - target‖² / (2 step_size), for tangent Y - X.

        For an X off the manifold by ``excess``, Y - X undoes that instead.
        """
        accuracy = _LOOSE if excess is None else _TIGHT
        geometry = self._geometry

        def attempt(dual: Array) -> Trial:
            argument = target + geometry.normal_vector(point, dual)
            result = self._prox(argument, step_size)
            vector = result - point
            residual = geometry.normal_part(point, vector)
            if excess is not None:
                residual += excess
            return Trial(
                dual, argument, result, vector, residual, norm(residual)
            )

        if self._dual is None:
            self._dual = 0 * geometry.normal_part(point, point)
        trial = attempt(step_size * self._dual)
        floor = 4 * EPSILON * norm(trial.argument)
        goal = max(accuracy * norm(trial.vector), floor)
        if trial.error > goal and self._newton:
            # Near the end, the last Newton system still serves.
            change = self._newton(trial.residual)
            other = attempt(trial.dual - change)
            if other.error < trial.error and norm(change) < 1e3 * trial.error:
                trial = other
                goal = max(accuracy * norm(trial.vector), floor)
        radius = 0.0
        for _ in range(_MAX_NEWTON_STEPS):
            if trial.error <= goal:
                self._dual = trial.dual / step_size
                return trial
            if not radius:
                pull = abs(trial.argument - trial.result).max()
                radius = max(pull, trial.error) / 2
            direction = self._direction(point, trial, step_size, radius)
            trial, growth = _search(attempt, trial, direction)
            radius = min(growth * radius, 1e3 * norm(target))
            floor = max(floor, 4 * EPSILON * norm(trial.result))
            goal = max(accuracy * norm(trial.vector), floor)
        raise NoSolution("the subproblem in the tangent space has no solution")

    def _direction(
        self, point: Array, trial: Trial, step_size: float, radius: float
    ) -> Array:
        """Return a Newton step, with no entry much beyond a radius.

        Columns with disjoint supports make the Jacobian singular.
        """
        geometry, self._newton = self._geometry, None
        shift = abs(trial.residual) / radius + 1e-14
        derivative = self._convex.derivative(
            trial.argument, trial.result, step_size
        )
        if callable(derivative):
            solve, apply = (lambda part: part), derivative
            shift = shift.max()
        else:
            solve, exact = geometry.dual_solver(point, derivative, shift)
            if exact:
                self._newton = solve
                return -solve(trial.residual)
            apply = derivative.__mul__

        def product(dual: Array) -> Array:
            image = apply(geometry.normal_vector(point, dual))
            return geometry.normal_part(point, image) + shift * dual

        return conjugate_gradients(product, solve, -trial.residual)

    def land(self, trial: Trial, step_size: float) -> tuple[Array, Array]:
        """Return a point near Y on the manifold, and a subgradient of h there.

        A retraction would destroy the zeros of Y. So the subproblem is solved
        again from Y, for the manifold's equations linearised there, and aimed
        to keep its subgradient. Each round squares the distance from the
        manifold.
        """
        geometry, kept = self._geometry, self._dual
        try:
            for _ in range(_MAX_LANDINGS):
                pull = trial.argument - trial.result
                point = geometry.accept(trial.result)
                if point is not None:
                    return point, pull / step_size
                point, self._dual, self._newton = trial.result, None, None
                excess = geometry.excess(point)
                trial = self.solve(point, point + pull, step_size, excess)
        finally:
            self._dual = kept
        raise NoSolution("no point near the step lies on the manifold")

    def enter(self, point: Array) -> Array:
        """Return a point of the manifold in the domain of h."""
        geometry, generator = self._geometry, fixed_generator()
        for rounds in (1, 10, 30, 100, 100, 100, 100):
            with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
                point = self._alternate(point, rounds)
                trial = self.solve(point, point, TINY_STEP)
                self._dual = None
                entered, _ = self.land(trial, TINY_STEP)
                if math.isfinite(geometry.resolution(entered)):
                    return entered
            # A symmetric start can hold alternating projections.
            nudge = geometry.direction(point, generator)
            length = rounds / 300 * geometry.extent(point)
            point = geometry.retract(point, length * nudge)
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
    if trial.error < 0.5 * start.error:
        return trial, 2.0
    first = inner(start.residual, direction)
    slope = inner(trial.residual, direction)
    if slope <= 0:
        return trial, 4.0
    low, high, beyond = (0.0, first), (1.0, slope), None
    for _ in range(30):
        # The slope is piecewise linear, and often flat at the low end. Two
        # points past the root tell more.
        length = _root(high, beyond) if beyond else math.nan
        if not low[0] < length < high[0]:
            margin = (high[0] - low[0]) / 4
            length = min(
                max(_root(low, high), low[0] + margin), high[0] - margin
            )
        trial = attempt(start.dual + length * direction)
        slope = inner(trial.residual, direction)
        if 0.7 * first <= slope <= -0.1 * first:
            break
        if slope < 0:
            low, beyond = (length, slope), None
        else:
            high, beyond = (length, slope), high
    return trial, max(length, 0.5)


def _root(a: tuple[float, float], b: tuple[float, float]) -> float:
    """Return where the line through two points meets zero."""
    return a[0] - a[1] * ratio(b[0] - a[0], b[1] - a[1], math.nan)
