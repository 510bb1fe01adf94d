"""One run of an optimizer: its limits, log, table and result."""

import math
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer
from pymanopt.tools import printer

from ..._checks import CallableError, check_count, check_number
from ..result import ProximalResult
from .budget import Budget
from .objective import Iterate, Objective
from .status import BREAKDOWNS, Converged, Failure, Limit, Stop, UsersError
from .step import Certificate, Step
from .stopping import TOLERANCE, Judge

Callback = Callable[[ProximalResult], bool | None]

_HEADINGS = {
    "gradient_norm": "Gradient norm",
    "gradient_mapping_norm": "Gradient mapping",
    "step_size": "Step size",
}
# The table gets a row after this many seconds, also within an iteration.
_SILENCE = 2.0


class ProximalOptimizer(Optimizer):
    """Pymanopt's ``Optimizer`` with the paper's defaults and a callback.

    Attributes:
        last_result: The result of the latest run, also if an exception or
            Ctrl-C ended it. ``None`` until a run has evaluated its start.
    """

    last_result: ProximalResult | None = None

    def __init__(
        self,
        *,
        callback: Callback | None,
        tolerances: dict[str, float],
        max_time: float = 1000,
        max_iterations: float = 5000,
        min_gradient_norm: float | None = None,
        min_step_size: float = 0.0,
        max_cost_evaluations: float = math.inf,
        verbosity: int = 2,
        log_verbosity: int = 0,
    ) -> None:
        if not (callback is None or callable(callback)):
            raise TypeError(f"'callback' must be callable, got {callback!r}")
        super().__init__(
            max_time=check_number(max_time, "max_time", finite=False),
            max_iterations=_limit(max_iterations, "max_iterations", 0),
            min_gradient_norm=TOLERANCE
            if min_gradient_norm is None
            else check_number(min_gradient_norm, "min_gradient_norm"),
            min_step_size=check_number(min_step_size, "min_step_size"),
            max_cost_evaluations=_limit(
                max_cost_evaluations, "max_cost_evaluations", 1
            ),
            verbosity=int(verbosity),
            log_verbosity=int(log_verbosity),
        )
        self._callback = callback
        self._has_tolerance = min_gradient_norm is not None
        self._tolerances = {
            name: check_number(value, name)
            for name, value in tolerances.items()
        }

    def _begin(self) -> Budget:
        """Forget the last run, and start the clock."""
        self.last_result = None
        return Budget(
            self._max_time,
            self._max_iterations,
            self._max_cost_evaluations,
            self._min_step_size,
        )

    def _given_tolerance(self) -> float | None:
        return self._min_gradient_norm if self._has_tolerance else None


