"""The default rule: when it takes which steps, and in which metric."""

import collections
import contextlib
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..._numerics import Array, Point, Tangent
from ..metric import Metric
from ..objective import Iterate, Objective
from ..status import BREAKDOWNS, Halt, Status
from ..step import Step
from ..stopping.rule import StoppingRule
from .adaptive import AdaptiveSearch
from .lbfgs import Memory
from .panoc import Panoc
from .preconditioner import preconditioner_for
from .search import Direction
from .step_length import MaxStepLength


@dataclass(frozen=True)
class _Parameters:
    """The constants of the rule.

    Attributes:
        plain_steps: The plain steps before PANOC.
        fast_steps: They go on while this many of them shrink the gradient
            mapping by ``fast_factor``.
        fast_factor: That saves up to a quarter on the paper's problems.
        retry_step_size: After a series that failed, PANOC's λ is this × that
            of the last plain step.
        probe_length: The length of a probe for a first λ. A curvature ≤ this ×
            the slopes tells nothing.
        first_series: The PANOC iterations before the first certificate.
        series_growth: The factor from one series to the next. Where a
            certificate is costly, the first series is longer by it too.
        max_series: The most iterations without a certificate.
        margin: A series ends once ‖r‖ < this × the certificate that is needed.
    """

    plain_steps: int = 10
    fast_steps: int = 5
    fast_factor: float = 100.0
    retry_step_size: float = 0.25
    probe_length: float = 1e-4
    first_series: int = 8
    series_growth: int = 4
    max_series: int = 128
    margin: float = 0.8


_PARAMETERS = _Parameters()


class WarmStart(NamedTuple):
    """What a run has learnt, and may hand on to one on a similar problem.

    Attributes:
        max_length: The bound on the length of a step.
        memory: The pairs of L-BFGS, if there are any.
        step_size: The λ of PANOC, or zero if it is not known.
    """

    max_length: MaxStepLength
    memory: Memory | None = None
    step_size: float = 0.0


