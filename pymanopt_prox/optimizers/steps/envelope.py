"""The forward-backward envelope, which quasi-Newton steps descend."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._numerics import Array, Point
from ...geometry.base import fixed_generator
from ..running.iterate import Iterate
from ..running.objective import Objective
from .factors import Factors
from .memory import Products
from .movers import Mover
from .moves import Aim


class Node(NamedTuple):
    """A point, which may lie outside the domain of h, and its plain step V.

    Attributes:
        iterate: The point, with g and its gradient.
        aim: V, unless h = 0.
        gradient: The coordinates of the gradient of g.
        residual: Those of -V / λ, whose zeros are the stationary points.
        norm: The norm of the residual.
        free: One for each coordinate that h does not hold, if known.
        value: g + ⟨grad g, V⟩ + ‖V‖² / (2 λ) + h at the end of V; or just g.
    """

    iterate: Iterate
    aim: Aim | None
    gradient: Array
    residual: Array
    norm: float
    free: Array | None
    value: float


class Envelope:
    """Builds nodes, in the coordinates of the objective's geometry.

    Attributes:
        step_size: λ. The envelope has the minimisers of g + h if λ < 1 / L.
        size: The number of coordinates.
    """

    def __init__(
        self, objective: Objective, mover: Mover, start: Iterate
    ) -> None:
        self.step_size = 1.0
        self._weights: Array | None = None
        self._steepest = 0.0
        self._objective = objective
        self._geometry = geometry = objective.geometry
        self._mover = mover
        self._point: Point = start.point
        self.size = len(geometry.to_coordinates(start.point, start.gradient))
        self.products: Products = np.ndarray.dot
        if not geometry.orthonormal:
            # Most other manifolds have the plain inner product too.
            vector = geometry.direction(start.point, fixed_generator())
            numbers = geometry.to_coordinates(start.point, vector)
            if abs(numbers.dot(numbers) - 1) > 1e-12:
                self.products = self._metric_products

    def _metric_products(self, rows: Array, coordinates: Array) -> Any:
        """Return inner products at the latest node: of each row, or one."""
        if not rows.size:
            return rows[:, 0]
        geometry, point = self._geometry, self._point
        vector = geometry.from_coordinates(point, coordinates)
        return np.apply_along_axis(
            lambda row: geometry.inner(
                point, geometry.from_coordinates(point, row), vector
            ),
            -1,
            rows,
        )

    def node(self, iterate: Iterate) -> Node:
        """Evaluate the gradient and the plain step at a point."""
        geometry, objective = self._geometry, self._objective
        point = self._point = iterate.point
        gradient = objective.differentiate(iterate)
        gradient = geometry.to_coordinates(point, gradient)
        if not objective.has_term:
            norm, cost = iterate.gradient_norm, iterate.smooth_cost
            return Node(iterate, None, gradient, gradient, norm, None, cost)
        aim = self._mover.aim(iterate, self.step_size)
        step = geometry.to_coordinates(point, aim.vector)
        residual = step * (-1 / self.step_sizes())
        value = iterate.smooth_cost + aim.term_value()
        value += self.products(step, gradient)
        value -= self.products(step, residual) / 2
        if not math.isfinite(value):
            raise FloatingPointError("the envelope is not finite")
        norm = math.sqrt(abs(self.products(residual, residual)))
        free = aim.free()
        free = None if free is None else free.astype(float)
        return Node(iterate, aim, gradient, residual, norm, free, value)

    def step_sizes(self) -> Array | float:
        """Return λ, for each coordinate if the factors have their own."""
        if self._weights is None:
            return self.step_size
        return self.step_size * self._weights

    def use_scales(self, factors: Factors) -> None:
        """Give each factor of a product a step size of its own."""
        self.step_size, self._steepest = 0.5 / factors.steepest, 0.0
        if self._mover.use_shares(factors.shares):
            self._weights = factors.weights

    def first_step_size(self, start: Iterate) -> float:
        """Estimate 1 / L, by three rounds of the power method."""
        geometry, point = self._geometry, start.point
        extent = geometry.extent(point) or 1.0
        vector = geometry.direction(point, fixed_generator())
        gradient = geometry.to_coordinates(point, start.gradient)
        steepest = 0.0
        for _ in range(3):
            moved = geometry.retract(point, 1e-4 * extent * vector)
            change = self._objective.gradient(moved)
            change = geometry.to_coordinates(moved, change) - gradient
            vector = geometry.from_coordinates(point, change / (1e-4 * extent))
            vector = geometry.to_tangent(point, vector)
            steepest = geometry.norm(point, vector)
            if not steepest:
                break
            vector = vector / steepest
        # If g is flat, a step of a tenth of the extent must do.
        slope = start.gradient_norm or abs(start.cost) / extent
        return 0.9 / (steepest or 10 * slope / extent or 1.0)

    def note_move(self, old: Node, new: Node, step: Array) -> None:
        """Take note of how fast the gradient of g changed along a move."""
        if new.aim:
            turn, weights = new.gradient - old.gradient, self._weights
            if weights is not None:
                turn, step = turn * weights**0.5, step / weights**0.5
            square = self.products(turn, turn) / self.products(step, step)
            self._steepest = max(self._steepest, math.sqrt(abs(square)))

    def first_node(self, origin: Iterate) -> Node:
        """Return the node of a point that is in the domain of h."""
        node = self.node(origin)
        if node.aim:
            self._steepest = max(self._steepest, node.aim.fold())
        return self.settled(node)

    def settled(self, node: Node) -> Node:
        """Shorten λ if it has proved too long, and return the node for it."""
        if not node.aim:
            return node
        if self.step_size * self._steepest <= 1:
            return node
        self.step_size = 0.7 / self._steepest
        return self.node(node.iterate)

    def note_step(self, curvature: float | None) -> None:
        """Fit λ to the burst that a plain step of this curvature ended."""
        steepest, self._steepest = self._steepest, 0.0
        if self._weights is None:
            steepest = max(steepest, curvature or 0.0)
        if self.step_size * steepest > 1:
            self.step_size = 0.7 / steepest
        elif self.step_size * steepest < 0.1:
            self.step_size *= 4
