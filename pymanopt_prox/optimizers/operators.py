"""The forward-backward operator for each kind of summand.

That of the paper is

    z = exp(p, -λ grad g(p)),    p⁺ = prox(z, λ)

The optimality condition of the prox makes log(p⁺, z) / λ a subgradient of h
at p⁺.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._numerics import Array, Point, Tangent
from ..geometry import Geometry
from ..geometry.embedded import Embedded, embedded
from ..geometry.flat import EuclideanGeometry
from ..geometry.lists import VectorList
from ..geometry.product import ProductGeometry
from ..geometry.weighted import Weighted
from ..terms.base import Term, summands_of
from ..terms.convex import Convex
from ..terms.summands import (
    Prox,
    Summand,
    are_disjoint,
    merged,
    value_of,
    without_concave_parts,
)
from .tangent_prox import TangentProx


class Prediction(NamedTuple):
    """What PANOC needs of a step, which is less than its end on the manifold.

    Attributes:
        vector: The tangent vector V.
        value: h at its end.
        result: What the prox returned.
    """

    vector: Tangent
    value: float
    result: Point | None


class Move(NamedTuple):
    """Where the operator takes p.

    Attributes:
        vector: The tangent vector from p to p⁺.
        point: p⁺.
        subgradient: One of h at p⁺, if there is an h.
        back: The tangent vector from p⁺ to p, if it was found on the way.
    """

    vector: Tangent
    point: Point
    subgradient: Tangent | None = None
    back: Tangent | None = None


class Operator:
    """A gradient step and a prox; without a term, gradient descent.

    Args:
        base: The geometry of the summand, or its embedding.
        summand: h, if any.
        weights: A diagonal metric, if any; see ``Weighted``.

    Attributes:
        geometry: The geometry in which gradients and steps are tangent.
        value: h, if there is one.
        prox: Its prox for the distance of that geometry.
        is_costly: Whether a step takes much longer than its prediction.
        takes_preconditioner: Whether h is zero, or acts on each entry.
        has_orthants: Whether it does so in real coordinates.
    """

    value: Callable[[Point], float] | None = None
    prox: Prox | None = None
    is_costly = False

    def __init__(
        self, base: Geometry, summand: Summand | None, weights: Any = None
    ) -> None:
        self.geometry = base if weights is None else Weighted(base, weights)
        self._convex: Convex | None = summand.convex if summand else None
        is_entrywise = bool(self._convex and self._convex.is_entrywise)
        self.takes_preconditioner = is_entrywise or not summand
        self._weights = 1.0 if weights is None else weights
        self.has_orthants = (
            is_entrywise
            and isinstance(base, EuclideanGeometry | Embedded)
            and base.dtype is float
        )
        if summand:
            self.value, self.prox = summand.value, summand.prox
        if (prox := self.prox) and weights is not None:
            self.prox = lambda point, size: prox(point, size / weights)

    def __call__(
        self, point: Point, gradient: Tangent, step_size: float
    ) -> Move:
        """Take a step from p."""
        geometry = self.geometry
        if self.prox is None:
            vector = -step_size * gradient
            end = geometry.retract(point, vector)
            if geometry.norm(point, vector) >= geometry.reach:
                # Such a step may have wrapped around.
                vector = geometry.lift(point, end)
            return Move(vector, end)
        forward = self.forward(point, gradient, step_size)
        end = self.prox(forward, step_size)
        subgradient = geometry.log(end, forward) / step_size
        vector, back = geometry.lifts(point, end)
        return Move(vector, end, subgradient, back)

    def forward(
        self, point: Point, gradient: Tangent, step_size: float
    ) -> Point:
        """Return z."""
        forward = self.geometry.retract(point, -step_size * gradient)
        if not self.geometry.resolution(forward) < math.inf:
            raise FloatingPointError("the point is out of range")
        return forward

    def enter(self, point: Point) -> Point:
        """Return a point in the domain of h."""
        if self.value and self.prox and self.value(point) == math.inf:
            return self.prox(point, 1.0)
        return point

    def predict(
        self, point: Point, gradient: Tangent, step_size: float
    ) -> Prediction:
        """Return the tangent vector of a step."""
        if not (self.prox and self.value):
            return Prediction(-step_size * gradient, 0.0, None)
        end = self.prox(self.forward(point, gradient, step_size), step_size)
        return Prediction(self.geometry.log(point, end), self.value(end), end)

    def free(self, result: Array) -> Array | bool:
        """Mark the real coordinates that h does not hold; if unknown, all."""
        free = self._convex.free(result) if self._convex else None
        if free is None:
            return True
        return free.repeat(2) if result.dtype.kind == "c" else free.ravel()

    def project_orthant(
        self, point: Point, result: Any, vector: Tangent
    ) -> Tangent:
        """Cut a vector off at the kinks of h, as seen from a result."""
        if not (self.has_orthants and self._convex):
            return vector
        return self._convex.project_orthant(result, point + vector) - point


class TangentOperator(Operator):
    """Takes a convex function of the coordinates in the tangent space."""

    is_costly = True

    def __init__(
        self, base: Embedded, summand: Summand, weights: Any = None
    ) -> None:
        super().__init__(base, summand, weights)
        assert summand.convex
        self._base = base
        self._value = summand.value
        self._solver = TangentProx(base, summand.convex)

    def predict(
        self, point: Point, gradient: Tangent, step_size: float
    ) -> Prediction:
        step_sizes = step_size / self._weights
        trial = self._solver.step(
            point, point - step_size * gradient, step_sizes
        )
        vector = trial.vector - self._base.normal_vector(point, trial.residual)
        # With the multipliers' term, the dual's error counts only squared.
        correction = np.vdot(trial.dual / step_sizes, trial.residual).real
        value = self._value(trial.result) - correction
        return Prediction(vector, value, trial.result)

    def __call__(
        self, point: Point, gradient: Tangent, step_size: float
    ) -> Move:
        base, step_sizes = self._base, step_size / self._weights
        trial = self._solver.step(
            point, point - step_size * gradient, step_sizes
        )
        end, subgradient = self._solver.land(trial, step_sizes)
        subgradient = base.to_tangent(end, subgradient) / self._weights
        return Move(base.lift(point, end), end, subgradient)

    def enter(self, point: Point) -> Point:
        is_outside = self._value(point) == math.inf
        return self._solver.enter(point) if is_outside else point


class ProductOperator(Operator):
    """Steps in each factor of a product in that factor's own way."""

    geometry: ProductGeometry

    def __init__(
        self, operators: list[Operator], whole: Geometry, terms: list[Summand]
    ) -> None:
        geometries = [operator.geometry for operator in operators]
        super().__init__(ProductGeometry(whole.manifold, geometries), None)
        self.value = value_of(terms) if terms else None
        self.takes_preconditioner = not terms
        self.has_orthants = any(f.has_orthants for f in operators)
        self.is_costly = any(operator.is_costly for operator in operators)
        self._operators = operators

    def __call__(
        self, point: Point, gradient: Tangent, step_size: float
    ) -> Move:
        parts = zip(self._operators, point, gradient)
        moves = [operator(p, g, step_size) for operator, p, g in parts]
        subgradient = VectorList(
            0.0 * move.vector if move.subgradient is None else move.subgradient
            for move in moves
        )
        vector = VectorList(move.vector for move in moves)
        return Move(
            vector, [move.point for move in moves], self.value and subgradient
        )

    def predict(
        self, point: Point, gradient: Tangent, step_size: float
    ) -> Prediction:
        parts = zip(self._operators, point, gradient)
        vectors, values, results = zip(
            *(operator.predict(p, g, step_size) for operator, p, g in parts)
        )
        return Prediction(VectorList(vectors), sum(values), results)

    def project_orthant(
        self, point: Point, result: Any, vector: Tangent
    ) -> Tangent:
        parts = zip(self._operators, point, result, vector)
        return VectorList(f.project_orthant(*own) for f, *own in parts)

    def enter(self, point: Point) -> Point:
        return [f.enter(part) for f, part in zip(self._operators, point)]


