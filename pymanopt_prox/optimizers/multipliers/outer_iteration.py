"""The method of multipliers (Hestenes, 1969; Powell, 1969).

With u = c(p) + y / σ and z = prox(u, 1 / σ) for each summand h(c(p)), an
iteration minimises

    g(p) + Σ h(z) + σ ‖u - z‖² / 2

about as exactly as it pays, takes y ← σ (u - z), and raises σ where the gap
c - z closes slowly. Where that does not help, it restores feasibility.
"""

import contextlib
import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from ..._numerics import Point
from ..objective import Iterate, Objective
from ..operators import operator_for
from ..status import BREAKDOWNS, Status, Stop
from ..stopping.kinks import roughness
from ..stopping.rule import Decision, Restart, stopping_rule
from ..tangent_prox import NoSolution
from .lagrangian import InnerResult, Lagrangian, Outcome
from .progress import Progress
from .report import Report, report_of
from .residuals import Gap, gaps_of
from .restoration import restore
from .splitting import Given, Split
from .subproblem import augmented


@dataclass(frozen=True)
class _Parameters:
    """The constants of the method.

    Attributes:
        soft_start: The factor on every first σ where a set would trap the run.
            A stiff penalty fixes the support as early as the set does.
        runaway_growth: The factor on every σ after an inner run that ran away.
        max_runaways: The most such runs in a row.
        unbounded_share: A cost is unbounded if a feasible point keeps this
            share of the fall.
        max_restorations: The most times that feasibility is restored.
        restoration_growth: The factor on every σ each time.
        max_rounding_share: Stiff penalties round more than the problem does,
            so rounding excuses a gradient ≤ this × the Lagrangian's parts.
        max_single_share: The same in single precision.
    """

    soft_start: float = 0.01
    runaway_growth: float = 100.0
    max_runaways: int = 8
    unbounded_share: float = 0.01
    max_restorations: int = 6
    restoration_growth: float = 10.0
    max_rounding_share: float = 1e-9
    max_single_share: float = 2e-4


_PARAMETERS = _Parameters()