class DefaultDirection(Direction):
    """Barzilai-Borwein steps, then PANOC once those are slow.

    Args:
        objective: Evaluates the problem.
        stopping: Knows how small a certificate must get.
        metric: Supplies the operator, if the metric may change.
        acceleration: Whether to use PANOC; ``None`` leaves that open.
        preconditioner: A rough inverse of the Hessian, if there is one.
        warm_start: What a run on a similar problem has learnt.
        plain: The class of the plain steps.
    """

    def __init__(
        self,
        objective: Objective,
        stopping: StoppingRule,
        metric: Metric | None = None,
        *,
        acceleration: bool | None = None,
        preconditioner: Callable[[Point, Tangent], Tangent] | None = None,
        warm_start: WarmStart | None = None,
        plain: Callable[..., AdaptiveSearch] = AdaptiveSearch,
    ) -> None:
        self._stopping = stopping
        self._metric = metric
        self._function = preconditioner
        self._plain_class = plain
        self._last: Step | None = None
        self._failures = 0
        self._mappings: collections.deque[float] = collections.deque(
            maxlen=_PARAMETERS.fast_steps
        )
        # The plain steps that are still to come.
        self._wait: float = _PARAMETERS.plain_steps
        if acceleration is False:
            self._wait = math.inf
        elif acceleration or objective.operator.is_costly:
            self._wait = 0
        self._first_series = 1 if acceleration else _PARAMETERS.first_series
        if objective.operator.is_costly:
            self._first_series = (
                _PARAMETERS.series_growth * _PARAMETERS.first_series
            )
        self._restart(objective, warm_start)
        if warm_start:
            self._series = _PARAMETERS.max_series

    def _restart(
        self, objective: Objective, state: WarmStart | None = None
    ) -> None:
        geometry, is_coercive = objective.geometry, objective.is_coercive
        state = state or WarmStart(MaxStepLength(geometry, is_coercive))
        self._objective, self._state = objective, state
        self._plain = self._plain_class(objective, state.max_length)
        self._panoc: Panoc | None = None
        self._series = self._first_series
        self._step_size = state.step_size
        self._margin = _PARAMETERS.margin

    def restart(self) -> None:
        self._restart(self._objective)

    def warm_start(self) -> WarmStart:
        """Return what this run has learnt."""
        if not (panoc := self._panoc):
            return self._state
        return WarmStart(self._state.max_length, panoc.memory, panoc.step_size)

    def step(self, origin: Iterate) -> Step:
        if self._metric:
            origin = self._in_metric(self._metric, origin)
        if not self._step_size:
            self._measure_step_size(origin)
        step = None
        if self._wait <= 0 and self._step_size:
            step = self._panoc_step(origin)
        self._last = step or self._plain_step(origin)
        return self._last

    def _in_metric(self, metric: Metric, origin: Iterate) -> Iterate:
        """Change to a new metric if there is one, and convert the origin."""
        if not self._last:
            origin = metric.balanced(self._objective, origin)
        metric.follow(origin.point, self._last)
        if (operator := metric.operator) is self._objective.operator:
            return origin
        objective = self._objective.using(operator)
        # After a renewal for a matrix, lengths mean what they meant before.
        longest = 0.0 if metric.is_rescaled else self._state.max_length.longest
        max_length = MaxStepLength(objective.geometry, False, longest)
        self._restart(objective, WarmStart(max_length))
        resolution = objective.resolution(origin.point)
        origin = dataclasses.replace(
            origin, resolution=resolution, gradient=None
        )
        objective.differentiate(origin)
        return origin

    def _measure_step_size(self, origin: Iterate) -> None:
        """Find a first λ where a step with a wild one takes very long."""
        objective, probe = self._objective, _PARAMETERS.probe_length
        if objective.operator.is_costly and objective.geometry.compact:
            curvature = objective.curvature_near(origin, probe)
            size = origin.gradient_norm + abs(origin.cost - origin.smooth_cost)
            if curvature > probe * size:
                self._step_size = 1 / curvature

    def _plain_step(self, origin: Iterate) -> Step:
        try:
            step = self._plain.step(origin)
        except Halt as halt:
            # A search that finds no step may be jammed at a boundary.
            if halt.stop.status in (Status.NOT_FINITE, Status.NO_PROGRESS):
                boundary = self._stopping.boundary.stop_near(
                    self._objective, origin.point
                )
                raise Halt(boundary or halt.stop) from None
            raise
        curvature = max(abs(step.curvature or 0.0), 1 / step.step_size)
        self._step_size = 1 / curvature
        mappings, mapping = self._mappings, step.distance / step.step_size
        is_fast = (
            len(mappings) == _PARAMETERS.fast_steps
            and _PARAMETERS.fast_factor * mapping < mappings[0]
        )
        mappings.append(mapping)
        self._wait = max(self._wait - 1, is_fast)
        return step

    def _panoc_step(self, origin: Iterate) -> Step | None:
        objective, state = self._objective, self._state
        caution = _PARAMETERS.retry_step_size if self._failures else 1.0
        with contextlib.suppress(*BREAKDOWNS):
            self._panoc = self._panoc or Panoc(
                objective,
                caution * self._step_size,
                state.memory or Memory(objective.geometry, origin),
                state.max_length,
                preconditioner_for(objective, self._function),
                1.0 if self._function else None,
            )
            count = min(self._series, _PARAMETERS.max_series)
            self._series = _PARAMETERS.series_growth * count
            series = self._panoc.series(origin, count, self._is_final)
            if series.was_cut:
                # If the run goes on, the residual has promised too much, as
                # that of an inexact prox can. So could the next series.
                self._margin /= 2
            if series.step:
                # Plain steps must not go back to the costs before the series.
                self._plain = self._plain_class(objective, state.max_length)
                self._failures = 0
                return series.step
        # Fall back on plain steps, for longer after each failure.
        self._failures += 1
        self._wait, self._series = 2**self._failures, self._first_series
        self._panoc, self._state = None, WarmStart(state.max_length)
        return None

    def _is_final(
        self, iterate: Iterate, residual: Array, norm: float
    ) -> bool:
        """Tell whether a series of PANOC iterations should end here."""
        geometry, point = self._objective.geometry, iterate.point
        if geometry.changes_metric:
            if self._metric and self._metric.has_drifted(point):
                return True
            vector = geometry.from_coordinates(point, residual)
            norm = geometry.native_norm(point, vector)
        return norm < self._margin * self._stopping.tolerance.goal_at(iterate)