class Run:
    """One run of an optimizer, as the context manager around its loop.

    Whatever ends the run raises a ``Stop`` or a breakdown, which leaves the
    loop and is caught here; the result then has the last recorded iterate.

    Args:
        optimizer: Has the options, and gets the log and the last result.
        objective: Evaluates the problem.
        start: The first iterate.
        chosen: Whether the user chose the step size.
        **parameters: What the log shows of the method.

    Attributes:
        iterate: The current iterate.
        tolerances: The optimizer's tolerances, by name.
        fields: What the result shows beside the point, cost and counts.
    """

    def __init__(
        self,
        optimizer: ProximalOptimizer,
        objective: Objective,
        start: Iterate,
        *,
        chosen: bool = False,
        **parameters: Any,
    ) -> None:
        self.iterate = start
        self.tolerances = dict(optimizer._tolerances)
        self.fields: dict[str, Any] = dict.fromkeys(_HEADINGS)
        self._optimizer = optimizer
        self._objective = objective
        self._budget = objective.budget
        self._chosen = chosen
        self._stop: Stop | None = None
        self._table: printer.ColumnPrinter | None = None
        self._printed = self._budget.start_time
        optimizer._initialize_log(optimizer_parameters=parameters)
        self._log = optimizer._log

    def __enter__(self) -> "Run":
        self._budget.is_running = True
        if self._optimizer._verbosity >= 1:
            print("Optimizing...")
        if self._optimizer._verbosity >= 2:
            columns = [("Iteration", "d"), ("Cost", "+.16e")]
            columns += [(heading, "s") for heading in _HEADINGS.values()]
            self._table = printer.ColumnPrinter(
                columns=[*columns, ("Evaluations", "d")],
                placeholder_values=[0, 0.0, *[_cell(0.0)] * len(_HEADINGS), 0],
            )
            self._table.print_header()
            self._budget.on_evaluation = self._break_silence
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool:
        cause = error.__cause__ if isinstance(error, UsersError) else error
        if isinstance(error, Stop):
            self._stop = error.with_traceback(None)
        elif isinstance(error, BREAKDOWNS):
            self._stop = Stop.after(error)
        elif isinstance(error, CallableError) and self._budget.iterations:
            self._stop = Stop(Failure.BAD_FUNCTION, fault=error)
        else:
            self._stop = Stop(Limit.INTERRUPTED, name=type(cause).__name__)
        self._optimizer.last_result = result = self.result()
        # Break the cycles, so that the data are freed with the problem.
        status, self._stop = self._stop.status, None
        self._budget.on_evaluation = None
        if cause and cause is not error:
            raise cause from None
        if status is not Limit.INTERRUPTED and self._optimizer._verbosity >= 1:
            print(result.stopping_criterion, end="\n\n")
        return status is not Limit.INTERRUPTED

    def record(self, **fields: Any) -> None:
        """Log and print the current iterate."""
        self.fields.update(fields)
        if self._optimizer._log_verbosity > 0:
            self._optimizer._add_log_entry(
                iteration=self._budget.iterations,
                point=self.iterate.point,
                cost=self.iterate.cost,
                cost_evaluations=self._budget.cost_evaluations,
                **{name: self.fields[name] for name in _HEADINGS},
            )
        if self._table:
            self._print_row()

    def _print_row(self) -> None:
        assert self._table
        budget, cells = self._budget, (self.fields[n] for n in _HEADINGS)
        row = [budget.iterations, self.iterate.cost, *map(_cell, cells)]
        self._table.print_row([*row, budget.cost_evaluations])
        self._printed = time.time()

    def _break_silence(self, now: float) -> None:
        if now - self._printed >= _SILENCE:
            self._print_row()

    def advance(self, iterate: Iterate) -> None:
        """Make an iterate the current one."""
        self._budget.iterations += 1
        self.iterate = iterate

    def begin(self, stopping: Judge | None = None) -> None:
        """Record the start, which has a certificate only if h = 0."""
        objective, start = self._objective, self.iterate
        if not stopping or objective.operator.value or start.gradient is None:
            self.record()
            return self.check()
        norm, error = objective.measure(start, start.gradient, math.inf)
        self.record(gradient_norm=norm)
        certificate = Certificate(
            objective, start, start.gradient, norm, error
        )
        self.check(self.verdict(stopping, certificate))

    def conclude(self, step: Step, stopping: Judge) -> None:
        """Go to the end of a step, and stop the run if it is the last."""
        certificate, step_size = step.certificate(), step.step_size
        target, mapping = certificate.iterate, step.distance / step_size
        change = abs(target.cost - self.iterate.cost)
        self.advance(target)
        self.record(
            gradient_norm=certificate.norm,
            gradient_mapping_norm=mapping,
            step_size=step_size,
        )
        stop = self.verdict(stopping, certificate)
        if not (stop and isinstance(stop.status, Converged)):
            mapping += certificate.error + target.resolution / step_size
            if mapping < self.tolerances["min_gradient_mapping_norm"]:
                stop = Stop(Converged.GRADIENT_MAPPING_NORM)
            elif change < self.tolerances["min_cost_change"]:
                stop = Stop(Converged.COST_CHANGE)
        self.check(stop)

    def verdict(
        self, stopping: Judge, certificate: Certificate
    ) -> Stop | None:
        """Judge a certificate, and log the tolerance that it was held to."""
        stop = stopping.verdict(certificate)
        self.tolerances["min_gradient_norm"] = stopping.tolerance
        return stop

    def check(self, stop: Stop | None = None) -> None:
        """Stop on a verdict, else on the callback, else on a limit."""
        self._stop, callback = stop, self._optimizer._callback
        if callback and self._budget.iterations:
            try:
                answer = callback(self.result())
            except BREAKDOWNS as error:
                # It must not pass for a numerical failure of the run.
                raise RuntimeError("'callback' raised an error") from error
            if isinstance(answer, bool | np.bool_) and answer:
                raise stop or Stop(Limit.CALLBACK)
        if stop:
            raise stop
        self._budget.check()

    def result(self) -> ProximalResult:
        """Return the result so far."""
        budget, stop, criterion = self._budget, self._stop, ""
        seconds = time.time() - budget.start_time
        if stop:
            criterion = stop.explain(
                f"after {budget.iterations} iterations, {seconds:.2f} seconds",
                chosen=self._chosen,
                compact=self._objective.geometry.compact,
            )
        self._log["stopping_criteria"].update(self.tolerances)
        return ProximalResult(
            point=self.iterate.point,
            cost=self.iterate.cost,
            iterations=budget.iterations,
            stopping_criterion=criterion,
            time=seconds,
            cost_evaluations=budget.cost_evaluations,
            gradient_evaluations=budget.gradient_evaluations,
            converged=stop is not None and isinstance(stop.status, Converged),
            log=self._log,
            **self.fields,
        )

    def outcome(self) -> ProximalResult:
        """Return the result of a run that has ended."""
        assert self._optimizer.last_result
        return self._optimizer.last_result


def _cell(value: float | None) -> str:
    return "-" if value is None else f"{value:.8e}"


def _limit(value: Any, name: str, minimum: int) -> float:
    if check_number(value, name, minimum=minimum, finite=False) == math.inf:
        return math.inf
    return check_count(value, name)
