"""Why a run ends."""

import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import CallableError

# A trial step that raises one of these was too long; it is no error.
BREAKDOWNS = (ArithmeticError, np.linalg.LinAlgError)
# The domain errors of TensorFlow and PyTorch, which are not imported.
_FOREIGN_DOMAIN_ERRORS = ("InvalidArgumentError", "_LinAlgError")


class Status(enum.Enum):
    """A reason to end a run, with the sentences that explain it.

    Attributes:
        cause: What happened.
        advice: What to do; only a failure has any.
        if_chosen: What to try first, if the user chose the step size.
        if_open: What else it may be, if the manifold is not compact.
    """

    # A tolerance was met.
    GRADIENT_NORM = "min grad norm reached"
    TO_ROUNDING = "min grad norm reached, up to the rounding measured here,"
    GRADIENT_MAPPING_NORM = "min gradient mapping norm reached"
    COST_CHANGE = "min cost change reached"

    # The user has had enough.
    MAX_TIME = "max time reached"
    MAX_ITERATIONS = "max iterations reached"
    MAX_COST_EVALUATIONS = "max cost evals reached"
    MIN_STEP_SIZE = "min step_size reached"
    CALLBACK = "stopped by callback"
    INTERRUPTED = "interrupted by {name}"
    SUBCLASS = "{reason}"

    # The method cannot go on.
    NOT_FINITE = (
        "non-finite value (NaN or infinity) in the cost, its gradient or the "
        "step",
        "Check that the cost is defined everywhere",
        "Try a smaller step size, or the default",
        "It may also be unbounded below",
    )
    ROUNDING = (
        "stalled at the limit of floating-point precision",
        "Rounding allows a tolerance no lower than about {floor:.0e} here: "
        "raise it, or rescale the problem",
        "",
        "If the point has run far away, the cost may be unbounded below",
    )
    NO_PROGRESS = (
        "stalled without progress",
        "Check that the cost is smooth and in double precision, and test the "
        "gradient and the prox",
        "Try another step size, or the default",
    )
    BAD_FUNCTION = "{fault}", "Mend that function"
    DIVERGENCE = (
        "the cost diverges",
        "Check the gradient with pymanopt.tools.diagnostics.check_gradient",
        "Try a smaller step size, or the default",
    )
    UNBOUNDED = (
        "the cost looks unbounded below",
        "Check its sign, or add a term that bounds the point",
    )
    WRONG_GRADIENT = (
        "the gradient does not match the cost",
        "Compare it with that of an autodiff backend, or test it with "
        "pymanopt.tools.diagnostics.check_gradient",
    )
    SINGLE_PRECISION = (
        "stalled at the limit of single precision (float32)",
        "Compute the cost in float64, or raise the tolerance",
    )
    KINK = (
        "stalled without progress, perhaps at a kink",
        "The cost, and the function of a Constraint or Composed, must be "
        "smooth and in double precision. Write abs, max and norms as the "
        "terms L1Norm, L1Ball, Maximum and GroupNorm, if need be in Composed. "
        "Test a gradient with check_gradient and a prox with check_prox",
        "Try another step size, or the default",
    )
    SLOW = (
        "stalled without progress, where the gradient shows no jump",
        "The problem may be too badly conditioned, or not computed in double "
        "precision. Centre and scale its data, or raise the tolerance. Test a "
        "gradient with check_gradient and a prox with check_prox",
        "Try another step size, or the default",
    )
    RANDOM_GRADIENT = (
        "the gradient does not repeat: two calls at one point differ",
        "For mini-batches, give a falling schedule such as "
        "step_size=lambda k: 1 / (k + 10), and a 'max_iterations'",
    )
    BOUNDARY = (
        "stalled near the boundary of {manifold}, where the infimum may lie",
        "That boundary is infinitely far away in this manifold's metric. To "
        "reach it, use {instead}",
        "",
        "The cost may also be unbounded below there",
    )
    NO_SOLUTION = (
        "from this start the subproblem in the tangent space has no solution",
        "The set may have a point far from the start: give an "
        "'initial_point' inside it, or use AugmentedLagrangian. If the set "
        "misses the manifold, widen it",
    )
    RUNAWAY = (
        "no penalty held the point near the constraints, outside which the "
        "cost falls too fast",
        "Give bounds on the variables as a Box, which is never left",
    )
    INFEASIBLE = (
        "the problem looks infeasible: {summand} cannot be met, and the least "
        "violation found is {violation:.6g}",
        "If the constraints are not convex, another 'initial_point' may help",
    )

    def __init__(
        self,
        cause: str,
        advice: str = "",
        if_chosen: str = "",
        if_open: str = "",
    ) -> None:
        self.cause = cause
        self.advice = advice
        self.if_chosen = if_chosen
        self.if_open = if_open

    @property
    def is_convergence(self) -> bool:
        return self in _CONVERGENCE

    @property
    def is_failure(self) -> bool:
        return bool(self.advice)

    @property
    def is_limit(self) -> bool:
        return not (self.is_convergence or self.is_failure)


_CONVERGENCE = (
    Status.GRADIENT_NORM,
    Status.TO_ROUNDING,
    Status.GRADIENT_MAPPING_NORM,
    Status.COST_CHANGE,
)


@dataclass(frozen=True)
class Stop:
    """The decision to end a run at its last good point.

    Attributes:
        status: Why.
        values: What the status's sentences show.
        breakdown: The error of the last trial, if that is the reason.
    """

    status: Status
    values: dict[str, Any] = field(default_factory=dict)
    breakdown: BaseException | None = None

    @classmethod
    def after(cls, error: BaseException) -> "Stop":
        """Return the stop for a breakdown that no shorter step avoids."""
        return cls(getattr(error, "status", Status.NOT_FINITE), {}, error)

    def explain(self, ending: str, *, chosen: bool, compact: bool) -> str:
        """Word the reason like Pymanopt's stopping criteria."""
        status, error = self.status, self.breakdown
        cause = f"Terminated - {status.cause.format(**self.values)}"
        if status is Status.SUBCLASS:
            return self.values["reason"]
        if not status.is_failure:
            return f"{cause} {ending}."
        sentences = [
            cause,
            f"The last trial raised {error.__cause__!r}"
            if isinstance(error, DomainError)
            else "",
            status.if_chosen if chosen else "",
            status.advice.format(**self.values),
            "" if compact else status.if_open,
        ]
        return ". ".join(filter(None, sentences)) + "."


class Halt(Exception):
    """Carries a stop out of the middle of a step, as when time runs out."""

    def __init__(self, stop: Stop) -> None:
        self.stop = stop


class DomainError(FloatingPointError):
    """A user's function refused a point; the cause is its own error."""


class UserCodeError(Exception):
    """Carries a bug in the user's code past all handlers of breakdowns."""


def raise_as_breakdown(error: Exception) -> None:
    """Raise a breakdown if an error may mean a point out of bounds."""
    if isinstance(error, CallableError) or hasattr(error, "status"):
        return
    if isinstance(error, ArithmeticError | ValueError) or (
        type(error).__name__ in _FOREIGN_DOMAIN_ERRORS
    ):
        raise DomainError(str(error)) from error
