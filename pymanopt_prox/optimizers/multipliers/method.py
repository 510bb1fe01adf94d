"""The method of multipliers: its state and its decisions during one run.

An iteration minimises the augmented Lagrangian about as exactly as it pays,
takes y ← σ (u - z), and raises σ where the gap c - z closes slowly (Birgin and
Martínez, 2014). All scales are those of the current point.
"""

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._numerics import Point
from ...geometry.embedded import embedded
from ...terms.summands import Relaxed, Summand
from ..core.objective import Iterate
from ..core.status import Converged, Failure, Limit, Stop
from ..core.step import Certificate
from ..metric import Metric
from ..objective import Objective
from ..operators import operator_for
from ..panoc import WarmStart
from ..stopping.messages import Diagnosis
from ..stopping.rule import StoppingRule
from ..tangent_prox import NoSolution
from .penalties import GeodesicPenalty, penalty_of
from .residuals import Gap, gap_of
from .restoration import restore
from .scaling import Scales, measure_scales
from .splitting import Groups, Splitting
from .subproblem import InnerResult, Subproblem, minimise, with_parameter


@dataclass(frozen=True)
class _Parameters:
    """The constants of the method.

    Attributes:
        rate: A gap that does not fall to this share closes slowly.
        growth: The factor on its σ then.
        stuck_growth: The same if a violation has not changed at all,
        unchanged: which is by less than this share.
        stuck: After this many such iterations, feasibility is restored.
        restorations: The most times in one run.
        relief: The factor on a σ whose gap is closed, after an inner run that
            failed. A weaker penalty rounds less.
        first_share: The first inner run is asked for this share of its
            gradient,
        inner_share: and later ones for this share of what the update changed.
        runaway: An inner run is thrown away if it ends this many lengths
            outside the sets.
        far: or this many of the first lengths, however far it has come.
        slow_move: A gap that stays while the point moves this many times as
            far gets a second chance before σ grows.
        reopened: An inner run ends if its gaps have grown by this factor.
        last_stretch: With the gaps closed, it is asked for the tolerance
            itself once that is within this factor.
        runaway_growth: The factor on every σ then.
        retries: The most such runs in a row.
        moved: The scales are measured anew after a move of this many lengths.
        inertia: A σ that they would change by less stays, and with it the
            warm start.
        rounding_share: Stiff penalties round more than the problem does, so
            rounding excuses at most this share of the Lagrangian's parts.
        small: Up to this dimension, L-BFGS pairs still help after σ changed.
        patience: A run ends after this many iterations without progress,
        failures: or this many failed inner runs.
    """

    rate: float = 0.3
    growth: float = 4.0
    stuck_growth: float = 10.0
    unchanged: float = 0.05
    stuck: int = 3
    restorations: int = 4
    relief: float = 0.1
    first_share: float = 0.01
    inner_share: float = 0.1
    runaway: float = 10.0
    far: float = 1e6
    slow_move: float = 3.0
    reopened: float = 3.0
    last_stretch: float = 100.0
    runaway_growth: float = 100.0
    retries: int = 8
    moved: float = 0.5
    inertia: float = 10.0
    rounding_share: float = 1e-9
    small: int = 20
    patience: int = 25
    failures: int = 4


_PARAMETERS = _Parameters()


class Report(NamedTuple):
    """A point as the user sees it.

    Attributes:
        iterate: The point, with g + h where sets count as 0.
        found: Each summand there.
        fields: The other fields of its result.
    """

    iterate: Iterate
    found: list[Relaxed]
    fields: dict[str, Any]

    def is_feasible(self) -> bool:
        return all(summand.is_inside for summand in self.found)

    def rank(self) -> tuple[float, float]:
        """Put feasible points first, by cost, and others by violation."""
        violation = (
            0 if self.is_feasible() else self.fields["constraint_violation"]
        )
        return violation, self.iterate.cost


def first_groups(splitting: Splitting) -> Groups:
    """Return the summands that stay in the subproblem from the start.

    A set on orthonormal columns is far from convex, and would hold the run at
    its first support. It is split until the run has converged.
    """
    groups = splitting.choose()
    return [
        group
        for group, summand in zip(groups, splitting.join(groups))
        if not (len(splitting.summands) > len(group) and _traps(summand))
    ]


