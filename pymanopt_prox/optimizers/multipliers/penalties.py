"""The smooth stand-in for one piece of h, with its multiplier."""

import abc
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._checks import as_array
from ..._numerics import Array, Point, Tangent, ratio
from ...terms.pieces import Piece

Call = Callable[..., Any]


class State(NamedTuple):
    """A penalty at one point.

    Attributes:
        value: h(z) + σ ‖u - z‖² / 2, with u = c + y / σ and z its prox.
        gradient: The Riemannian gradient of that, in the piece's factor.
        multiplier: σ (u - z), a subgradient of h at z.
        gap: c - z.
        shifted: u, or on a curved manifold the norm of the multiplier.
    """

    value: float
    gradient: Tangent
    multiplier: Any
    gap: Array
    shifted: Any = None


class Penalty(abc.ABC):
    """The Moreau envelope of a piece, shifted by its multiplier.

    Attributes:
        piece: The piece.
        strength: σ, a number or one for each entry.
        slopes: How fast each entry of c changes with the point, roughly.
        steepness: The same for c as a whole, in its steepest direction.
        multiplier: y; ``None`` for zero.
    """

    strength: Any = 1.0
    slopes: Any = 1.0
    steepness = 1.0
    multiplier: Any = None

    def __init__(self, piece: Piece, call: Call) -> None:
        self.piece = piece
        self._call = call

    @abc.abstractmethod
    def evaluate(self, point: Point) -> State:
        """Return the state at a point of the piece's factor."""

    def update(self, point: Point, state: State) -> None:
        """Take over the multiplier of a state."""
        self.multiplier = state.multiplier

    def strengthen(self, factor: float) -> None:
        """Multiply σ."""
        self.strength = factor * self.strength

    @abc.abstractmethod
    def warm_start(self, point: Point, multiplier: Any, name: str) -> None:
        """Begin with a multiplier that the user gave."""

    def can_precondition(self) -> bool:
        """Tell whether there is a ``preconditioner``."""
        return False

    def preconditioner(self, state: State, stiffness: float) -> Any:
        """Return a rough inverse of a stiffness plus the penalty's Hessian."""
        raise NotImplementedError

    def misfit(self, point: Point, state: State) -> float:
        """Return how far the gradient is from the multiplier's pullback."""
        return 0.0

    def sizes(self, state: State) -> Array:
        """Return the size of the multiplier for each entry of the gap."""
        return abs(state.multiplier)


class SplitPenalty(Penalty):
    """For a convex function of a map c."""

    def __init__(self, piece: Piece, call: Call) -> None:
        super().__init__(piece, call)
        assert piece.split
        self.map, self.convex = piece.split

    def evaluate(self, point: Point) -> State:
        call, strength = self._call, self.strength
        values, pullback = call(self.map, point)
        shifted = values
        if self.multiplier is not None:
            shifted = values + self.multiplier / strength
        nearest = call(self.convex.prox, shifted, 1 / strength)
        excess = shifted - nearest
        multiplier = np.asarray(strength * excess)
        value = np.vdot(multiplier, excess).real / 2
        if not self.convex.is_set:
            own = call(self.convex.value, nearest)
            # A user's set may disown the result of its prox, by rounding.
            value += 0.0 if own == math.inf else own
        gradient = call(pullback, multiplier)
        return State(
            float(value), gradient, multiplier, values - nearest, shifted
        )

    def can_precondition(self) -> bool:
        return self.map.has_preconditioner and self.piece.factor is None

    def preconditioner(self, state: State, stiffness: float) -> Any:
        # The share of each row that the prox cuts off is how much it bends.
        cuts, wholes = (
            np.linalg.norm(rows, axis=-1)
            for rows in (state.multiplier / self.strength, state.shifted)
        )
        bends = self.strength * ratio(cuts, wholes)
        return self.map.preconditioner(bends, stiffness)

    def warm_start(self, point: Point, multiplier: Any, name: str) -> None:
        values, _ = self._call(self.map, point)
        given = as_array(multiplier, name)
        if given.shape != values.shape:
            raise ValueError(
                f"'{name}' must have shape {values.shape}, got {given.shape}"
            )
        if not np.isfinite(given).all():
            raise ValueError(f"'{name}' contains NaN or infinity")
        self.multiplier = given.astype(values.dtype)


class GeodesicPenalty(Penalty):
    """For a term with only a prox for the manifold's distance.

    The shift by y / σ is the transvection T that carries the last point a to
    exp(a, y / σ), made of two geodesic reflections. On a symmetric space it is
    an isometry, so the envelope at T(p) has an exact gradient.
    """

    _anchor: Point = None

    def _reflect(self, center: Point, point: Point) -> Point:
        geometry = self.piece.geometry
        return geometry.exp(center, -geometry.log(center, point))

    def evaluate(self, point: Point) -> State:
        geometry, parts = self.piece.geometry, self.piece.parts
        assert parts
        strength, shifted, middle = self.strength, point, None
        if self.multiplier is not None:
            middle = geometry.exp(
                self._anchor, self.multiplier / (2 * strength)
            )
            shifted = self._reflect(middle, self._reflect(self._anchor, point))
        back = nearest = self._call(parts.prox, shifted, 1 / strength)
        if middle is not None:
            back = self._reflect(self._anchor, self._reflect(middle, nearest))
        gradient = -strength * geometry.log(point, back)
        value = 0.0 if parts.is_set else self._call(parts.value, nearest)
        value = 0.0 if value == math.inf else value
        value += geometry.inner(point, gradient, gradient) / (2 * strength)
        to_nearest = geometry.log(point, nearest)
        multiplier = strength * (geometry.log(point, shifted) - to_nearest)
        gap = np.array(geometry.norm(point, to_nearest))
        size = geometry.norm(point, multiplier)
        return State(value, gradient, multiplier, gap, size)

    def update(self, point: Point, state: State) -> None:
        geometry = self.piece.geometry
        size = geometry.norm(point, state.multiplier)
        self.multiplier = state.multiplier if size else None
        self._anchor = point
        # A long shift would leave the region where the prox is unique.
        self.strength = max(self.strength, 4 * size / min(geometry.reach, 1.0))

    def warm_start(self, point: Point, multiplier: Any, name: str) -> None:
        geometry = self.piece.geometry
        vector = geometry.to_tangent(
            point, geometry.as_tangent(multiplier, name)
        )
        if not math.isfinite(geometry.norm(point, vector)):
            raise ValueError(f"'{name}' contains NaN or infinity")
        self.update(point, State(0.0, None, vector, np.zeros(())))

    def misfit(self, point: Point, state: State) -> float:
        return self.piece.geometry.norm(
            point, state.multiplier - state.gradient
        )

    def sizes(self, state: State) -> Array:
        return np.array(state.shifted)


def penalty_of(piece: Piece, call: Call) -> Penalty:
    """Return the penalty of the kind that a piece needs."""
    if piece.split:
        return SplitPenalty(piece, call)
    piece.geometry.require_geodesics()
    return GeodesicPenalty(piece, call)
