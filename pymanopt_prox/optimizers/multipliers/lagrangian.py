"""The augmented Lagrangian of a run: its multipliers, parameters and scales.

Each σ is a factor, which the run raises, times a first value that the scales
at the current point give.
"""

import dataclasses
import enum
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import norm
from ..._numerics import Point, ratio
from ...terms.summands import Summand
from ..metric import Metric
from ..objective import Iterate, Objective
from ..operators import operator_for
from ..status import BREAKDOWNS, Halt, Status, Stop
from ..step import Certificate
from ..steps.direction import DefaultDirection, WarmStart
from ..steps.search import Direction
from ..stopping.rule import Decision, Restart, StoppingRule
from ..stopping.tolerance import Tolerance
from .newton import NewtonDirection, fits_newton
from .penalties import GeodesicPenalty, Penalty, State
from .penalty_parameters import Slopes, measure_scales
from .subproblem import RelativeTolerance, Subproblem, augmented, weighted_gaps
from .units import Units


@dataclass(frozen=True)
class _Parameters:
    """When the scales are renewed, and when an inner run is cut short.

    Attributes:
        inner_accuracy: An inner run must reach this × what the update of y
            adds to its gradient. As σ grows, that falls by its root, or inner
            runs would end before they had closed any gap.
        stale_move: The scales are measured anew after a move > this × their
            length.
        slight_change: The warm start is kept as it is if σ changes by less
            than this factor.
        small_dimension: Up to this dimension its L-BFGS pairs are kept anyway.
        runaway_distance: A point has run away if it is > this × the length
            from the sets.
        min_curvature_share: For a preconditioner, a linear g has this × the
            total curvature.
        force_share: The gradient must be ≤ this × the strongest pull of a
            penalty so far, and a gap must close within the way that makes.
        min_roundings: Neither need fall below what this many resolutions do.
        min_work_share: A gap × its multiplier must be ≤ ``force_share`` ×
            |cost|, but need not be below this × that pull × the length.
        max_steps: The most steps of an inner run; each may be a series of
            PANOC.
    """

    inner_accuracy: float = 0.45
    stale_move: float = 0.5
    slight_change: float = 2.0
    small_dimension: int = 20
    runaway_distance: float = 10.0
    min_curvature_share: float = 1e-3
    force_share: float = 1e-6
    min_roundings: float = 16.0
    min_work_share: float = 1e-14
    max_steps: int = 30


_PARAMETERS = _Parameters()


class Outcome(enum.Enum):
    """How an inner run has ended."""

    SOLVED = enum.auto()
    # It has used up its steps, or left its scales behind.
    UNFINISHED = enum.auto()
    FAILED = enum.auto()
    # A limit of the user's has ended it.
    INTERRUPTED = enum.auto()
    UNBOUNDED = enum.auto()
    # The penalties were too weak to hold the point near the sets.
    RAN_AWAY = enum.auto()
    # It ran away, and no feasible point was found from there.
    STRANDED = enum.auto()
    # A summand that was left in admits no step in the tangent space.
    BLOCKED = enum.auto()

    @classmethod
    def of(cls, stop: Stop | None) -> "Outcome":
        """Return the outcome of a run that the stopping rule has judged."""
        if stop is None:
            return cls.UNFINISHED
        if not stop.status.is_failure:
            return cls.INTERRUPTED if stop.status.is_limit else cls.SOLVED
        special = {
            Status.UNBOUNDED: cls.UNBOUNDED,
            Status.NO_SOLUTION: cls.BLOCKED,
        }
        return special.get(stop.status, cls.FAILED)


class InnerResult(NamedTuple):
    """The end of an inner run.

    Attributes:
        iterate: Its last iterate.
        outcome: How it ended.
        certificate: The certificate there, unless no step was taken.
        stop: What to tell the user, should the whole run end with it.
        is_stale: Whether some map has other slopes there than were measured.
    """

    iterate: Iterate
    outcome: Outcome = Outcome.UNFINISHED
    certificate: Certificate | None = None
    stop: Stop | None = None
    is_stale: bool = False

    @property
    def is_solved(self) -> bool:
        return self.outcome is Outcome.SOLVED

    @property
    def has_failed(self) -> bool:
        return self.outcome not in (Outcome.SOLVED, Outcome.UNFINISHED)


