"""The state of the augmented Lagrangian method during one run."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from ...geometry.base import fixed_generator
from ..running import failures
from ..running.failures import GaveUp
from ..running.gauge import Scale
from ..running.iterate import Iterate
from ..running.run import Run
from ..steps.memory import Lore
from .layout import Layout
from .residuals import Gap, Limits, excess, force_of, gap_of
from .scaling import calibrate
from .subproblem import Augmented, InnerSolver, Subproblem
from .watch import Watch

# σ grows by this factor unless its gap fell to this share.
_GROWTH, _RATE = 4.0, 0.3
# An inner run is asked for this share of what the last update changed.
_INNER_SHARE = 0.05
# Up to this dimension, old pairs still help with a stiffer problem.
_SMALL = 20


class Lagrangian:
    """The multipliers, the strengths and the iterate of one run."""

    def __init__(
        self, run: Run, layout: Layout, multipliers: Sequence[Any] | None
    ) -> None:
        self._run = run
        self._objective = run.objective
        self._layout = layout
        self._watch = Watch(layout)
        self._smooth = start = run.iterate
        if math.isnan(start.cost):
            return
        self._build(start)
        if multipliers is not None:
            layout.warm_start(start.point, multipliers)
        self._adopt(self._subproblem.begin(start))

    def _build(self, start: Iterate) -> None:
        """Set up the inner problem, with strengths in the problem's units."""
        self._penalties = list(self._layout.penalties.values())
        scales = self._scales(start)
        curvature = max(scale.steepest for scale in scales)
        self._stiffness, self._length = calibrate(
            self._penalties, start.point, start.gradient_norm, curvature
        )
        self._cost_force = max(map(Scale.size, scales))
        self._subproblem = Subproblem(
            self._objective,
            self._penalties,
            self._layout.kept,
            curvature or 1e-3 * self._stiffness,
        )
        self._lore = Lore()
        self._gaps: list[Gap] = []
        self._accuracy = math.inf

    def _scales(self, smooth: Iterate) -> list[Scale]:
        gauge = self._run.tolerance.gauge
        gauge.note(math.inf, None)
        return gauge.scales(smooth, gauge.length(smooth))

    def _adopt(self, here: Augmented) -> None:
        """Make a point the run's iterate."""
        run, smooth = self._run, here.smooth
        self._here, self._smooth = here, smooth
        value, self._found = self._layout.measure(smooth.point)
        run.iterate = dataclasses.replace(
            smooth, cost=smooth.smooth_cost + value
        )
        run.violation = max([0.0, *(f.violation for f in self._found)])
        step_size = 0.1 / (self._stiffness + here.stiffness)
        run.multipliers = self._layout.multipliers(
            smooth.point, here.states, here.gradient, step_size
        )

    def _limits(self) -> Limits:
        tolerance, here = self._run.tolerance, self._here
        length = tolerance.gauge.length(self._smooth) or self._length
        # Without a cost, the first penalties tell what is large.
        force = self._cost_force or self._stiffness * length
        pulls = map(force_of, self._penalties, here.states)
        given = tolerance.value if tolerance.is_fixed else None
        return Limits(given, max([force, *pulls]), length)

    def minimise(self) -> None:
        """Minimise the augmented Lagrangian, about as exactly as it pays."""
        geometry, start = self._objective.geometry, self._smooth
        if self._watch.stuck == 2:
            # The violation may only be at a saddle.
            direction = geometry.direction(start.point, fixed_generator())
            nudge = 1e-3 * self._limits().length * direction
            start = self._objective.evaluate(
                geometry.retract(start.point, nudge)
            )
        for _ in range(4):
            self._solve(start)
            if self._inner.failure is failures.NO_SOLUTION:
                self._layout.split_all()
                self._build(start)
            elif self._has_run_away() and self._penalties:
                # The penalties were too weak to hold a concave cost.
                for penalty in self._penalties:
                    penalty.strengthen(100.0)
                self._lore.forget()
            else:
                return
        raise GaveUp(failures.UNBOUNDED)

    def _solve(self, start: Iterate) -> None:
        seconds, evaluations = self._run.remaining()
        solver = InnerSolver(
            self._lore,
            self._objective.rounding.coarseness,
            min_gradient_norm=self._inner_tolerance(
                self._subproblem.begin(start)
            ),
            min_step_size=self._run.min_step_size,
            max_time=seconds,
            max_cost_evaluations=evaluations + 1,
        )
        self._result = solver.run(
            self._subproblem.problem, initial_point=start.point
        )
        self._inner = solver.latest

    def _inner_tolerance(self, new: Augmented) -> float | None:
        limits, point = self._limits(), new.smooth.point
        if not self._penalties:
            return limits.given
        goal, norm = limits.stationarity() / 2, self._objective.geometry.norm
        worst = max([0.0, *(gap.excess for gap in self._gaps)])
        if not self._gaps:
            wanted = max(goal, 0.01 * norm(point, new.gradient))
        elif worst < 1:
            wanted = goal
        else:
            wanted = _INNER_SHARE * norm(
                point, new.gradient - self._here.gradient
            )
            if not self._watch.stuck:
                wanted = min(wanted, self._accuracy / 2)
            rounding = 10 * new.smooth.resolution * new.stiffness
            wanted = max(
                wanted, 0.3 * goal / worst, rounding, 1e-14 * limits.force
            )
        self._accuracy = wanted
        return wanted

    def _has_run_away(self) -> bool:
        extent = self._objective.geometry.extent(self._result.point)
        return self._inner.failure is failures.UNBOUNDED or (
            not self._result.converged and extent > 1e20 * self._length
        )

    def update_multipliers(self) -> None:
        """Take over the inner run's point and multipliers, and record them."""
        run, result = self._run, self._result
        here = self._inner.iterate.evaluation
        assert isinstance(here, Augmented)
        run.advance(here.smooth)
        self._adopt(here)
        self._stationarity = result.gradient_norm
        if self._stationarity is None:
            self._stationarity = math.inf
        for penalty, state in zip(self._penalties, here.states):
            point = penalty.piece.own(here.smooth.point)
            self._stationarity += penalty.misfit(point, state)
            penalty.update(point, state)
        self._earlier = self._gaps
        self._judge()
        if self._excess < 100 or not run.iteration % 4:
            # The scale of the cost here may not be that at the start.
            self._cost_force = max(map(Scale.size, self._scales(here.smooth)))
            self._judge()
        run.record(
            gradient_norm=None
            if self._residual == math.inf
            else self._residual,
            gradient_mapping_norm=result.gradient_mapping_norm,
            step_size=result.step_size,
        )

    def _judge(self) -> None:
        """Hold the residuals against their tolerances."""
        limits, tolerance = self._limits(), self._run.tolerance
        goal, stationarity = limits.stationarity(), self._stationarity
        assert stationarity is not None
        if not self._penalties:
            goal = self._inner.tolerance.value
        elif self._inner.failure and self._objective.rounding.coarseness == 1:
            # Rounding has stopped the inner run, at a point that is accurate.
            if limits.given is None and stationarity < 1e-9 * limits.force:
                goal = max(goal, 2 * stationarity)
        pairs = zip(self._penalties, self._here.states)
        self._gaps = gaps = [gap_of(*pair, limits) for pair in pairs]
        self._residual = max([stationarity, *(gap.residual for gap in gaps)])
        self._excess = max(
            [excess(stationarity, goal), *(g.excess for g in gaps)]
        )
        if not (self._penalties or self._result.converged):
            self._excess = max(self._excess, 1.0)
        if not tolerance.is_fixed:
            tolerance.value = max([goal, *(gap.tolerance for gap in gaps)])

    def certificate(self) -> float:
        """Return the largest residual if each is within its own tolerance."""
        is_inside = all(piece.is_inside for piece in self._found)
        return self._residual if self._excess < 1 and is_inside else math.inf

    def strengthen(self) -> None:
        """Raise σ where a gap closes slowly, or give up."""
        inner, watch = self._inner, self._watch
        if "min step_size" in self._result.stopping_criterion:
            self._run.check_step_size(0.0)
        distances = (gap.distance for gap in self._gaps)
        ordinary = self._cost_force + self._stiffness * self._length
        watch.check_feasibility(
            self._found,
            dict(zip(self._layout.penalties, distances)),
            self._limits().force / ordinary,
        )
        watch.check_progress(self._excess, inner.failure, self._residual)
        factors = [
            self._factor(*pair) for pair in enumerate(self._layout.penalties)
        ]
        for penalty, factor in zip(self._penalties, factors):
            penalty.strengthen(factor)
        if any(factor != 1 for factor in factors):
            self._lore.step_size /= max(factors)
            if self._objective.geometry.manifold.dim > _SMALL:
                self._lore.forget()

    def _factor(self, index: int, piece: int) -> float:
        """Return the factor on one σ."""
        gap = self._gaps[index]
        is_open = gap.excess >= 1 or not self._found[piece].is_inside
        if self._watch.stuck and is_open:
            return 10.0
        if self._inner.failure and not is_open:
            # A weaker penalty rounds less.
            return 0.1
        if not (self._result.converged and self._earlier and is_open):
            return 1.0
        is_slow = gap.distance > _RATE * self._earlier[index].distance
        return _GROWTH if is_slow else 1.0
