"""The smooth stand-in for one summand of h, with its multiplier."""

import abc
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._checks import as_array
from ..._numerics import Array, Point, Tangent, ratio
from ...terms.convex import Convex
from ...terms.maps import Map
from ...terms.summands import Summand

# A shift y / σ goes at most this share of the way to where a prox on a curved
# manifold stops being unique.
_LONGEST_SHIFT = 0.25


class State(NamedTuple):
    """A penalty at one point.

    Attributes:
        value: h(z) + σ ‖u - z‖² / 2, with u = c + y / σ and z its prox.
        multiplier: σ (u - z), a subgradient of h at z.
        pullback: Maps that to the Riemannian gradient of the value.
        values: c; on a curved manifold, the distance from the point to z.
        nearest: z; on a curved manifold, zero.
        term_value: h(z).
        sizes: What stands in for the multiplier's size, if it has no entries.
        overshoot: What c has gained by being continued past a jump, if any.
    """

    value: float
    multiplier: Any
    pullback: Callable[[Any], Tangent]
    values: Array
    nearest: Any
    term_value: float
    sizes: Array | float | None = None
    overshoot: Array | None = None

    def gaps(self) -> Array:
        """Return the size of each entry of c - z."""
        gaps = abs(self.values - self.nearest)
        return gaps if self.overshoot is None else gaps + self.overshoot

    def multiplier_sizes(self) -> Array | float:
        """Return the size of the multiplier for each of those."""
        return abs(self.multiplier) if self.sizes is None else self.sizes


@dataclass(frozen=True, eq=False)
class Penalty(abc.ABC):
    """The Moreau envelope of a summand, shifted by its multiplier.

    Attributes:
        summand: The summand.
        parameter: σ, a number or one for each entry.
        multiplier: y; ``None`` for zero.
    """

    summand: Summand
    parameter: Any = 1.0
    multiplier: Any = None

    @abc.abstractmethod
    def evaluate(self, point: Point) -> State:
        """Return the state at a point of the summand's factor."""

    def updated(self, point: Point, multiplier: Any) -> "Penalty":
        """Return the penalty for a multiplier that was found at a point."""
        return dataclasses.replace(self, multiplier=multiplier)

    @abc.abstractmethod
    def check_multiplier(self, point: Point, given: Any, name: str) -> Any:
        """Convert a multiplier that the user gave."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitPenalty(Penalty):
    """For a convex function of a map c.

    Attributes:
        slack: How far c is continued past a jump, on the side of y. It shrinks
            with the gaps, so that a minimum at the jump can be approached.
    """

    map: Map
    convex: Convex
    slack: float = 0.0

    def evaluate(self, point: Point) -> State:
        parameter, convex = self.parameter, self.convex
        values, pullback = self.map(point)
        shifted, overshoot = values, None
        if self.multiplier is not None:
            plain = values
            values = self.map.continued(plain, self.multiplier, self.slack)
            if values is not plain:
                overshoot = abs(values) - abs(plain)
            shifted = values + self.multiplier / parameter
        nearest = convex.prox(shifted, 1 / parameter)
        excess = shifted - nearest
        multiplier = np.asarray(parameter * excess)
        value = float(np.vdot(multiplier, excess).real) / 2
        # A user's set may disown the result of its prox, by rounding.
        own = 0.0 if convex.is_set else convex.value(nearest)
        own = 0.0 if own == math.inf else own
        return State(
            value + own,
            multiplier,
            pullback,
            values,
            nearest,
            own,
            None,
            overshoot,
        )

    def updated(self, point: Point, multiplier: Any) -> Penalty:
        slack = 0.0
        if multiplier is not None:
            last = 0.0 if self.multiplier is None else self.multiplier
            slack = 2 * np.max(
                abs(multiplier - last) / self.parameter, initial=0.0
            )
        return dataclasses.replace(self, multiplier=multiplier, slack=slack)

    def preconditioner(self, point: Point, curvature: float) -> Any:
        """Return a rough inverse of a curvature plus the penalty's Hessian."""
        # The share of each row that the prox cuts off is how much it bends.
        state = self.evaluate(point)
        cuts = state.multiplier / self.parameter
        shares = ratio(
            np.linalg.norm(cuts, axis=-1),
            np.linalg.norm(cuts + state.nearest, axis=-1),
        )
        return self.map.preconditioner(self.parameter * shares, curvature)

    def check_multiplier(
        self, point: Point, given: Any, name: str
    ) -> Array | None:
        values, _ = self.map(point)
        array = as_array(given, name)
        if self.map.is_outdated(array):
            return None
        if array.shape != values.shape:
            raise ValueError(
                f"'{name}' must have shape {values.shape}, got {array.shape}"
            )
        if not np.isfinite(array).all():
            raise ValueError(f"'{name}' contains NaN or infinity")
        return array.astype(values.dtype)


