"""The augmented Lagrangian of a run: its multipliers, parameters and scales.

Each σ is a factor, which the run raises, times a first value that the scales
at the current point give.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import norm
from ..._numerics import Point, ratio
from ...terms.summands import Summand
from ..core.objective import Iterate
from ..core.status import BREAKDOWNS, Converged, Limit, Stop
from ..core.step import Certificate
from ..direction import DefaultDirection, WarmStart
from ..metric import Metric
from ..objective import Objective
from ..operators import operator_for
from ..stopping.messages import Diagnosis
from ..stopping.rule import StoppingRule
from ..stopping.tolerance import Tolerance
from .penalties import GeodesicPenalty, Penalty, State
from .scaling import Slopes, measure_scales
from .subproblem import RelativeTolerance, Subproblem, weighted_gaps
from .units import Units


@dataclass(frozen=True)
class _Parameters:
    """When the scales are renewed, and when an inner run is cut short.

    Attributes:
        inner_share: An inner run is asked for this share of what the update
            of y adds to its gradient. As σ grows, the share falls by its
            root, or inner runs would end before they had closed any gap.
        moved: The scales are measured anew after a move of this many lengths.
        slight: The warm start is kept as it is if σ changes by less than this.
        small: Up to this dimension its L-BFGS pairs are kept anyway.
        runaway: A point has run away if it is this many lengths from the sets.
        flat_share: Where g is linear, its curvature counts as this share of
            the penalties' for a preconditioner.
        steps: The most steps of an inner run; each may be a series of PANOC.
    """

    inner_share: float = 0.45
    moved: float = 0.5
    slight: float = 2.0
    small: int = 20
    runaway: float = 10.0
    flat_share: float = 1e-3
    steps: int = 30


_PARAMETERS = _Parameters()


class InnerResult(NamedTuple):
    """How an inner run ended.

    Attributes:
        iterate: Its last iterate.
        certificate: The certificate there, unless no step was taken.
        stop: Why; ``None`` if it was cut short.
        is_stale: Whether some map has other slopes there than were measured.
    """

    iterate: Iterate
    certificate: Certificate | None = None
    stop: Stop | None = None
    is_stale: bool = False

    @property
    def status(self) -> Any:
        return self.stop.status if self.stop else None

    @property
    def has_converged(self) -> bool:
        return isinstance(self.status, Converged)

    @property
    def failure(self) -> Stop | None:
        return None if self.has_converged else self.stop


class Lagrangian:
    """g, plus a penalty for each summand that is not left in the subproblem.

    Args:
        objective: Evaluates g.
        kept: The summands to leave in the subproblem.
        penalties: Those of the others, with their first multipliers.
        smooth: An iterate of g.
        factor: That on every first σ.

    Attributes:
        scales: The latest.
        length: The largest length that they have shown in this metric.
        metric: That of the inner runs.
    """

    def __init__(
        self,
        objective: Objective,
        kept: list[Summand],
        penalties: list[Penalty],
        smooth: Iterate,
        factor: float = 1.0,
    ) -> None:
        self._objective, self.kept, self.penalties = objective, kept, penalties
        operator = operator_for(objective.native, kept)
        bare = Subproblem(objective, operator, kept, [], 0.0)
        units = Units(bare, smooth.point)
        self.metric = Metric(
            bare, smooth.point, is_adjustable=True, proxy=units
        )
        self.scales = measure_scales(objective, smooth, penalties, bare.native)
        self.length = self.scales.length
        self._warm_start: WarmStart | None = None
        self._factors = np.full(len(penalties), factor)
        self._set_parameters()

    def subproblem(self, smooth: Iterate) -> tuple[Subproblem, Iterate]:
        """Return the present subproblem, and an iterate of g in it."""
        parts = self.kept, self.penalties, self._curvature
        subproblem = Subproblem(self._objective, self.metric.operator, *parts)
        return subproblem, subproblem.begin(smooth)

    def weights(self) -> list[Any]:
        """Return about what a unit of each gap adds to the gradient."""
        pairs = zip(self.penalties, self.scales.slopes)
        return [penalty.parameter * own.entries for penalty, own in pairs]

    def inner_tolerance(self, start: Iterate, least: float) -> Tolerance:
        """Return how exactly it pays to solve the present subproblem."""
        share = _PARAMETERS.inner_share / max([1.0, *self._factors]) ** 0.5
        weights, native = self.weights(), self._objective.native
        # The first gradient is what the last update has added, so it shows if
        # the weights are too large.
        first = native.norm(start.point, start.evaluation.gradient)
        share *= min(1.0, ratio(first, weighted_gaps(weights, start)))
        return RelativeTolerance(least, share, weights)

    def minimise(
        self,
        subproblem: Subproblem,
        start: Iterate,
        bound: Tolerance,
        observer: Tolerance,
    ) -> InnerResult:
        """Take the default rule's steps, for as long as the scales hold."""
        metric, scales = self.metric, self.scales
        stopping = StoppingRule(subproblem, start, bound, metric)
        flat = _PARAMETERS.flat_share * scales.total_curvature
        direction = DefaultDirection(
            subproblem,
            stopping,
            metric,
            acceleration=True,
            preconditioner=subproblem.preconditioner(scales.curvature or flat),
            warm_start=self._warm_start,
        )
        iterate, certificate, stop, is_stale = start, None, None, False
        try:
            for _ in range(_PARAMETERS.steps):
                certificate = direction.step(iterate).certificate()
                iterate = certificate.iterate
                observer.note_step(certificate)
                stop = stopping.verdict(certificate)
                is_stale = any(
                    own.is_stale(*at) for _, own, *at in self.parts(iterate)
                )
                if self._has_run_away(start, iterate):
                    self._warm_start = None
                    return InnerResult(start, stop=Stop(Diagnosis.RUNAWAY))
                if stop or is_stale:
                    break
        except Stop as raised:
            if isinstance(raised.status, Limit) and not certificate:
                raise
            stop = raised
        except BREAKDOWNS as error:
            stop = Stop.after(error)
        is_lost = stop and stop.status is Diagnosis.UNBOUNDED
        self._warm_start = None if is_lost else direction.warm_start()
        return InnerResult(iterate, certificate, stop, is_stale)

    def parts(
        self, iterate: Iterate
    ) -> Iterator[tuple[Penalty, Slopes, Point, State]]:
        """Yield each penalty with its slopes, its own point and its state."""
        for penalty, slopes, state in zip(
            self.penalties, self.scales.slopes, iterate.evaluation.states
        ):
            yield penalty, slopes, penalty.summand.own(iterate.point), state

    def update_multipliers(self, iterate: Iterate) -> None:
        """Take y ← σ (u - z)."""
        self.penalties = [
            penalty.updated(point, state.multiplier)
            for penalty, _, point, state in self.parts(iterate)
        ]

    def raise_parameters(self, factors: Any) -> None:
        """Multiply each σ by a factor, or all by one."""
        self._factors *= factors
        self._set_parameters()

    def start_anew(self, smooth: Iterate, factor: float) -> None:
        """Forget the multipliers and the warm start, and raise every σ."""
        self.penalties = [
            dataclasses.replace(penalty, multiplier=None)
            for penalty in self.penalties
        ]
        self._warm_start = None
        self._factors *= factor
        self.follow(smooth, True)

    def follow(self, smooth: Iterate, is_stale: bool) -> None:
        """Renew the scales, if the point or the metric has left them."""
        old, geometry, point = self.scales, self.metric.geometry, smooth.point
        way = geometry.norm(point, geometry.lift(point, old.point))
        has_moved = way > _PARAMETERS.moved * old.length
        if not (is_stale or has_moved or geometry is not old.geometry):
            return
        self.scales = new = measure_scales(
            self._objective, smooth, self.penalties, geometry, way
        )
        # What σ has gained so far may only have made up for the old scales.
        pairs = zip(new.parameters, old.parameters)
        gains = np.array([np.max(now / then) for now, then in pairs])
        self._factors = np.minimum(
            self._factors, (self._factors / gains).clip(1)
        )
        if geometry is not old.geometry:
            self.length = 0.0
        self.length = max(self.length, new.length)
        self._set_parameters()

    def _set_parameters(self) -> None:
        """Give each penalty its σ, and fit the warm start to the change."""
        scales, old = self.scales, self.penalties
        self.penalties = [
            dataclasses.replace(penalty, parameter=factor * first)
            for penalty, factor, first in zip(
                old, self._factors, scales.parameters
            )
        ]
        self._curvature = sum(
            float(np.mean(penalty.parameter * slopes.entries**2))
            for penalty, slopes in zip(self.penalties, scales.slopes)
        )
        if not (old and (state := self._warm_start)):
            return
        change = max(
            np.max(after.parameter / before.parameter)
            for before, after in zip(old, self.penalties)
        )
        if max(change, 1 / change) < _PARAMETERS.slight:
            return
        self._warm_start = WarmStart(state.max_length)
        if self._objective.native.manifold.dim <= _PARAMETERS.small:
            step_size = state.step_size / max(change, 1.0)
            self._warm_start = state._replace(step_size=step_size)

    def _has_run_away(self, start: Iterate, iterate: Iterate) -> bool:
        """Tell whether an iterate lies mostly outside, and newly so."""
        distance = self._outside(iterate)
        return (
            distance > _PARAMETERS.runaway * self.scales.length
            and distance > _PARAMETERS.runaway * self._outside(start)
            and 2 * distance > self.scales.geometry.extent(iterate.point)
        )

    def _outside(self, iterate: Iterate) -> float:
        """Return about how far an iterate is from the sets."""
        distances = [
            (state.gaps() / slopes.entries).max(initial=0.0)
            for penalty, slopes, _, state in self.parts(iterate)
            if penalty.summand.is_set is not False
        ]
        return max(distances, default=0.0)

    def gradient_size(self, iterate: Iterate) -> float:
        """Return the size of the gradients that add up to the Lagrangian's."""
        scales = self.scales
        of_g = max(scales.slope, scales.curvature * scales.length)
        # Without a cost, the first penalties tell what is large.
        sizes = [of_g or scales.total_curvature * scales.length]
        for _, slopes, _, state in self.parts(iterate):
            sizes.append(norm(state.multiplier_sizes() * slopes.entries))
        return max(sizes)

    def misfit(self, iterate: Iterate) -> float:
        """Return how far the gradient is from that with the multipliers."""
        return sum(
            penalty.misfit(point, state)
            for penalty, _, point, state in self.parts(iterate)
            if isinstance(penalty, GeodesicPenalty)
        )
