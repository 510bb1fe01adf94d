"""What a run returns."""

from dataclasses import dataclass
from typing import Any

from pymanopt.optimizers.optimizer import OptimizerResult


@dataclass
class ProximalResult(OptimizerResult):
    """Pymanopt's ``OptimizerResult``, with a certificate.

    Attributes:
        point: The last good iterate.
        cost: g + h at ``point``, where sets count as 0. It is NaN only if
            ``max_time`` ran out during the very first pass over the data.
        constraint_violation: The largest violation of any set at ``point``,
            in that set's own units.
        multipliers: From ``AugmentedLagrangian``, one entry for each summand
            in the order written. For ``Composed`` and ``Constraint`` it is an
            array y like the function's value, with y ≥ 0 at an upper bound.
            Other entries serve only as ``initial_multipliers``.
        gradient_norm: The norm of a subgradient of g + h at ``point``. If
            g + h is μ-strongly convex, the minimiser is no further away than
            ``gradient_norm / μ``. ``None`` where the method has none. For
            ``AugmentedLagrangian``, the largest residual of its optimality
            conditions.
        gradient_mapping_norm: The length of a step, divided by its step size.
        converged: Whether a tolerance was met, beyond what rounding could
            feign. If not, ``stopping_criterion`` says what ended the run.
        stopping_criterion: Why the run ended; empty while it goes on.
        iterations: The number of steps taken.
        cost_evaluations: The number of evaluations of g.
        gradient_evaluations: The number of evaluations of its gradient.
        step_size: The last step size.
        time: The run time in seconds.
        log: Pymanopt's log. With ``log_verbosity=1``, entry 0 of each list in
            ``log["iterations"]`` is the start and the last is the result.
    """

    gradient_mapping_norm: float | None = None
    converged: bool = False
    gradient_evaluations: int = 0
    multipliers: list[Any] | None = None
    constraint_violation: float = 0.0