@dataclass(frozen=True, eq=False)
class GeodesicPenalty(Penalty):
    """For a term with only a prox for the manifold's distance.

    The shift by y / σ is the transvection T that carries the last point a to
    exp(a, y / σ), made of two geodesic reflections. On a symmetric space it is
    an isometry, so the envelope at T(p) has an exact gradient.
    """

    anchor: Point = None

    def _reflect(self, center: Point, point: Point) -> Point:
        geometry = self.summand.geometry
        return geometry.exp(center, -geometry.log(center, point))

    def evaluate(self, point: Point) -> State:
        summand, geometry = self.summand, self.summand.geometry
        assert summand.prox
        parameter, shifted, middle = self.parameter, point, None
        if self.multiplier is not None:
            size = geometry.norm(self.anchor, self.multiplier)
            longest = _LONGEST_SHIFT * min(geometry.reach, 1.0)
            parameter = max(parameter, size / longest)
            middle = geometry.exp(
                self.anchor, self.multiplier / (2 * parameter)
            )
            shifted = self._reflect(middle, self._reflect(self.anchor, point))
        back = nearest = summand.prox(shifted, 1 / parameter)
        if middle is not None:
            back = self._reflect(self.anchor, self._reflect(middle, nearest))
        gradient = -parameter * geometry.log(point, back)
        own = 0.0 if summand.is_set else summand.value(nearest)
        own = 0.0 if own == math.inf else own
        value = own + geometry.inner(point, gradient, gradient) / (
            2 * parameter
        )
        to_nearest = geometry.log(point, nearest)
        multiplier = parameter * (geometry.log(point, shifted) - to_nearest)
        gap = np.array(geometry.norm(point, to_nearest))
        size = geometry.norm(point, multiplier)
        return State(
            value, multiplier, lambda _: gradient, gap, 0.0, own, size
        )

    def updated(self, point: Point, multiplier: Any) -> Penalty:
        if multiplier is None or not self.summand.geometry.norm(
            point, multiplier
        ):
            multiplier = None
        return dataclasses.replace(self, multiplier=multiplier, anchor=point)

    def check_multiplier(self, point: Point, given: Any, name: str) -> Tangent:
        geometry = self.summand.geometry
        vector = geometry.to_tangent(point, geometry.as_tangent(given, name))
        if not math.isfinite(geometry.norm(point, vector)):
            raise ValueError(f"'{name}' contains NaN or infinity")
        return vector

    def misfit(self, point: Point, state: State) -> float:
        """Return how far the gradient is from the multiplier."""
        gradient = state.pullback(state.multiplier)
        return self.summand.geometry.norm(point, state.multiplier - gradient)


def penalty_of(summand: Summand) -> Penalty:
    """Return the penalty of the kind that a summand needs."""
    if summand.convex:
        return SplitPenalty(
            summand, map=summand.function(), convex=summand.convex
        )
    summand.geometry.require_geodesics()
    return GeodesicPenalty(summand)
