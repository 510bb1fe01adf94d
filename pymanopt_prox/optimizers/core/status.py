"""Why a run ends."""

import enum
from typing import Any

import numpy as np

from ..._checks import CallableError

# A trial step that raises one of these was too long; it is no error.
BREAKDOWNS = (ArithmeticError, np.linalg.LinAlgError)
# The domain errors of TensorFlow and PyTorch, which are not imported.
_FOREIGN_DOMAIN_ERRORS = ("InvalidArgumentError", "_LinAlgError")


class Status(enum.Enum):
    """A reason to end a run, with the sentences that explain it.

    Attributes:
        cause: What happened.
        advice: For a failure, what to do.
        if_chosen: What to try first, if the user chose the step size.
        if_open: What else it may be, if the manifold is not compact.
    """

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


class Converged(Status):
    """A tolerance was met."""

    GRADIENT_NORM = "min grad norm reached"
    TO_ROUNDING = "min grad norm reached, up to the rounding measured here,"
    GRADIENT_MAPPING_NORM = "min gradient mapping norm reached"
    COST_CHANGE = "min cost change reached"


class Limit(Status):
    """The user has had enough."""

    MAX_TIME = "max time reached"
    MAX_ITERATIONS = "max iterations reached"
    MAX_COST_EVALUATIONS = "max cost evals reached"
    MIN_STEP_SIZE = "min step_size reached"
    CALLBACK = "stopped by callback"
    INTERRUPTED = "interrupted by {name}"


class Failure(Status):
    """The method cannot go on."""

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


class Stop(Exception):
    """Ends a run at its last good point.

    Args:
        status: Why.
        breakdown: The error of the last trial, if that is the reason.
        **values: What the status's sentences show.
    """

    def __init__(
        self,
        status: Status,
        breakdown: BaseException | None = None,
        **values: Any,
    ) -> None:
        self.status = status
        self.breakdown = breakdown
        self.values = values

    @classmethod
    def after(cls, error: BaseException) -> "Stop":
        """Return the stop for a breakdown that no shorter step avoids."""
        return cls(getattr(error, "status", Failure.NOT_FINITE), error)

    def explain(self, ending: str, *, chosen: bool, compact: bool) -> str:
        """Word the reason like Pymanopt's stopping criteria."""
        status, error = self.status, self.breakdown
        cause = f"Terminated - {status.cause.format(**self.values)}"
        if not status.advice:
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


class DomainError(FloatingPointError):
    """A user's function refused a point; the cause is its own error."""


class UsersError(Exception):
    """Carries a bug in the user's code past all handlers of breakdowns."""


def raise_as_breakdown(error: Exception) -> None:
    """Raise a breakdown if an error may mean a point out of bounds."""
    if isinstance(error, CallableError) or hasattr(error, "status"):
        return
    if isinstance(error, ArithmeticError | ValueError) or (
        type(error).__name__ in _FOREIGN_DOMAIN_ERRORS
    ):
        raise DomainError(str(error)) from error
