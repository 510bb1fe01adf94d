"""One run of an optimizer: its limits, log, table and result."""

import contextvars
import inspect
import math
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any

from pymanopt.optimizers.optimizer import Optimizer
from pymanopt.tools import printer

from .._checks import CallableError, check_count, check_number
from .._containers import is_truth
from .._numerics import TOLERANCE
from .._pickling import Picklable
from .budget import Budget
from .objective import Iterate, Objective
from .result import ProximalResult
from .status import BREAKDOWNS, Halt, Status, Stop, UserCodeError

Callback = Callable[[ProximalResult], bool | None]

_HEADINGS = {
    "gradient_norm": "Gradient norm",
    "gradient_mapping_norm": "Gradient mapping",
    "step_size": "Step size",
}
# The table gets a row after this many seconds, also within an iteration.
_SILENCE = 2.0
# The run that this thread is in. Through it, Pymanopt's hooks find its log.
_CURRENT: contextvars.ContextVar["Run | None"] = contextvars.ContextVar(
    "run", default=None
)


class ProximalOptimizer(Picklable, Optimizer):
    """Pymanopt's ``Optimizer`` with the paper's defaults and a callback.

    A subclass may override Pymanopt's hooks. Threads may share an optimizer.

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

    @property
    def _log(self) -> Any:
        run = _CURRENT.get()
        is_ours = run and run.optimizer is self
        return run.log if run and is_ours else self.__dict__["_log"]

    @_log.setter
    def _log(self, log: Any) -> None:
        self.__dict__["_log"] = log
        if (run := _CURRENT.get()) and run.optimizer is self:
            run.log = log

    def _check_stopping_criterion(self, **measures: Any) -> str | None:
        # Only the stopping rule can tell whether a gradient is small enough.
        measures.pop("gradient_norm", None)
        return super()._check_stopping_criterion(**measures)

    def _return_result(
        self, *, start_time: float, **fields: Any
    ) -> ProximalResult:
        seconds = time.time() - start_time
        return ProximalResult(time=seconds, log=self._log, **fields)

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
    """The bookkeeping of one run, as the context manager around its loop.

    The loop ends by giving ``finish`` a stop. A limit or a breakdown in the
    middle of a step leaves the loop as an exception, which is caught here. In
    each case the result has the last recorded iterate.

    Args:
        optimizer: Has the options and the hooks, and gets the last result.
        objective: Evaluates the problem.
        start: The first iterate.
        chosen: Whether the user chose the step size.
        **parameters: What the log shows of the method.

    Attributes:
        iterate: The current iterate.
        tolerances: The optimizer's tolerances, by name.
        fields: What the result shows beside the point, cost and counts.
        log: Pymanopt's log of this run.
        result: The result, once the run has ended.
    """

    log: Any = None
    result: ProximalResult

    def __init__(
        self,
        optimizer: ProximalOptimizer,
        objective: Objective,
        start: Iterate,
        *,
        chosen: bool = False,
        **parameters: Any,
    ) -> None:
        self.optimizer = optimizer
        self.iterate = start
        self.tolerances = dict(optimizer._tolerances)
        self.fields: dict[str, Any] = dict.fromkeys(_HEADINGS)
        self._objective = objective
        self._budget = objective.budget
        self._chosen = chosen
        self._parameters = parameters
        self._stop: Stop | None = None
        self._table: printer.ColumnPrinter | None = None
        self._printed = self._budget.start_time

    def __enter__(self) -> "Run":
        optimizer, budget = self.optimizer, self._budget
        self._token = _CURRENT.set(self)
        optimizer._initialize_log(optimizer_parameters=self._parameters)
        budget.is_running, budget.criterion = True, self._criterion()
        if optimizer._verbosity >= 1:
            print("Optimizing...")
        if optimizer._verbosity >= 2:
            columns = [("Iteration", "d"), ("Cost", "+.16e")]
            columns += [(heading, "s") for heading in _HEADINGS.values()]
            self._table = printer.ColumnPrinter(
                columns=[*columns, ("Evaluations", "d")],
                placeholder_values=[0, 0.0, *[_cell(0.0)] * len(_HEADINGS), 0],
            )
            self._table.print_header()
            budget.on_evaluation = self._break_silence
        return self

    def _criterion(self) -> Callable[[float], str | None] | None:
        """Return the stopping criterion of a subclass, if it has its own."""
        hook, budget = self.optimizer._check_stopping_criterion, self._budget
        ours = ProximalOptimizer._check_stopping_criterion
        if getattr(hook, "__func__", None) is ours:
            return None
        # One that was written for 0.2.0 need not take a gradient norm.
        names = inspect.getfullargspec(hook)
        takes_norm = (
            names.varkw or "gradient_norm" in names.args + names.kwonlyargs
        )

        def criterion(step_size: float) -> str | None:
            norm = self.fields["gradient_norm"]
            norms = {"gradient_norm": math.inf if norm is None else norm}
            try:
                return hook(
                    start_time=budget.start_time,
                    iteration=budget.iterations,
                    step_size=step_size,
                    cost_evaluations=budget.cost_evaluations,
                    **(norms if takes_norm else {}),
                )
            except Exception as error:
                raise UserCodeError from error

        return criterion

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool:
        optimizer, budget = self.optimizer, self._budget
        cause = error.__cause__ if isinstance(error, UserCodeError) else error
        stop = self._stop_for(error, cause) if error else self._stop
        assert stop
        # Break the cycles, so that the data are freed with the problem.
        self._stop = budget.on_evaluation = budget.criterion = None
        try:
            fields = self._result_fields(stop)
            optimizer.last_result = self.result = optimizer._return_result(
                **fields
            )
        finally:
            _CURRENT.reset(self._token)
        if cause and cause is not error:
            raise cause from None
        if stop.status is not Status.INTERRUPTED and optimizer._verbosity >= 1:
            print(fields["stopping_criterion"], end="\n\n")
        return stop.status is not Status.INTERRUPTED

    def _stop_for(
        self, error: BaseException, cause: BaseException | None
    ) -> Stop:
        if isinstance(error, Halt):
            return error.stop
        if isinstance(error, BREAKDOWNS):
            return Stop.after(error)
        if isinstance(error, CallableError) and self._budget.iterations:
            return Stop(Status.BAD_FUNCTION, {"fault": error})
        return Stop(Status.INTERRUPTED, {"name": type(cause).__name__})

    def advance(self, iterate: Iterate) -> None:
        """Make an iterate the current one."""
        self._budget.iterations += 1
        self.iterate = iterate

    def record(self, **fields: Any) -> None:
        """Log and print the current iterate."""
        self.fields.update(fields)
        fields = self.fields
        self.optimizer._add_log_entry(
            iteration=self._budget.iterations,
            point=self.iterate.point,
            cost=self.iterate.cost,
            cost_evaluations=self._budget.cost_evaluations,
            gradient_norm=fields["gradient_norm"],
            gradient_mapping_norm=fields["gradient_mapping_norm"],
            step_size=fields["step_size"],
        )
        if self._table:
            self._print_row()

    def _print_row(self) -> None:
        assert self._table
        budget, cells = self._budget, (self.fields[n] for n in _HEADINGS)
        row = [budget.iterations, self.iterate.cost, *map(_cell, cells)]
        self._table.print_row([*row, budget.cost_evaluations])
        self._printed = time.time()

    def _break_silence(self) -> None:
        if time.time() - self._printed >= _SILENCE:
            self._print_row()

    def review(self, stop: Stop | None = None) -> Stop | None:
        """Return the method's own stop, else the callback's or a limit's."""
        callback = self.optimizer._callback
        if callback and self._budget.iterations:
            fields = self._result_fields(stop)
            result = ProximalOptimizer._return_result(self.optimizer, **fields)
            try:
                answer = callback(result)
            except BREAKDOWNS as error:
                # It must not pass for a numerical failure of the run.
                raise RuntimeError("'callback' raised an error") from error
            if is_truth(answer) and answer:
                return stop or Stop(Status.CALLBACK)
        return stop or self._budget.limit()

    def finish(self, stop: Stop) -> None:
        """Take note of why the loop has ended."""
        self._stop = stop

    def _result_fields(self, stop: Stop | None) -> dict[str, Any]:
        budget, criterion = self._budget, ""
        if stop:
            seconds = time.time() - budget.start_time
            criterion = stop.explain(
                f"after {budget.iterations} iterations, {seconds:.2f} seconds",
                chosen=self._chosen,
                compact=self._objective.geometry.compact,
            )
        self.log["stopping_criteria"].update(self.tolerances)
        return {
            "start_time": budget.start_time,
            "point": self.iterate.point,
            "cost": self.iterate.cost,
            "iterations": budget.iterations,
            "stopping_criterion": criterion,
            "cost_evaluations": budget.cost_evaluations,
            "gradient_evaluations": budget.gradient_evaluations,
            "converged": stop is not None and stop.status.is_convergence,
            **self.fields,
        }


def _cell(value: float | None) -> str:
    return "-" if value is None else f"{value:.8e}"


def _limit(value: Any, name: str, minimum: int) -> float:
    if check_number(value, name, minimum=minimum, finite=False) == math.inf:
        return math.inf
    return check_count(value, name)
