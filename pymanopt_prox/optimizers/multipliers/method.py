"""The method of multipliers (Hestenes, 1969; Powell, 1969).

With u = c(p) + y / σ and z = prox(u, 1 / σ) for each summand h(c(p)), an
iteration minimises

    g(p) + Σ h(z) + σ ‖u - z‖² / 2

about as exactly as it pays, takes y ← σ (u - z), and raises σ where the gap
c - z closes slowly. Where that does not help, it restores feasibility.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics import Point, Tangent
from ..core.objective import Iterate
from ..core.status import Converged, Failure, Limit, Stop
from ..core.step import Certificate
from ..objective import Objective
from ..operators import operator_for
from ..stopping.messages import Diagnosis
from ..stopping.rule import StoppingRule
from ..tangent_prox import NoSolution
from . import progress
from .lagrangian import Lagrangian
from .progress import Progress
from .report import Report, report_of
from .residuals import Gap, gap_of
from .restoration import restore
from .splitting import Groups, Splitting
from .subproblem import InnerResult, minimise


@dataclass(frozen=True)
class _Parameters:
    """The constants of the method.

    Attributes:
        first_share: The first inner run is asked for this share of its
            gradient,
        inner_share: and later ones for this share of what the update changed.
        last_stretch: With the gaps closed, one is asked for the tolerance
            itself once that is within this factor, unless a long run has
            already fallen off a saddle.
        floor: While all goes well, none is asked for less than this many
            rounding errors, on which it would only spend its time.
        reopened: An inner run ends if its gaps have grown by this factor.
        flat_share: Where g is linear, its curvature counts as this share of
            the penalties' for a preconditioner.
        runaway_growth: The factor on every σ after an inner run that ran away.
        retries: The most such runs in a row.
        kept_fall: A cost is unbounded if a feasible point keeps this share of
            the fall.
        restorations: The most times that feasibility is restored.
        rounding_share: Stiff penalties round more than the problem does, so
            rounding excuses at most this share of the Lagrangian's parts,
        single_share: or this in single precision.
    """

    first_share: float = 0.01
    inner_share: float = 0.1
    last_stretch: float = 100.0
    floor: float = 4.0
    reopened: float = 3.0
    flat_share: float = 1e-3
    runaway_growth: float = 100.0
    retries: int = 8
    kept_fall: float = 0.01
    restorations: int = 4
    rounding_share: float = 1e-9
    single_share: float = 2e-4


_PARAMETERS = _Parameters()


class Multipliers:
    """One run of the method.

    Args:
        objective: Evaluates g.
        splitting: h.
        groups: The summands to leave in the subproblem at first.
        start: The first iterate of g, in the domain of those.
        given: The user's tolerance, if any.
        multipliers: The user's first multipliers, if any.

    Attributes:
        report: The current point; after a failure, the best.
        stopping: Judges the gradient of the Lagrangian.
    """

    def __init__(
        self,
        objective: Objective,
        splitting: Splitting,
        groups: Groups,
        start: Iterate,
        given: float | None,
        multipliers: Sequence[Any] | None,
    ) -> None:
        self._objective = objective
        self._splitting = splitting
        self._given = given
        self._smooth = start
        self._is_deferred = (
            splitting.choose() != groups == splitting.choose_first()
        )
        self._solution: tuple[Report, Stop] | None = None
        self._restorations = 0
        self._accuracy = math.inf
        self._gradient: Tangent = None
        self._split(
            groups, {} if multipliers is None else splitting.given(multipliers)
        )
        subproblem, first = self._lagrangian.subproblem(start)
        self.stopping = StoppingRule(
            subproblem, first, given, self._lagrangian.metric, scale=0.0
        )
        self._best = self.report = report_of(
            splitting, self._lagrangian, first
        )

    def _split(
        self, groups: Groups, given: dict[int, tuple[Any, str]]
    ) -> None:
        self._lagrangian = Lagrangian(
            self._objective, self._splitting, groups, self._smooth, given
        )
        self._progress = Progress()

    def iterate(self) -> Stop | None:
        """Take one iteration, and return why the run should end, if so."""
        inner = self._minimise()
        stop = inner.stop
        if (
            self._lagrangian.penalties
            and inner.status is not Diagnosis.UNBOUNDED
        ):
            stop = self._update(inner)
        else:
            self._accept(inner.iterate, inner.certificate)
        if not stop or stop.status is Diagnosis.UNBOUNDED:
            return stop
        if isinstance(stop.status, Converged) and self._is_deferred:
            self._solution = self.report, stop
            return None if self._put_back() else stop
        if not isinstance(stop.status, Converged | Limit):
            self.report, stop = self._solution or (self._best, stop)
        return stop

    def _minimise(self) -> InnerResult:
        """Solve the subproblem, under penalties that hold the point."""
        for _ in range(_PARAMETERS.retries):
            lagrangian = self._lagrangian
            inner, has_run_away = self._inner_run()
            if inner.status is Diagnosis.NO_SOLUTION and lagrangian.groups:
                self._split([], {})
                continue
            if inner.status is Diagnosis.UNBOUNDED and lagrangian.penalties:
                if found := self._feasible_fall(inner):
                    return found
            elif not has_run_away or isinstance(inner.status, Limit):
                return inner
            lagrangian.warm_start = None
            lagrangian.raise_parameters(_PARAMETERS.runaway_growth)
        stop = Stop(Diagnosis.RUNAWAY)
        return inner._replace(
            iterate=self._here(), certificate=None, stop=stop
        )

    def _here(self) -> Iterate:
        return self._lagrangian.subproblem(self._smooth)[1]

    def _inner_run(self) -> tuple[InnerResult, bool]:
        """Return the end of an inner run, and whether it has run away."""
        lagrangian, rule = self._lagrangian, self.stopping
        subproblem, start = lagrangian.subproblem(self._smooth)
        metric, scales = lagrangian.metric, lagrangian.scales
        rule.restart(subproblem, start, metric)
        if lagrangian.penalties:
            self._accuracy = self._inner_accuracy(start)
            is_near = bool(rule.better_point or rule.at_boundary(start))
            rule = StoppingRule(
                subproblem,
                start,
                self._accuracy,
                metric,
                tests_boundary=is_near,
            )
        before = lagrangian.outside(start)
        # Where the problem has a symmetry that the multipliers break, the
        # solution is a saddle of the subproblem, below which the gaps open.
        widest = _PARAMETERS.reopened * math.hypot(
            *(g.distance / min(g.excess or 1, 1) for g in self._progress.gaps)
        )

        def reopens(iterate: Iterate) -> bool:
            if not widest or iterate.gradient_norm > start.gradient_norm:
                return False
            square = 0.0
            for state, slopes in zip(iterate.evaluation.states, scales.slopes):
                distances = (state.values - state.nearest) / slopes.entries
                square += np.vdot(distances, distances).real
            return square > widest * widest

        def is_enough(certificate: Certificate) -> bool:
            if lagrangian.penalties:
                self.stopping.note(certificate, is_inner=True)
            iterate = certificate.iterate
            return (
                lagrangian.is_stale(iterate)
                or lagrangian.has_run_away(iterate, before)
                or reopens(iterate)
            )

        flat = _PARAMETERS.flat_share * scales.total_curvature
        inner = minimise(
            subproblem,
            start,
            rule,
            metric,
            lagrangian.warm_start,
            scales.curvature or flat,
            is_enough,
            reopens,
        )
        lagrangian.warm_start = inner.warm_start
        return inner, lagrangian.has_run_away(inner.iterate, before)

    def _inner_accuracy(self, start: Iterate) -> float:
        native, gaps = self._objective.native, self._progress.gaps
        point, gradient = start.point, start.evaluation.gradient
        goal, is_saddle = self.stopping.goal / 2, self._progress.reopenings
        worst = max((gap.excess for gap in gaps), default=0.0)
        if not gaps:
            wanted = max(
                goal, _PARAMETERS.first_share * native.norm(point, gradient)
            )
        else:
            change = native.norm(point, gradient - self._gradient)
            wanted = _PARAMETERS.inner_share * change
            if worst >= 1:
                wanted = max(wanted, progress.PARAMETERS.rate * goal / worst)
            elif wanted < _PARAMETERS.last_stretch * goal:
                wanted = max(wanted, goal) if is_saddle else goal
        is_last = self._given is not None and worst < 1
        if (
            is_last
            or self._progress.idle
            or self._lagrangian.metric.is_rescaled
        ):
            return wanted
        rounding = native.resolution(point) * start.curvature
        return max(wanted, _PARAMETERS.floor * rounding)

    def _accept(
        self,
        iterate: Iterate,
        certificate: Certificate | None = None,
        gaps: Sequence[Gap] = (),
    ) -> None:
        """Make an iterate of the subproblem the current point."""
        step = residual = None
        if certificate:
            norm = certificate.norm + self._lagrangian.misfit(iterate)
            step, residual = (
                certificate.step,
                max([norm, *(g.residual for g in gaps)]),
            )
        self._smooth = iterate.evaluation.smooth
        self.report = report_of(
            self._splitting, self._lagrangian, iterate, step, residual
        )
        self._best = min(self.report, self._best, key=Report.rank)

    def _update(self, inner: InnerResult) -> Stop | None:
        """Judge the end of an inner run, and prepare the next."""
        lagrangian, iterate = self._lagrangian, inner.iterate
        point, geometry = iterate.point, lagrangian.scales.geometry
        moved = geometry.norm(point, geometry.lift(point, self._smooth.point))
        is_stale = lagrangian.is_stale(iterate)
        lagrangian.follow(iterate.evaluation.smooth, is_stale)
        self.stopping.note_scale(size := lagrangian.gradient_size(iterate))
        self._gradient = iterate.evaluation.gradient
        gaps = [
            gap_of(
                *part,
                length=lagrangian.length,
                gradient_norm=size,
                given=self._given,
                coarseness=self._objective.precision.coarseness,
            )
            for part in lagrangian.parts(iterate)
        ]
        self._accept(iterate, inner.certificate, gaps)
        if all(gap.excess < 1 for gap in gaps) and self.report.is_feasible():
            if stop := self._verdict(inner, gaps, size):
                return stop
        if (
            isinstance(inner.status, Limit)
            or inner.status is Diagnosis.RUNAWAY
        ):
            return inner.stop
        if not is_stale or isinstance(inner.status, Converged):
            lagrangian.update_multipliers(iterate)
        return self._adjust(inner, gaps, moved, is_stale)

    def _verdict(
        self, inner: InnerResult, gaps: list[Gap], size: float
    ) -> Stop | None:
        """Judge a feasible point at which the gaps are closed."""
        has_converged = isinstance(inner.status, Converged)
        if not (
            has_converged or isinstance(inner.status, Limit)
        ) and self.stopping.is_unbounded(self._evaluate, self.report.iterate):
            return Stop(Diagnosis.UNBOUNDED)
        if not (certificate := inner.certificate):
            return None
        misfit = self._lagrangian.misfit(certificate.iterate)
        certificate = certificate._replace(error=certificate.error + misfit)
        stop = self.stopping.convergence(certificate)
        is_single = self._objective.precision.coarseness > 1
        share = (
            _PARAMETERS.single_share
            if is_single
            else _PARAMETERS.rounding_share
        )
        is_at_floor = self._accuracy > self.stopping.goal or not has_converged
        if not stop and is_at_floor and certificate.norm < share * size:
            stop = self.stopping.convergence_to_rounding(certificate)
        if stop and any(gap.is_rounded for gap in gaps):
            return Stop(Converged.TO_ROUNDING)
        return stop

    def _adjust(
        self, inner: InnerResult, gaps: list[Gap], moved: float, is_stale: bool
    ) -> Stop | None:
        """Change the penalty parameters, restore feasibility, or give up."""
        found = [self.report.found[i] for i in self._lagrangian.indices]
        are_met = [own.is_inside for own in found]
        violation = math.hypot(
            *(f.violation for f in found if not f.is_inside)
        )
        has_converged = isinstance(inner.status, Converged)
        failure = None if has_converged else inner.stop
        norm = inner.certificate.norm if inner.certificate else math.inf
        excess = max(
            norm / (self.stopping.goal or 1.0), *(g.excess for g in gaps)
        )
        self._progress.note(excess, violation, bool(failure), is_stale)
        if self._progress.has_stalled() or self._progress.is_stuck():
            return (
                self._stall(failure)
                if all(are_met)
                else self._recover(failure)
            )
        self._lagrangian.raise_parameters(
            self._progress.advance(
                gaps, are_met, moved, has_converged, is_stale
            )
        )
        return None

    def _restore(self, smooth: Iterate) -> tuple[Iterate, bool]:
        kept, penalties = self._lagrangian.kept, self._lagrangian.penalties
        return restore(
            self._objective, kept, penalties, smooth, self._is_feasible
        )

    def _is_feasible(self, point: Point) -> bool:
        return all(own.is_inside for own in self._splitting.measure(point)[1])

    def _evaluate(self, point: Point) -> Iterate:
        """Evaluate g + h, which is infinite unless the point is feasible."""
        value, found = self._splitting.measure(point)
        if not all(own.is_inside for own in found):
            return Iterate(point, 0.0, math.inf, math.inf)
        smooth = self._objective.evaluate(point)
        return dataclasses.replace(smooth, cost=smooth.cost + value)

    def _feasible_fall(self, inner: InnerResult) -> InnerResult | None:
        """Return a feasible point near an unbounded run, if it is as low."""
        smooth, _ = self._restore(inner.iterate.evaluation.smooth)
        cost = self._evaluate(smooth.point).cost
        if not cost < _PARAMETERS.kept_fall * inner.iterate.cost:
            return None
        self._smooth = smooth
        return inner._replace(iterate=self._here(), certificate=None)

    def _recover(self, failure: Stop | None) -> Stop | None:
        """Start anew from a feasible point, or say that there is none."""
        self._restorations += 1
        factor = progress.PARAMETERS.stuck_growth**self._restorations
        self._smooth, is_least = self._restore(self._smooth)
        self._lagrangian.start_anew(self._smooth, factor)
        self._accept(self._here())
        if not self.report.is_feasible() and self._best.is_feasible():
            best = self._best.iterate
            self._smooth = dataclasses.replace(best, cost=best.smooth_cost)
            self._lagrangian.start_anew(self._smooth, factor)
        elif is_least:
            violations = self._best.violations()
            return self.stopping.at_boundary(self.report.iterate) or Stop(
                Diagnosis.INFEASIBLE,
                summand=self._splitting.name(int(np.argmax(violations))),
                violation=max(violations),
            )
        if self._restorations >= _PARAMETERS.restorations:
            return self._stall(failure)
        self._progress = Progress()
        return None

    def _stall(self, failure: Stop | None) -> Stop:
        stop = self.stopping.at_boundary(self.report.iterate)
        residual = self.report.fields["gradient_norm"]
        if failure and failure.status is Failure.ROUNDING and residual:
            failure = Stop(Failure.ROUNDING, floor=2 * residual)
        return stop or failure or Stop(Diagnosis.KINK)

    def _put_back(self) -> bool:
        """Leave a set that was split in the subproblem, to make it exact."""
        self._is_deferred, groups = False, self._splitting.choose()
        objective, lagrangian = self._objective, self._lagrangian
        operator = operator_for(objective.native, self._splitting.join(groups))
        try:
            self._smooth = objective.evaluate(
                operator.enter(self._smooth.point)
            )
        except NoSolution:
            return False
        objective.differentiate(self._smooth)
        multipliers = {
            index: (penalty.multiplier, "a multiplier")
            for index, penalty in zip(lagrangian.indices, lagrangian.penalties)
            if penalty.multiplier is not None
        }
        self._split(groups, multipliers)
        return True
