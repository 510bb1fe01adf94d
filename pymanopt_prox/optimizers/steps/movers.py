"""Chooses how a term is taken: along geodesics, or in the tangent space."""

import abc
import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._numerics import Array, Point, Tangent
from ...geometry import Geometry
from ...geometry.embedded import Embedded, embedded
from ...geometry.lists import VectorList
from ...geometry.product import ProductGeometry
from ...terms.base import Parts
from ..running.iterate import Iterate
from ..running.objective import Objective
from .moves import (
    Aim,
    GeodesicMove,
    GradientMove,
    Move,
    confined,
    free_coordinates,
)
from .tangent import TangentProx, Trial


class Mover(abc.ABC):
    """Finds the move from a point for a step size, during one run.

    Attributes:
        geometry: The geometry in which its vectors are tangent.
        lands_slowly: Whether ``Aim.land`` costs much more than ``aim``.
    """

    geometry: Geometry
    lands_slowly = False

    @abc.abstractmethod
    def aim(self, origin: Iterate, step_size: float) -> Aim:
        """Return the tangent vector of the move."""

    def __call__(self, origin: Iterate, step_size: float) -> Move:
        return self.aim(origin, step_size).land()

    def enter(self, point: Point) -> Point:
        """Return a point in the domain of h, for one outside."""
        return point

    def use_shares(self, shares: Sequence[float] | None) -> bool:
        """Give each factor a multiple of λ, and tell if that is possible."""
        return False


class GeodesicMover(Mover):
    """Algorithm 1 of the paper; without a term, gradient descent."""

    def __init__(
        self, objective: Objective, geometry: Geometry, parts: Parts | None
    ) -> None:
        self.geometry = geometry
        self.parts = parts
        self._call = objective.call

    def aim(self, origin: Iterate, step_size: float) -> Move:
        geometry, parts = self.geometry, self.parts
        vector = -step_size * origin.gradient
        forward = geometry.retract(origin.point, vector)
        if parts:
            if not math.isfinite(geometry.resolution(forward)):
                raise FloatingPointError("the point is out of range")
            point = self._call(parts.prox, forward, step_size)
            value = functools.partial(self._call, parts.value)
            return GeodesicMove(
                geometry,
                origin,
                step_size,
                forward,
                point,
                value,
                convex=parts.convex,
            )
        if step_size * origin.gradient_norm < geometry.reach:
            return GradientMove(geometry, origin, step_size, vector, forward)
        # Such a step may have wrapped around.
        vector = geometry.lift(origin.point, forward)
        return Move(geometry, origin, step_size, vector, forward)

    def enter(self, point: Point) -> Point:
        if self.parts and self.parts.value(point) == math.inf:
            return self.parts.prox(point, 1.0)
        return point


class TangentMover(Mover):
    """Takes a convex function of the coordinates in the tangent space."""

    geometry: Embedded
    lands_slowly = True

    def __init__(
        self, objective: Objective, geometry: Embedded, parts: Parts
    ) -> None:
        assert parts.convex
        self.geometry = geometry
        self.value = functools.partial(objective.call, parts.convex.value)
        prox = functools.partial(objective.call, parts.convex.prox)
        self.convex = parts.convex
        self.prox = TangentProx(geometry, parts.convex, prox)

    def aim(self, origin: Iterate, step_size: float) -> Aim:
        target = origin.point - step_size * origin.gradient
        trial = self.prox.solve(origin.point, target, step_size)
        return _TangentAim(self, origin, step_size, trial)

    def enter(self, point: Point) -> Point:
        return (
            self.prox.enter(point) if self.value(point) == math.inf else point
        )


class _TangentAim(Aim):
    def __init__(
        self,
        mover: TangentMover,
        origin: Iterate,
        step_size: float,
        trial: Trial,
    ) -> None:
        self._mover = mover
        self._origin = origin
        self._step_size = step_size
        self._trial = trial
        normal = mover.geometry.normal_vector(origin.point, trial.residual)
        self.vector = trial.vector - normal

    def term_value(self) -> float:
        # With the multipliers' term, the dual's error counts only squared.
        trial = self._trial
        correction = np.vdot(trial.dual, trial.residual).real / self._step_size
        return self._mover.value(trial.result) - correction

    def confine(self, step: Array) -> Array:
        point, result = self._origin.point, self._trial.result
        return confined(self._mover.convex, point, result, step)

    def fold(self) -> float:
        # The multipliers of a set can be any size, and then tell nothing.
        if (
            self._mover.convex.is_set is not False
            or not self._mover.geometry.compact
        ):
            return 0.0
        return float(abs(self._trial.dual).max()) / self._step_size

    def free(self) -> Array | None:
        return free_coordinates(self._mover.convex, self._trial.result)

    def land(self) -> Move:
        geometry, origin = self._mover.geometry, self._origin
        point, pull = self._mover.prox.land(self._trial, self._step_size)
        vector = geometry.lift(origin.point, point)
        pull = geometry.to_tangent(point, pull)
        move = Move(geometry, origin, self._step_size, vector, point, pull)
        move.folds = geometry.compact
        return move