class OuterIteration:
    """One run of the method.

    Args:
        objective: Evaluates g.
        split: h.
        start: The first iterate of g, in the domain of the summands left in.
        given: The user's tolerance, if any.
        multipliers: First multipliers by summand, each with its name.

    Attributes:
        report: The current point; after a failure, the best.
        stopping: Judges the gradient of the Lagrangian.
    """

    def __init__(
        self,
        objective: Objective,
        split: Split,
        start: Iterate,
        given: float | None,
        multipliers: Given,
    ) -> None:
        self._objective = objective
        self._given = given
        self._restorations = 0
        self._solution: tuple[Report, Stop] | None = None
        self._begin(split, start, multipliers)
        first = self._lagrangian.subproblem(start)[1]
        self._best = self.report = report_of(split, self._lagrangian, first)

    def _begin(
        self, split: Split, smooth: Iterate, multipliers: Given
    ) -> None:
        penalties = split.penalties(smooth.point, multipliers)
        is_soft = split.has_trap() and not multipliers
        factor = _PARAMETERS.soft_start if is_soft else 1.0
        self._lagrangian = lagrangian = Lagrangian(
            self._objective, split.kept, penalties, smooth, factor
        )
        subproblem, first = lagrangian.subproblem(smooth)
        self.stopping = stopping_rule(
            subproblem, first, self._given, lagrangian.metric
        )
        self.stopping.unbounded.enter = self._nearest_feasible
        self._split, self._smooth = split, smooth
        self._progress = Progress(len(penalties))

    def iterate(self) -> Stop | None:
        """Take one iteration, and return why the run should end, if so."""
        inner = self._minimise()
        if inner.outcome is Outcome.UNBOUNDED:
            self._accept(inner)
            return Stop(Status.UNBOUNDED)
        if inner.outcome is Outcome.STRANDED:
            stop = self._recover(Stop(Status.RUNAWAY))
        else:
            stop = self._update(inner)
        if not stop or stop.status is Status.UNBOUNDED:
            return stop
        if stop.status.is_convergence and self._split.is_deferred:
            self._solution = self.report, stop
            return self._put_back(stop)
        if stop.status.is_failure:
            self.report, stop = self._solution or (self._best, stop)
        return stop

    def _minimise(self) -> InnerResult:
        """Solve the subproblem, under penalties that hold the point."""
        lagrangian, outer = self._lagrangian, self.stopping.tolerance
        for _ in range(_PARAMETERS.max_runaways):
            subproblem, start = lagrangian.subproblem(self._smooth)
            bound = lagrangian.inner_tolerance(start, outer.goal / 2)
            inner = lagrangian.minimise(subproblem, start, bound, outer)
            if inner.outcome is Outcome.UNBOUNDED:
                # That counts only if a feasible point is about as low.
                smooth, is_least = self._restore(
                    augmented(inner.iterate).smooth
                )
                if is_least:
                    return InnerResult(start, Outcome.STRANDED)
                cost = self._evaluate(smooth.point).cost
                is_low = (
                    cost < _PARAMETERS.unbounded_share * inner.iterate.cost
                )
                if is_low and self.stopping.unbounded.has_room(smooth):
                    end = lagrangian.subproblem(smooth)[1]
                    return InnerResult(end, Outcome.UNBOUNDED)
            elif inner.outcome is not Outcome.RAN_AWAY:
                return inner
            lagrangian.raise_parameters(_PARAMETERS.runaway_growth)
        return InnerResult(start, Outcome.RAN_AWAY)

    def _accept(self, inner: InnerResult, gap: float = 0.0) -> None:
        """Make the end of an inner run the current point."""
        self._smooth = augmented(inner.iterate).smooth
        self.report = report_of(
            self._split,
            self._lagrangian,
            inner.iterate,
            inner.certificate,
            gap,
        )
        # Where a map is steep, even a huge violation may pass for rounding.
        sizes = (
            np.max(size, initial=0.0) for size in self._lagrangian.first_sizes
        )
        if self.report.fields["constraint_violation"] <= max(
            sizes, default=math.inf
        ):
            self._best = min(self.report, self._best, key=Report.rank)

    def _update(self, inner: InnerResult) -> Stop | None:
        """Judge the end of an inner run, and prepare the next."""
        lagrangian, iterate = self._lagrangian, inner.iterate
        lagrangian.follow(augmented(iterate).smooth, inner.is_stale)
        size = lagrangian.gradient_size(iterate)
        self.stopping.tolerance.note_scale(size)
        lagrangian.note_forces(iterate)
        ceiling = lagrangian.accuracy(iterate).gradient
        self.stopping.tolerance.note_ceiling(ceiling)
        coarseness = self._objective.precision.coarseness
        gaps = gaps_of(lagrangian, iterate, size, self._given, coarseness)
        self._accept(inner, max((gap.residual for gap in gaps), default=0.0))
        if self.report.is_feasible and all(gap.excess < 1 for gap in gaps):
            match self._verdict(inner, gaps, size):
                case Stop() as stop:
                    return stop
                case Restart(iterate=better):
                    self._smooth = augmented(better).smooth
        if inner.outcome is Outcome.INTERRUPTED:
            return inner.stop
        if inner.outcome is Outcome.RAN_AWAY:
            return Stop(Status.RUNAWAY)
        if inner.outcome is Outcome.BLOCKED:
            self._begin(self._split.leaving_in([]), self._smooth, {})
            return None
        if inner.is_solved or not inner.is_stale:
            lagrangian.update_multipliers(iterate)
        return self._adjust(inner, gaps)

    def _verdict(
        self, inner: InnerResult, gaps: list[Gap], size: float
    ) -> Decision:
        """Judge a feasible point at which the gaps are closed."""
        rule, certificate = self.stopping, inner.certificate
        if inner.outcome not in (Outcome.SOLVED, Outcome.INTERRUPTED):
            if rule.unbounded.falls_forever(
                self._evaluate, self.report.iterate
            ):
                return Stop(Status.UNBOUNDED)
        if not certificate:
            return None
        misfit = self._lagrangian.misfit(certificate.iterate)
        error = certificate.error + misfit
        certificate = dataclasses.replace(certificate, error=error)
        decision, share = (
            rule.judge_as_it_is(certificate),
            _PARAMETERS.max_rounding_share,
        )
        if self._objective.precision.coarseness > 1:
            share = _PARAMETERS.max_single_share
        if not decision and (certificate.norm < share * size or not gaps):
            decision = rule.judge_to_rounding(certificate)
        is_met = isinstance(decision, Stop) and decision.status.is_convergence
        if is_met and any(gap.is_rounded for gap in gaps):
            return Stop(Status.TO_ROUNDING)
        return decision

    def _adjust(self, inner: InnerResult, gaps: list[Gap]) -> Stop | None:
        """Raise the penalty parameters, restore feasibility, or give up."""
        violations = [self.report.violations[i] for i in self._split.indices]
        progress, goal = self._progress, self.stopping.tolerance.goal
        if self._objective.budget.is_late():
            # Inner runs are cut short now, which proves nothing.
            return None
        progress.note(inner, gaps, violations, goal)
        if progress.has_stalled() or progress.is_struggling():
            stall = self._stall(inner.stop if inner.has_failed else None)
            # Neither time nor restoration gets past a kink or noise.
            is_hopeless = stall.status in (Status.KINK, Status.RANDOM_GRADIENT)
            if is_hopeless and self._best.is_feasible:
                return stall
        if progress.has_stalled():
            # Restoration would jam at the boundary just as the inner run has.
            is_jammed = stall.status is Status.BOUNDARY and not inner.is_solved
            if is_jammed or not any(violations):
                return stall
            return self._recover(stall)
        factors = progress.factors(inner)
        if any(factor != 1 for factor in factors):
            self._lagrangian.raise_parameters(factors)
        return None

    def _stall(self, failure: Stop | None) -> Stop:
        if stop := self._boundary_near(self._smooth):
            return stop
        subproblem, here = self._lagrangian.subproblem(self._smooth)
        status = failure.status if failure else Status.SLOW
        residual = self.report.fields["gradient_norm"] or math.inf
        size = self._lagrangian.gradient_size(here)
        is_tiny = residual < _PARAMETERS.max_rounding_share * size
        if is_tiny or (status is Status.ROUNDING and residual < math.inf):
            return Stop(Status.ROUNDING, {"floor": 2 * residual})
        if failure and status not in (Status.KINK, Status.SLOW):
            return failure
        if self._objective.is_random(self._smooth):
            return Stop(Status.RANDOM_GRADIENT)
        # The penalties have kinks of their own, which are no fault.
        gradient = functools.partial(
            subproblem.gradient_with, augmented(here).states
        )
        return roughness(subproblem, here, gradient)

    def _boundary_near(self, smooth: Iterate) -> Stop | None:
        subproblem, _ = self._lagrangian.subproblem(smooth)
        return self.stopping.boundary.stop_near(subproblem, smooth.point)

    def _recover(self, stall: Stop) -> Stop | None:
        """Start anew from a feasible point, or say that there is none."""
        # The last point may lie on a plateau of the violation.
        start = self._smooth if self._best.is_feasible else self._best.smooth
        smooth, is_least = self._restore(start)
        self._accept(InnerResult(self._lagrangian.subproblem(smooth)[1]))
        if is_least and not self._best.is_feasible:
            violations = self._best.violations
            return self._boundary_near(smooth) or Stop(
                Status.INFEASIBLE,
                {
                    "summand": self._split.name(int(np.argmax(violations))),
                    "violation": max(violations),
                },
            )
        self._restorations += 1
        if self._restorations >= _PARAMETERS.max_restorations:
            return stall
        self._smooth = self._best.smooth if is_least else smooth
        self._lagrangian.start_anew(
            self._smooth, _PARAMETERS.restoration_growth
        )
        self._progress = Progress(len(self._split.indices))
        return None

    def _restore(self, smooth: Iterate) -> tuple[Iterate, bool]:
        objective, is_feasible = self._objective, self._split.is_feasible
        with contextlib.suppress(*BREAKDOWNS):
            point, is_least = restore(
                objective, self._lagrangian, smooth.point, is_feasible
            )
            objective.differentiate(end := objective.evaluate(point))
            return end, is_least
        return smooth, False

    def _nearest_feasible(self, point: Point) -> Point:
        lagrangian, is_feasible = self._lagrangian, self._split.is_feasible
        point = lagrangian.metric.operator.enter(point)
        return restore(self._objective, lagrangian, point, is_feasible)[0]

    def _evaluate(self, point: Point) -> Iterate:
        """Evaluate g + h, which is infinite unless the point is feasible."""
        value, found = self._split.measure(point)
        if not all(own.is_inside for own in found):
            return Iterate(point, 0.0, math.inf, math.inf)
        smooth = self._objective.evaluate(point)
        return dataclasses.replace(smooth, cost=smooth.cost + value)

    def _put_back(self, stop: Stop) -> Stop | None:
        """Go on with a split set left in, to make it exact; or else stop."""
        objective, split = self._objective, self._split.final()
        operator = operator_for(objective.native, split.kept)
        try:
            smooth = objective.evaluate(operator.enter(self._smooth.point))
        except NoSolution:
            return stop
        objective.differentiate(smooth)
        found = self.report.multipliers.items()
        self._begin(split, smooth, {i: (y, "a multiplier") for i, y in found})
        return None