def whole_summands(term: Term | None) -> tuple[list[Summand], list[Summand]]:
    """Return the summands of h for one operator, and those that join g."""
    summands, concave = without_concave_parts(
        summands_of(term) if term else []
    )
    return merged(summands), concave


def refuse_flat_prox(summands: list[Summand]) -> None:
    """Refuse a term that has only a prox, on a manifold without a distance."""
    for summand in summands:
        if not summand.convex and (missing := summand.geometry.missing_maps()):
            name = type(summand.geometry.manifold).__name__
            raise TypeError(
                f"A term's prox is for the manifold's distance, and {name} "
                f"has no {' and no '.join(map(repr, missing))}. If yours is "
                "the prox of flat space, define the term on Euclidean arrays "
                "of the point's shape, and give terms.Composed(manifold, term)"
            )


def has_operator(summands: list[Summand]) -> bool:
    """Tell whether the proximal gradient method takes a sum whole."""
    return are_disjoint(summands) and all(
        not s.geometry.missing_maps()
        if s.prox
        else s.convex and not s.map and embedded(s.geometry)
        for s in summands
    )


def operator_for(
    geometry: Geometry,
    summands: list[Summand],
    weights: Sequence[Any] | None = None,
) -> Operator:
    """Return the operator for summands that ``has_operator`` allows.

    Args:
        geometry: The manifold's own.
        summands: h.
        weights: A diagonal metric, or ``None``, for each factor.
    """
    own = {summand.factor: summand for summand in summands}
    if isinstance(geometry, ProductGeometry) and None not in own:
        if summands or weights:
            operators = [
                _single(factor, own.get(index), weights and weights[index])
                for index, factor in enumerate(geometry.factors)
            ]
            return ProductOperator(operators, geometry, summands)
    return _single(geometry, own.get(None), weights and weights[0])


def _single(
    geometry: Geometry, summand: Summand | None, weights: Any
) -> Operator:
    if summand and not summand.prox and (base := embedded(geometry)):
        return TangentOperator(base, summand, weights)
    return Operator(geometry, summand, weights)