class ProductMover(Mover):
    """Moves each factor of a product in its own way."""

    geometry: ProductGeometry

    def __init__(self, geometry: ProductGeometry, movers: list[Mover]) -> None:
        factors = [mover.geometry for mover in movers]
        self.geometry = geometry.with_factors(factors)
        self.lands_slowly = any(mover.lands_slowly for mover in movers)
        self._movers = movers
        self.use_shares(None)

    def use_shares(self, shares: Sequence[float] | None) -> bool:
        self._shares = shares or [1.0] * len(self._movers)
        return True

    def aim(self, origin: Iterate, step_size: float) -> Aim:
        aims = []
        for index, mover in enumerate(self._movers):
            point, gradient = origin.point[index], origin.gradient[index]
            norm = mover.geometry.norm(point, gradient)
            part = Iterate(point, 0.0, 0.0, 0.0, None, gradient, norm)
            aims.append(mover.aim(part, self._shares[index] * step_size))
        return _ProductAim(self.geometry, origin, step_size, aims)

    def enter(self, point: Point) -> Point:
        return [mover.enter(part) for mover, part in zip(self._movers, point)]


class _ProductAim(Aim):
    def __init__(
        self,
        geometry: ProductGeometry,
        origin: Iterate,
        step_size: float,
        aims: list[Aim],
    ) -> None:
        self.vector = VectorList(aim.vector for aim in aims)
        self._aims = aims
        self._whole = geometry, origin, step_size

    def term_value(self) -> float:
        return sum(aim.term_value() for aim in self._aims)

    def free(self) -> Array:
        geometry, origin, _ = self._whole
        slices = geometry.slices(origin.point)
        free = np.ones(slices[-1].stop, bool)
        for aim, part in zip(self._aims, slices):
            if (marks := aim.free()) is not None:
                free[part] = marks
        return free

    def land(self) -> Move:
        return _ProductMove(*self._whole, [aim.land() for aim in self._aims])


class _ProductMove(Move):
    def __init__(
        self,
        geometry: Geometry,
        origin: Iterate,
        step_size: float,
        moves: list[Move],
    ) -> None:
        vector = VectorList(move.vector for move in moves)
        point = [move.point for move in moves]
        super().__init__(geometry, origin, step_size, vector, point)
        self.folds = any(move.folds for move in moves)
        self._moves = moves

    def subgradient(self) -> Tangent:
        pulls = ((move.subgradient(), move.vector) for move in self._moves)
        return VectorList(
            0.0 * v if pull is None else pull for pull, v in pulls
        )

    def rounding(self, resolution: float) -> float:
        return sum(
            move.rounding(move.geometry.resolution(move.point))
            for move in self._moves
            if not isinstance(move, GradientMove)
        )


def can_move(geometry: Geometry, parts: Parts | None) -> bool:
    """Tell whether the proximal gradient method takes a term whole."""
    if parts and parts.factors and isinstance(geometry, ProductGeometry):
        return all(map(can_move, geometry.factors, parts.factors))
    if parts and parts.joint:
        return not geometry.missing_maps()
    if parts and parts.convex and embedded(geometry):
        return True
    return not parts


def mover_of(objective: Objective) -> Mover:
    """Return the mover for an objective, which then works in its geometry."""
    parts = objective.term if objective.has_term else None
    if not can_move(objective.geometry, parts):
        raise TypeError(
            "ProximalGradient needs one term with a prox, for the manifold's "
            "distance or in its tangent spaces, and this one has no joint "
            f"prox. {objective.advise()}"
        )
    mover = mover_for(objective, objective.geometry, parts)
    objective.geometry = mover.geometry
    return mover


def mover_for(
    objective: Objective, geometry: Geometry, parts: Parts | None
) -> Mover:
    """Return the mover for a term that ``can_move`` allows."""
    if parts and parts.factors and isinstance(geometry, ProductGeometry):
        pairs = zip(geometry.factors, parts.factors)
        return ProductMover(
            geometry, [mover_for(objective, *p) for p in pairs]
        )
    if parts and not parts.joint and (ambient := embedded(geometry)):
        return TangentMover(objective, ambient, parts)
    return GeodesicMover(objective, geometry, parts)