class Part(NamedTuple):
    """A penalty with its slopes, and its own point and state at an iterate."""

    penalty: Penalty
    slopes: Slopes
    point: Point
    state: State

    def force(self) -> float:
        """Return about what the multiplier adds to the gradient."""
        return norm(self.state.multiplier_sizes() * self.slopes.entries)


class Accuracy(NamedTuple):
    """Ceilings on the residuals.

    Attributes:
        gradient: On the gradient of the Lagrangian.
        distance: On the way that a gap would take to close.
        work: On the product of a gap with its multiplier.
    """

    gradient: float
    distance: float
    work: float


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
        first_parts: The penalties at the start.
        first_sizes: How large the values of each map are, or could get, there.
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
        self._has_newton = fits_newton(objective, kept, penalties)
        self._is_isotropic = self._has_newton or objective.knows_its_scale
        bare = Subproblem(
            objective, operator, kept, [], 0.0, self._is_isotropic
        )
        units = Units(bare, smooth.point)
        self.metric = Metric(
            bare, smooth.point, is_adjustable=True, proxy=units
        )
        self.scales = measure_scales(objective, smooth, penalties, bare.native)
        self.length = self.scales.length
        self._warm_start: WarmStart | None = None
        self._factors = np.full(len(penalties), factor)
        self._forces, self._force = np.zeros(len(penalties)), 0.0
        self._set_parameters()
        self.first_parts = list(self.parts(self.subproblem(smooth)[1]))
        self.first_sizes = [
            abs(part.state.values)
            + abs(part.state.nearest)
            + self.length * part.slopes.entries
            for part in self.first_parts
        ]

    def subproblem(self, smooth: Iterate) -> tuple[Subproblem, Iterate]:
        """Return the present subproblem, and an iterate of g in it."""
        parts = self.kept, self.penalties, self._curvature, self._is_isotropic
        subproblem = Subproblem(self._objective, self.metric.operator, *parts)
        return subproblem, subproblem.begin(smooth)

    def weights(self) -> list[Any]:
        """Return about what a unit of each gap adds to the gradient."""
        pairs = zip(self.penalties, self.scales.slopes)
        return [penalty.parameter * own.entries for penalty, own in pairs]

    def inner_tolerance(self, start: Iterate, least: float) -> Tolerance:
        """Return how exactly it pays to solve the present subproblem."""
        share = _PARAMETERS.inner_accuracy / max([1.0, *self._factors]) ** 0.5
        weights, native = self.weights(), self._objective.native
        # The first gradient is what the last update has added, so it shows if
        # the weights are too large.
        first = native.norm(start.point, augmented(start).gradient)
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
        stopping = StoppingRule(subproblem, start, bound, self.metric)
        direction = self._direction(subproblem, stopping)
        iterate, certificate, is_stale = start, None, False
        decision: Decision = None
        try:
            for _ in range(_PARAMETERS.max_steps):
                origin = iterate
                if isinstance(decision, Restart):
                    origin = decision.iterate
                    direction.restart()
                certificate = direction.step(origin).certificate()
                iterate = certificate.iterate
                observer.note_step(certificate)
                decision = stopping.judge(certificate)
                is_stale = any(
                    part.slopes.is_stale(part.point, part.state)
                    for part in self.parts(iterate)
                )
                if self._has_run_away(start, iterate):
                    self._warm_start = None
                    return InnerResult(start, Outcome.RAN_AWAY)
                if isinstance(decision, Stop) or is_stale:
                    break
        except Halt as halt:
            if halt.stop.status.is_limit and not certificate:
                raise
            decision = halt.stop
        except BREAKDOWNS as error:
            decision = Stop.after(error)
        stop = decision if isinstance(decision, Stop) else None
        outcome = Outcome.of(stop)
        self._warm_start = None
        if (
            isinstance(direction, DefaultDirection)
            and outcome is not Outcome.UNBOUNDED
        ):
            self._warm_start = direction.warm_start()
        return InnerResult(iterate, outcome, certificate, stop, is_stale)

    def _direction(
        self, subproblem: Subproblem, stopping: StoppingRule
    ) -> Direction:
        scales = self.scales
        if self._has_newton:
            return NewtonDirection(subproblem, scales)
        flat = _PARAMETERS.min_curvature_share * scales.total_curvature
        return DefaultDirection(
            subproblem,
            stopping,
            self.metric,
            acceleration=True,
            preconditioner=subproblem.preconditioner(scales.curvature or flat),
            warm_start=self._warm_start,
        )

    def parts(self, iterate: Iterate) -> Iterator[Part]:
        """Yield each penalty as it is at an iterate of the subproblem."""
        for penalty, slopes, state in zip(
            self.penalties, self.scales.slopes, augmented(iterate).states
        ):
            yield Part(
                penalty, slopes, penalty.summand.own(iterate.point), state
            )

    def update_multipliers(self, iterate: Iterate) -> None:
        """Take y ← σ (u - z)."""
        self.penalties = [
            part.penalty.updated(part.point, part.state.multiplier)
            for part in self.parts(iterate)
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
        has_moved = way > _PARAMETERS.stale_move * old.length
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
        if max(change, 1 / change) < _PARAMETERS.slight_change:
            return
        self._warm_start = WarmStart(state.max_length)
        if self._objective.native.manifold.dim <= _PARAMETERS.small_dimension:
            step_size = state.step_size / max(change, 1.0)
            self._warm_start = state._replace(step_size=step_size)

    def _has_run_away(self, start: Iterate, iterate: Iterate) -> bool:
        """Tell whether an iterate lies mostly outside, and newly so."""
        distance = self._outside(iterate)
        return (
            distance > _PARAMETERS.runaway_distance * self.scales.length
            and distance > _PARAMETERS.runaway_distance * self._outside(start)
            and 2 * distance > self.scales.geometry.extent(iterate.point)
        )

    def _outside(self, iterate: Iterate) -> float:
        """Return about how far an iterate is from the sets."""
        distances = [
            (part.state.gaps() / part.slopes.entries).max(initial=0.0)
            for part in self.parts(iterate)
            if part.penalty.summand.is_set is not False
        ]
        return max(distances, default=0.0)

    def gradient_size(self, iterate: Iterate) -> float:
        """Return the size of the gradients that add up to the Lagrangian's."""
        scales = self.scales
        of_g = max(scales.slope, scales.curvature * scales.length)
        # Without a cost, the first penalties tell what is large.
        sizes = [of_g or scales.total_curvature * scales.length]
        return max(sizes + [part.force() for part in self.parts(iterate)])

    def note_forces(self, iterate: Iterate) -> None:
        """Take note of how hard each penalty pulls."""
        forces = np.array([part.force() for part in self.parts(iterate)])
        self._forces = np.maximum(self._forces, forces)
        self._force = self._forces[forces > 0].max(initial=0.0)

    def accuracy(self, iterate: Iterate) -> Accuracy:
        """Return what those pulls ask for, wherever the origin lies."""
        if not self._force:
            return Accuracy(math.inf, math.inf, math.inf)
        force, curvature = (
            _PARAMETERS.force_share * self._force,
            self.scales.total_curvature,
        )
        rounding = (
            _PARAMETERS.min_roundings * self._objective.precision.coarseness
        )
        rounding *= self.scales.geometry.resolution(iterate.point)
        least = _PARAMETERS.min_work_share * self._force * self.length
        states = augmented(iterate).states
        cost = iterate.cost - sum(s.value - s.term_value for s in states)
        return Accuracy(
            max(force, rounding * max(curvature, self._curvature)),
            max(force / curvature, rounding),
            max(_PARAMETERS.force_share * abs(cost), least),
        )

    def misfit(self, iterate: Iterate) -> float:
        """Return how far the gradient is from that with the multipliers."""
        return sum(
            part.penalty.misfit(part.point, part.state)
            for part in self.parts(iterate)
            if isinstance(part.penalty, GeodesicPenalty)
        )