def _traps(summand: Summand) -> bool:
    ambient = None if summand.prox else embedded(summand.geometry)
    return bool(
        summand.is_set is not False
        and summand.convex
        and summand.convex.is_entrywise
        and ambient
        and ambient.has_orthonormal_columns
    )


class Multipliers:
    """The multipliers, the penalty parameters and the iterate of one run.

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
        self._deferred = (
            groups != splitting.choose() and groups == first_groups(splitting)
        )
        self._solution: tuple[Report, Stop] | None = None
        self._restorations = 0
        self._split(
            groups, {} if multipliers is None else splitting.given(multipliers)
        )
        subproblem, first = self._subproblem()
        self.stopping = StoppingRule(
            subproblem, first, given, self._metric, scale=0.0
        )
        self._best = self.report = self._describe(first, None, None)

    def _split(
        self, groups: Groups, given: dict[int, tuple[Any, str]]
    ) -> None:
        """Set up the subproblem in which these groups of summands stay."""
        summands, point = self._splitting.summands, self._smooth.point
        self._groups, self._kept = groups, self._splitting.join(groups)
        self._indices = sorted(set(range(len(summands))).difference(*groups))
        self._penalties = [penalty_of(summands[i]) for i in self._indices]
        for position, index in enumerate(self._indices):
            if index in given:
                penalty, own = (
                    self._penalties[position],
                    summands[index].own(point),
                )
                multiplier = penalty.check_multiplier(own, *given[index])
                self._penalties[position] = penalty.updated(own, multiplier)
        self._factors = np.ones(len(self._indices))
        self._scales = measure_scales(
            self._objective,
            self._smooth,
            self._penalties,
            self._objective.native,
        )
        self._first_scales, self._length = self._scales, self._scales.length
        operator = operator_for(self._objective.native, self._kept)
        self._metric = Metric(
            Subproblem(self._objective, operator, self._kept, [], 0.0),
            point,
            is_adjustable=True,
        )
        self._warm_start: WarmStart | None = None
        self._forget_progress()

    def _forget_progress(self) -> None:
        self._gaps: list[Gap] = []
        self._gradient: Any = None
        self._was_slow = np.zeros(len(self._indices), bool)
        self._accuracy = self._least_excess = self._violation = math.inf
        self._stuck = self._idle = self._failures = 0

    def _subproblem(self) -> tuple[Subproblem, Iterate]:
        """Return the present subproblem, and the iterate in it."""
        scales, curvature = self._scales, 0.0
        penalties = []
        for penalty, factor, first, slopes in zip(
            self._penalties, self._factors, scales.parameters, scales.slopes
        ):
            penalties.append(with_parameter(penalty, factor * first))
            curvature += factor * float(np.mean(first * slopes.entries**2))
        operator: Any = self._metric.operator
        subproblem = Subproblem(
            self._objective, operator, self._kept, penalties, curvature
        )
        return subproblem, subproblem.begin(self._smooth)

    def iterate(self) -> Stop | None:
        """Take one iteration, and return why the run should end, if so."""
        inner = self._minimise()
        stop = inner.stop
        if not self._penalties:
            self._accept(inner, [])
        elif stop and stop.status is Diagnosis.UNBOUNDED:
            self._accept(inner, [])
            return stop
        else:
            stop = self._update(inner)
        if stop and isinstance(stop.status, Converged) and self._deferred:
            self._solution = self.report, stop
            return None if self._put_back() else stop
        if stop and not isinstance(stop.status, Converged | Limit):
            self.report, stop = self._solution or (self._best, stop)
        return stop

    def _minimise(self) -> InnerResult:
        """Solve the subproblem, under penalties that hold the point."""
        for _ in range(_PARAMETERS.retries):
            inner = self._inner_run()
            status = inner.stop and inner.stop.status
            if status is Diagnosis.NO_SOLUTION and self._groups:
                self._split([], {})
                continue
            if status is Diagnosis.UNBOUNDED and self._penalties:
                if found := self._feasible_fall(inner):
                    return found
            elif not self._has_run_away(inner.iterate) or isinstance(
                status, Limit
            ):
                return inner
            self._factors *= _PARAMETERS.runaway_growth
            self._warm_start = None
        _, start = self._subproblem()
        return InnerResult(
            start, None, Stop(Diagnosis.RUNAWAY), inner.warm_start
        )

    def _inner_run(self) -> InnerResult:
        subproblem, start = self._subproblem()
        rule = self.stopping
        rule.restart(subproblem, start, self._metric)
        if self._penalties:
            accuracy = self._inner_accuracy(start)
            is_near = rule.better_point or rule.at_boundary(start)
            rule = StoppingRule(
                subproblem,
                start,
                accuracy,
                self._metric,
                tests_boundary=bool(is_near),
            )

        # Where the problem has a symmetry that the multipliers break, the
        # solution is a saddle of the subproblem. Its gaps open on the way down.
        closed = (
            gap.distance / min(gap.excess or 1.0, 1.0) for gap in self._gaps
        )
        widest = _PARAMETERS.reopened * math.hypot(*closed)

        def reopens(iterate: Iterate) -> bool:
            if not widest or iterate.gradient_norm > start.gradient_norm:
                return False
            pairs = zip(iterate.evaluation.states, self._scales.slopes)
            squares = (
                np.vdot(g := s.gaps() / own.entries, g) for s, own in pairs
            )
            return sum(squares) > widest * widest

        def is_enough(certificate: Certificate) -> bool:
            if self._penalties:
                self.stopping.note(certificate, is_inner=True)
            iterate = certificate.iterate
            return (
                self._is_stale(iterate)
                or self._has_run_away(iterate)
                or reopens(iterate)
            )

        self._distance = self._outside(start, self._scales)
        curvature = self._scales.curvature or 1e-3 * self._scales.stiffness
        inner = minimise(
            subproblem,
            start,
            rule,
            self._metric,
            self._warm_start,
            curvature,
            is_enough,
            reopens,
        )
        self._warm_start = inner.warm_start
        return inner

    def _inner_accuracy(self, start: Iterate) -> float:
        goal, point = self.stopping.goal / 2, start.point
        gradient, norm = start.evaluation.gradient, self._objective.native.norm
        worst = max((gap.excess for gap in self._gaps), default=0.0)
        if not self._gaps:
            wanted = max(goal, _PARAMETERS.first_share * norm(point, gradient))
        else:
            change = norm(point, gradient - self._gradient)
            wanted = _PARAMETERS.inner_share * change
            if worst >= 1:
                wanted = max(wanted, _PARAMETERS.rate * goal / worst)
            elif wanted < _PARAMETERS.last_stretch * goal:
                wanted = goal
        if not (
            self._idle
            or self._metric.is_rescaled
            or self._given is not None
            and worst < 1
        ):
            # Below this, an inner run is likely to spend its time on rounding.
            resolution = self._objective.native.resolution(point)
            wanted = max(wanted, 4 * resolution * start.curvature)
        self._accuracy = wanted
        return wanted

    def _pairs(self, iterate: Iterate) -> Any:
        """Yield each penalty with its slopes, its own point and its state."""
        for penalty, slopes, state in zip(
            self._penalties, self._scales.slopes, iterate.evaluation.states
        ):
            yield penalty, slopes, penalty.summand.own(iterate.point), state

    def _is_stale(self, iterate: Iterate) -> bool:
        return any(s.is_stale(*at) for _, s, *at in self._pairs(iterate))

    def _outside(self, iterate: Iterate, scales: Scales) -> float:
        """Return about how far an iterate is from the sets."""
        states = zip(self._penalties, scales.slopes, iterate.evaluation.states)
        return max(
            (
                float(np.max(state.gaps() / slopes.entries, initial=0.0))
                for penalty, slopes, state in states
                if penalty.summand.is_set is not False
            ),
            default=0.0,
        )

    def _has_run_away(self, iterate: Iterate) -> bool:
        """Tell whether most of a long way was spent outside the sets."""
        scales, first = self._scales, self._first_scales
        distance = self._outside(iterate, scales)
        if distance <= _PARAMETERS.runaway * max(
            self._distance, scales.length
        ):
            return False
        if 2 * distance > scales.geometry.extent(iterate.point):
            return True
        return self._outside(iterate, first) > _PARAMETERS.far * first.length

    def _feasible_fall(self, inner: InnerResult) -> InnerResult | None:
        """Return a feasible point near an unbounded run, if it is as low."""
        smooth, _ = self._restore(inner.iterate.evaluation.smooth)
        value, _ = self._splitting.measure(smooth.point)
        is_low = smooth.smooth_cost + value < inner.iterate.cost / 100
        if not (is_low and self._is_feasible(smooth.point)):
            return None
        self._smooth = smooth
        return inner._replace(iterate=self._subproblem()[1], certificate=None)

    def _is_feasible(self, point: Point) -> bool:
        return all(
            found.is_inside for found in self._splitting.measure(point)[1]
        )

    def _restore(self, smooth: Iterate) -> tuple[Iterate, bool]:
        return restore(
            self._objective,
            self._kept,
            self._penalties,
            smooth,
            self._is_feasible,
        )

    def _accept(self, inner: InnerResult, residuals: list[float]) -> None:
        """Go to the end of an inner run."""
        certificate, residual = inner.certificate, None
        if certificate:
            residual = max(
                [certificate.norm + self._misfit(inner.iterate), *residuals]
            )
        self._smooth = inner.iterate.evaluation.smooth
        self.report = self._describe(inner.iterate, certificate, residual)
        self._best = min(self.report, self._best, key=Report.rank)

    def _misfit(self, iterate: Iterate) -> float:
        return sum(
            penalty.misfit(point, state)
            for penalty, _, point, state in self._pairs(iterate)
            if isinstance(penalty, GeodesicPenalty)
        )

    def _describe(
        self,
        iterate: Iterate,
        certificate: Certificate | None,
        residual: float | None,
    ) -> Report:
        point, here, splitting = (
            iterate.point,
            iterate.evaluation,
            self._splitting,
        )
        value, found = splitting.measure(point)
        step_size = 0.1 / (self._scales.stiffness + iterate.curvature)
        multipliers = splitting.subgradients(
            self._groups, point, here.gradient, step_size
        )
        multipliers.update(
            zip(self._indices, (s.multiplier for s in here.states))
        )
        step = certificate and certificate.step
        fields = {
            "gradient_norm": residual,
            "gradient_mapping_norm": step and step.distance / step.step_size,
            "step_size": step and step.step_size,
            "multipliers": splitting.report(point, multipliers),
            "constraint_violation": max(
                (f.violation for f in found), default=0.0
            ),
        }
        cost = here.smooth.smooth_cost + value
        return Report(
            dataclasses.replace(here.smooth, cost=cost), found, fields
        )

    def _update(self, inner: InnerResult) -> Stop | None:
        """Judge the end of an inner run, and prepare the next."""
        iterate, earlier = inner.iterate, self._gaps
        point, scales = iterate.point, self._scales
        geometry, is_stale = scales.geometry, self._is_stale(iterate)
        way, moved = (
            geometry.norm(point, geometry.lift(point, other))
            for other in (scales.point, self._smooth.point)
        )
        self._smooth, self._moved = iterate.evaluation.smooth, moved
        if (
            is_stale
            or way > _PARAMETERS.moved * scales.length
            or geometry is not self._metric.geometry
        ):
            self._rescale(way)
        parts = self._gradient_parts(iterate)
        self.stopping.note_scale(parts)
        self._gradient = iterate.evaluation.gradient
        self._gaps = gaps = [
            gap_of(
                *pair,
                length=self._length,
                gradient_norm=parts,
                given=self._given,
                coarseness=self._objective.precision.coarseness,
            )
            for pair in self._pairs(iterate)
        ]
        self._accept(inner, [gap.residual for gap in gaps])
        excess = max(gap.excess for gap in gaps)
        if excess < 1 and self.report.is_feasible() and inner.certificate:
            if stop := self._convergence(inner, inner.certificate, parts):
                return stop
        status = inner.stop and inner.stop.status
        if isinstance(status, Limit) or status is Diagnosis.RUNAWAY:
            return inner.stop
        if not is_stale or isinstance(status, Converged):
            self._penalties = [
                penalty.updated(point, state.multiplier)
                for penalty, _, point, state in self._pairs(iterate)
            ]
        return self._adjust(inner, earlier, excess, is_stale)

    def _rescale(self, way: float = 0.0) -> None:
        """Measure the scales at the iterate, in the present metric."""
        old, geometry = self._scales, self._metric.geometry
        if geometry is not old.geometry:
            way = 0.0
        self._scales = new = measure_scales(
            self._objective, self._smooth, self._penalties, geometry, way
        )
        changes = np.ones(len(self._penalties))
        for index, before in enumerate(old.parameters):
            ratios = new.parameters[index] / before
            if np.max(abs(np.log(ratios))) < math.log(_PARAMETERS.inertia):
                new.parameters[index] = before
            else:
                changes[index] = np.max(ratios)
        if geometry is not old.geometry:
            self._length = 0.0
            # What σ has gained so far may only have made up for the units.
            factors = np.clip(
                self._factors / changes, 1.0, self._factors.clip(1.0)
            )
            changes, self._factors = changes * factors / self._factors, factors
        self._length = max(self._length, new.length)
        self._note_stiffer(float(changes.max()))

    def _note_stiffer(self, factor: float) -> None:
        """Adapt the warm start to penalties that have changed."""
        if not (state := self._warm_start) or 0.5 < factor < 2:
            return
        is_small = self._objective.native.manifold.dim <= _PARAMETERS.small
        if (
            is_small
            and 1 / _PARAMETERS.runaway_growth
            < factor
            < _PARAMETERS.runaway_growth
        ):
            step_size = state.step_size / max(factor, 1.0)
            self._warm_start = dataclasses.replace(state, step_size=step_size)
        else:
            self._warm_start = WarmStart(state.max_length)

    def _gradient_parts(self, iterate: Iterate) -> float:
        """Return the size of the gradients that add up to the Lagrangian's."""
        scales = self._scales
        pulls = (
            float(np.linalg.norm(state.multiplier_sizes() * slopes.entries))
            for _, slopes, _, state in self._pairs(iterate)
        )
        # Without a cost, the first penalties tell what is large.
        of_g = max(scales.slope, scales.curvature * scales.length)
        return max(of_g, *pulls) or scales.stiffness * scales.length

    def _convergence(
        self, inner: InnerResult, certificate: Certificate, parts: float
    ) -> Stop | None:
        """Judge the gradient of the Lagrangian, once the gaps are closed."""
        misfit = self._misfit(certificate.iterate)
        certificate = certificate._replace(error=certificate.error + misfit)
        stop = self.stopping.convergence(certificate)
        share = (
            _PARAMETERS.rounding_share
            * self._objective.precision.coarseness**0.6
        )
        is_at_floor = self._accuracy > self.stopping.goal or not (
            inner.stop and isinstance(inner.stop.status, Converged)
        )
        if not stop and is_at_floor and certificate.norm < share * parts:
            stop = self.stopping.convergence_to_rounding(certificate)
        if stop and any(gap.is_rounded for gap in self._gaps):
            return Stop(Converged.TO_ROUNDING)
        return stop

    def _adjust(
        self,
        inner: InnerResult,
        earlier: list[Gap],
        excess: float,
        is_stale: bool,
    ) -> Stop | None:
        """Change the penalty parameters, restore feasibility, or give up."""
        found, gaps = self.report.found, self._gaps
        unmet = [not found[index].is_inside for index in self._indices]
        violation = math.hypot(
            *(
                g.residual and found[i].violation
                for g, i in zip(gaps, self._indices)
            )
        )
        change = abs(violation - self._violation)
        is_stuck = any(unmet) and change < _PARAMETERS.unchanged * violation
        self._stuck, self._violation = (self._stuck + 1) * is_stuck, violation
        has_converged = bool(
            inner.stop and isinstance(inner.stop.status, Converged)
        )
        failure = None if has_converged else inner.stop
        norm = inner.certificate.norm if inner.certificate else math.inf
        excess = max(
            excess, norm / self.stopping.goal if self.stopping.goal else norm
        )
        if excess < 0.9 * self._least_excess:
            self._least_excess, self._idle, self._failures = excess, 0, 0
        elif not is_stale or self._failures:
            self._idle += 1
        self._failures += failure is not None
        has_stalled = (
            self._failures >= _PARAMETERS.failures
            or self._idle > _PARAMETERS.patience
            or self._objective.budget.iterations % 200 == 199
            and is_stale
        )
        if any(unmet) and (has_stalled or self._stuck >= _PARAMETERS.stuck):
            return self._recover(failure)
        if has_stalled:
            return self._stall(failure)
        factors, is_slow = np.ones(len(gaps)), np.zeros(len(gaps), bool)
        for index, gap in enumerate(gaps):
            if gap.excess < 1 and not unmet[index]:
                factors[index] = (
                    1.0 if has_converged or is_stale else _PARAMETERS.relief
                )
            elif is_stuck:
                factors[index] = _PARAMETERS.stuck_growth
            elif has_converged and earlier and not is_stale:
                before = earlier[index].distance
                is_slow[index] = gap.distance > _PARAMETERS.rate * before
                if is_slow[index] and (
                    self._was_slow[index]
                    or self._moved < _PARAMETERS.slow_move * before
                ):
                    factors[index] = _PARAMETERS.growth
        self._was_slow = is_slow
        self._factors *= factors
        if (factors != 1).any():
            self._note_stiffer(
                factors.max() if factors.max() > 1 else factors.min()
            )
        return None

    def _recover(self, failure: Stop | None) -> Stop | None:
        """Start anew from a feasible point, or say that there is none."""
        self._restorations += 1
        self._smooth, is_least = self._restore(self._smooth)
        self._penalties = [
            p.updated(p.summand.own(self._smooth.point), None)
            for p in self._penalties
        ]
        self._factors[:] = _PARAMETERS.stuck_growth**self._restorations
        self._rescale()
        _, start = self._subproblem()
        self._accept(InnerResult(start, None, None, None), [])  # type: ignore[arg-type]
        if not self.report.is_feasible() and self._best.is_feasible():
            best = self._best.iterate
            self._smooth = dataclasses.replace(best, cost=best.smooth_cost)
            self._rescale()
        elif is_least:
            if stop := self.stopping.at_boundary(self.report.iterate):
                return stop
            violations = [
                found.violation * (not found.is_inside)
                for found in self._best.found
            ]
            return Stop(
                Diagnosis.INFEASIBLE,
                summand=self._splitting.name(int(np.argmax(violations))),
                violation=max(violations),
            )
        if self._restorations >= _PARAMETERS.restorations:
            return self._stall(failure)
        self._warm_start = None
        self._forget_progress()
        return None

    def _stall(self, failure: Stop | None) -> Stop:
        stop = self.stopping.at_boundary(self.report.iterate)
        residual = self.report.fields["gradient_norm"]
        if failure and failure.status is Failure.ROUNDING and residual:
            failure = Stop(Failure.ROUNDING, floor=2 * residual)
        return stop or failure or Stop(Diagnosis.KINK)

    def _put_back(self) -> bool:
        """Leave a set that was split in the subproblem, to make it exact."""
        self._deferred, groups = False, self._splitting.choose()
        kept, objective = self._splitting.join(groups), self._objective
        multipliers = {
            index: (penalty.multiplier, "a multiplier")
            for index, penalty in zip(self._indices, self._penalties)
            if penalty.multiplier is not None
        }
        with contextlib.suppress(NoSolution):
            point = operator_for(objective.native, kept).enter(
                self._smooth.point
            )
            self._smooth = objective.evaluate(point)
            objective.differentiate(self._smooth)
            self._split(groups, multipliers)
            return True
        return False
