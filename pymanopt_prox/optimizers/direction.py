"""The default rule: when it takes which steps, and in which metric."""

import contextlib
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

from .._numerics import Array, Point, Tangent
from .core.adaptive import AdaptiveSearch
from .core.objective import Iterate
from .core.status import BREAKDOWNS
from .core.step import Step
from .core.step_length import MaxStepLength
from .metric import Metric
from .objective import Objective
from .operators import Operator
from .panoc import Panoc, WarmStart
from .preconditioner import preconditioner_for
from .stopping.rule import StoppingRule


@dataclass(frozen=True)
class _Parameters:
    """The constants of the rule.

    Attributes:
        patience: The plain steps before PANOC is considered.
        window: It takes over once the last so many of them,
        gain: have shortened the gradient mapping by less than this factor.
        first_series: The PANOC iterations before the first certificate.
        growth: The factor from one series to the next. Where a step is costly
            the first series is longer by it too.
        longest_series: The most iterations without a certificate.
        margin: A series ends at this share of the certificate that is needed.
    """

    patience: int = 10
    window: int = 5
    gain: float = 100.0
    first_series: int = 8
    growth: int = 4
    longest_series: int = 128
    margin: float = 0.8


_PARAMETERS = _Parameters()


class DefaultDirection:
    """Barzilai-Borwein steps, then PANOC once those are slow.

    Args:
        objective: Evaluates the problem.
        stopping: Knows how small a certificate must get.
        metric: Supplies the operator, if the metric may change.
        acceleration: Whether to use PANOC; ``None`` leaves that open.
        preconditioner: A rough inverse of the Hessian, if there is one.
        warm_start: What a run on a similar problem has learnt.
        interrupts: Tells where a series of PANOC iterations must end.
        plain: The class of the plain steps.

    Attributes:
        objective: The objective in the present metric.
        warm_start: What this run has learnt.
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
        interrupts: Callable[[Iterate], bool] | None = None,
        plain: Callable[..., AdaptiveSearch] = AdaptiveSearch,
    ) -> None:
        self._stopping = stopping
        self._metric = metric
        self._acceleration = acceleration
        self._function = preconditioner
        self._plain_class = plain
        self._interrupts = interrupts
        self._last: Step | None = None
        self._restart(objective, warm_start)

    def _restart(
        self,
        objective: Objective,
        warm_start: WarmStart | None = None,
        longest: float = 0.0,
    ) -> None:
        self.objective = objective
        self.warm_start = warm_start or WarmStart(
            MaxStepLength(
                objective.geometry, bool(objective.structure), longest
            )
        )
        self._plain = self._plain_class(objective, self.warm_start.max_length)
        self._panoc: Panoc | None = None
        self._mappings: list[float] = []
        self._step_sizes: list[float] = []
        self._pause = self._failures = 0
        self._margin = _PARAMETERS.margin
        assert isinstance(objective.operator, Operator)
        self._is_costly = objective.operator.is_costly
        self._series = 1 if self._acceleration else _PARAMETERS.first_series
        if self._is_costly:
            self._series = _PARAMETERS.growth * _PARAMETERS.first_series
        if warm_start:
            self._series = _PARAMETERS.longest_series

    def step(self, origin: Iterate) -> Step:
        if better := self._stopping.better_point:
            self._restart(self.objective)
            self.objective.differentiate(origin := better)
        elif self._metric:
            origin = self._in_metric(self._metric, origin)
        self._last = step = self._panoc_step(origin) or self._plain_step(
            origin
        )
        return step

    def _in_metric(self, metric: Metric, origin: Iterate) -> Iterate:
        """Change to a new metric if there is one, and convert the origin."""
        if self._last and metric.is_due(self.objective):
            metric.update(self._last.certificate())
        metric.follow(origin.point)
        if metric.operator is self.objective.operator:
            return origin
        if self._panoc:
            self._acceleration = True
        objective = self.objective.using(metric.operator)
        longest = self.warm_start.max_length.longest
        # After a renewal for a matrix, lengths mean what they meant before.
        self._restart(
            objective, longest=0.0 if metric.is_rescaled else longest
        )
        resolution = objective.resolution(origin.point)
        origin = dataclasses.replace(
            origin, resolution=resolution, gradient=None
        )
        objective.differentiate(origin)
        return origin

    def _plain_step(self, origin: Iterate) -> Step:
        step = self._plain.step(origin)
        self._mappings.append(step.distance / step.step_size)
        curvature = max(abs(step.curvature or 0.0), 1 / step.step_size)
        self._step_sizes.append(1 / curvature)
        return step

    def _wants_panoc(self) -> bool:
        mappings, window = self._mappings, _PARAMETERS.window
        if self._acceleration is False:
            return False
        if self._is_costly or self.warm_start.step_size:
            return True
        if self._acceleration:
            return bool(mappings)
        return len(mappings) >= _PARAMETERS.patience and (
            _PARAMETERS.gain * mappings[-1] > mappings[-1 - window]
        )

    def _panoc_step(self, origin: Iterate) -> Step | None:
        if self._pause:
            self._pause -= 1
            return None
        if not (self._panoc or self._wants_panoc()):
            return None
        objective, state = self.objective, self.warm_start
        with contextlib.suppress(*BREAKDOWNS):
            if not self._panoc:
                recent = self._step_sizes[-_PARAMETERS.window :]
                state.step_size = state.step_size or min(recent, default=0.0)
                self._panoc = Panoc(
                    objective,
                    origin,
                    state,
                    preconditioner_for(objective, self._function),
                    1.0 if self._function else None,
                )
            count = self._series
            self._series = min(
                _PARAMETERS.growth * count, _PARAMETERS.longest_series
            )
            if step := self._panoc.step(origin, count, self._is_done):
                self._failures = 0
                return step
        # Fall back on plain steps, for longer after each failure.
        self._pause, self._failures = 2**self._failures, self._failures + 1
        self._panoc, self._series = None, _PARAMETERS.first_series
        self.warm_start = WarmStart(state.max_length)
        self._plain = self._plain_class(objective, state.max_length)
        return None

    def _is_done(self, iterate: Iterate, residual: Array, norm: float) -> bool:
        """Tell whether a series of PANOC iterations should end here."""
        geometry, point = self.objective.geometry, iterate.point
        if self._interrupts and self._interrupts(iterate):
            return True
        if geometry.changes_metric:
            if self._metric and self._metric.has_drifted(point):
                return True
            vector = geometry.from_coordinates(point, residual)
            norm = geometry.native_norm(point, vector)
        if not norm < self._margin * self._stopping.goal:
            return False
        # If the closing step falls short, the next series goes further.
        self._margin /= 2
        return True
