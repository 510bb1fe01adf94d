"""One run of an optimizer under its limits and tolerances."""

import contextlib
import math
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any, NoReturn

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from ..._checks import CallableError, check_count, check_number
from ..._numerics import Point
from ...problem import OutOfTime, geometry_for
from ...terms.pieces import pieces_of, relax
from ..result import ProximalResult
from .failures import (
    BREAKDOWNS,
    NO_PROGRESS,
    NO_SOLUTION,
    NOT_FINITE,
    ROUNDING,
    Failure,
    GaveUp,
    NoSolution,
    Stop,
    UsersError,
)
from .iterate import Iterate
from .objective import Objective
from .progress import Progress
from .start import first_iterate
from .table import HEADINGS, Table
from .tolerance import ORDINARY, Tolerance

Callback = Callable[[ProximalResult], bool | None]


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
            min_gradient_norm=ORDINARY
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


class Run:
    """One run of an optimizer, as the context manager around its loop.

    Whatever ends the run raises a ``Stop`` (or a breakdown), which leaves the
    loop and is caught here; ``result`` then has the last recorded iterate.
    NumPy's warnings are off inside, because every value is checked.

    Args:
        optimizer: Has the limits, and gets the log and the last result.
        objective: Evaluates the problem.
        initial_point: The user's start, if any.
        with_gradient: Whether the method needs the gradient of g.
        chosen: Whether the user chose the step size.
        enter: Maps a point into the domain of h; by default, its proxes.
        **parameters: What the log shows of the method.

    Attributes:
        objective: Evaluates the problem.
        iterate: The current iterate.
        iteration: The number of steps taken.
        tolerance: ``min_gradient_norm``, or the default for this problem.
        progress: Tells when further steps are of no use.
        min_step_size: The limit of that name.
        multipliers: Those of the iterate, if the method has any.
        failure: What made the run give up, if it did.
        violation: How far the iterate is outside a set.
        tolerances: The optimizer's other tolerances, by name.
    """

    def __init__(
        self,
        optimizer: ProximalOptimizer,
        objective: Objective,
        initial_point: Point | None,
        *,
        with_gradient: bool = True,
        chosen: bool = False,
        enter: Callable[[Point], Point] | None = None,
        **parameters: Any,
    ) -> None:
        self._optimizer = optimizer
        self._start_time = time.time()
        self.objective = objective
        self.iteration = 0
        self.violation = 0.0
        self.min_step_size: float = optimizer._min_step_size
        self.multipliers: list[Any] | None = None
        self.failure: Failure | None = None
        self._chosen = chosen
        optimizer.last_result = None
        self._measures: dict[str, Any] = dict.fromkeys(HEADINGS)
        self._reason, self._converged = "", False
        self._table: Table | None = None
        self._quiet = np.errstate(all="ignore")
        # A first pass of a moment is worth finishing, for the cost.
        objective.deadline = self._start_time + max(optimizer._max_time, 0.1)
        self.iterate = first_iterate(
            objective,
            initial_point,
            with_gradient,
            optimizer._max_cost_evaluations,
            enter,
        )
        objective.deadline = self._start_time + optimizer._max_time
        objective.before_cost = self.check_limits
        given = optimizer._min_gradient_norm
        self.tolerance = Tolerance(
            objective,
            self.iterate,
            given if optimizer._has_tolerance else None,
        )
        self.progress = Progress(objective, self.iterate)
        self.tolerances = dict(optimizer._tolerances)
        optimizer._initialize_log(optimizer_parameters=parameters)
        self._log = optimizer._log

    def require_start(self) -> None:
        """Stop if the time ran out before the start had its cost."""
        if math.isnan(self.iterate.cost):
            self.record()
            raise OutOfTime

    def give_up_outside(self) -> NoReturn:
        """Stop at a start that could not be brought into the set."""
        objective, iterate = self.objective, self.iterate
        pieces = pieces_of(objective.term, geometry_for(objective.smooth))
        found = [relax(piece, iterate.point) for piece in pieces]
        iterate.cost = iterate.smooth_cost + sum(f.value for f in found)
        self.violation = max(f.violation for f in found)
        self.record()
        raise NoSolution

    def __enter__(self) -> "Run":
        self._quiet.__enter__()
        if self._optimizer._verbosity >= 1:
            print("Optimizing...")
        if self._optimizer._verbosity >= 2:
            self._table = Table(list(self._measures))
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool:
        try:
            self._reason = self._explain(error)
        finally:
            self._quiet.__exit__(kind, error, traceback)
            # Break the cycle, so that the data are freed with the problem.
            self.objective.before_cost = lambda: None
            self.objective.forget_breakdowns()
            self._optimizer.last_result = self.result()
        if isinstance(error, UsersError):
            raise error.error from None
        if not self._is_stop(error):
            return False
        if self._optimizer._verbosity >= 1:
            print(self._reason, end="\n\n")
        return True

    def _is_stop(self, error: BaseException | None) -> bool:
        if isinstance(error, CallableError):
            return self.iteration > 0
        return isinstance(error, (Stop, OutOfTime, *BREAKDOWNS))

    def _explain(self, error: BaseException | None) -> str:
        """Return the stopping criterion for whatever ended the loop."""
        if not self._is_stop(error):
            cause = error.error if isinstance(error, UsersError) else error
            return self._terminated(f"interrupted by {type(cause).__name__}")
        if isinstance(error, OutOfTime):
            return self._terminated("max time reached")
        if isinstance(error, CallableError):
            return f"Terminated - {error}."
        if isinstance(error, BREAKDOWNS):
            error = GaveUp(
                NO_SOLUTION if isinstance(error, NoSolution) else NOT_FINITE
            )
        if not isinstance(error, GaveUp):
            return str(error)
        objective, self.failure = self.objective, error.failure
        if error.failure in (ROUNDING, NO_PROGRESS):
            with contextlib.suppress(Stop, OutOfTime):
                self._converged = self.tolerance.settle(self.iterate)
        if self._converged:
            return self._terminated("min grad norm reached")
        return error.message(
            chosen=self._chosen,
            compact=objective.geometry.compact,
            error=objective.last_error,
        )

    def record(self, **measures: float | None) -> None:
        """Log and print the current iterate."""
        self._measures.update(measures)
        iterate = self.iterate
        if self._optimizer._log_verbosity > 0:
            self._optimizer._add_log_entry(
                iteration=self.iteration,
                point=iterate.point,
                cost=iterate.cost,
                **self._measures,
            )
        if self._table:
            cells = list(self._measures.values())
            self._table.print_row(self.iteration, iterate.cost, cells)

    def advance(self, iterate: Iterate) -> None:
        """Make an iterate the current one."""
        self.iteration += 1
        self.iterate = iterate
        self.objective.rounding.note_cost(iterate.smooth_cost)

    def check(
        self,
        gradient_norm: float = math.inf,
        gradient_mapping_norm: float = math.inf,
        cost_change: float = math.inf,
    ) -> None:
        """Stop on a tolerance, else on the callback, else on a limit."""
        tolerances = self.tolerances
        met = None
        if gradient_norm < self.tolerance.value:
            met = "min grad norm"
        elif gradient_mapping_norm < tolerances.get(
            "min_gradient_mapping_norm", 0
        ):
            met = "min gradient mapping norm"
        elif abs(cost_change) < tolerances.get("min_cost_change", 0):
            met = "min cost change"
        if met:
            self._converged = True
            self._reason = self._terminated(f"{met} reached")
        callback = self._optimizer._callback
        if callback and self.iteration:
            answer = self._call(callback)
            if isinstance(answer, bool | np.bool_) and answer and not met:
                self._reason = self._terminated("stopped by callback")
        if self._reason:
            raise Stop(self._reason)
        self.check_limits()

    def _call(self, callback: Callback) -> Any:
        try:
            return callback(self.result())
        except BREAKDOWNS as error:
            # It must not pass for a numerical failure of the run.
            raise RuntimeError("'callback' raised an error") from error

    def _terminated(self, cause: str) -> str:
        return terminated(cause, self.iteration, self._start_time)

    def check_limits(self, step_size: float = math.inf) -> None:
        """Stop if a limit forbids going on, or trying this step size."""
        reason = self._optimizer._check_stopping_criterion(
            start_time=self._start_time,
            cost_evaluations=self.objective.cost_evaluations,
            iteration=self.iteration,
            step_size=step_size,
        )
        if reason:
            raise Stop(reason)

    def can_spare(self, evaluations: int) -> bool:
        """Tell whether the limits leave room for some evaluations and more."""
        optimizer, spent = self._optimizer, self.objective.cost_evaluations
        return (
            spent + evaluations < optimizer._max_cost_evaluations
            and time.time() - self._start_time < 0.95 * optimizer._max_time
        )

    def remaining(self) -> tuple[float, float]:
        """Return the seconds and the evaluations that the limits leave."""
        optimizer = self._optimizer
        return (
            max(self._start_time + optimizer._max_time - time.time(), 0.0),
            optimizer._max_cost_evaluations - self.objective.cost_evaluations,
        )

    def check_step_size(self, step_size: float) -> None:
        """Stop if a step size is too small to try."""
        if step_size < self.min_step_size:
            self.check_limits(step_size)

    def outcome(self) -> ProximalResult:
        """Return the result of a run that has ended."""
        assert self._optimizer.last_result
        return self._optimizer.last_result

    def result(self) -> ProximalResult:
        """Return the result so far."""
        self._log["stopping_criteria"].update(
            self.tolerances, min_gradient_norm=self.tolerance.value
        )
        return ProximalResult(
            point=self.iterate.point,
            cost=self.iterate.cost,
            iterations=self.iteration,
            stopping_criterion=self._reason,
            time=time.time() - self._start_time,
            cost_evaluations=self.objective.cost_evaluations,
            gradient_evaluations=self.objective.gradient_evaluations,
            converged=self._converged,
            log=self._log,
            multipliers=self.multipliers,
            constraint_violation=self.violation,
            **self._measures,
        )


def terminated(cause: str, iterations: int, start_time: float) -> str:
    """Word a stopping criterion like Pymanopt's."""
    seconds = time.time() - start_time
    return (
        f"Terminated - {cause} after {iterations} iterations, "
        f"{seconds:.2f} seconds."
    )


def _limit(value: Any, name: str, minimum: int) -> float:
    if check_number(value, name, minimum=minimum, finite=False) == math.inf:
        return math.inf
    return check_count(value, name)
