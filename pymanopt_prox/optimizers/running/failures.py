"""How a run ends early, and what it advises."""

from typing import NamedTuple

import numpy as np

from ..._checks import CallableError

# A trial step that raises one of these was too long; it is no error.
BREAKDOWNS = (ArithmeticError, np.linalg.LinAlgError)
# The domain errors of TensorFlow and PyTorch, which are not imported.
_FOREIGN_DOMAIN_ERRORS = ("InvalidArgumentError", "_LinAlgError")


class DomainError(FloatingPointError):
    """A user's function refused a point; the cause is its own error."""


class NoSolution(FloatingPointError):
    """A tangent space misses the domain of h, or nearly so."""


def is_domain_error(error: Exception) -> bool:
    """Tell whether an error may only mean that a point is out of bounds."""
    if isinstance(error, CallableError):
        return False
    return isinstance(error, ArithmeticError | ValueError) or (
        type(error).__name__ in _FOREIGN_DOMAIN_ERRORS
    )


class UsersError(Exception):
    """Carries a bug in the user's code past all handlers of breakdowns."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class Stop(Exception):
    """Ends a run at its last good point; carries the stopping criterion."""


class Failure(NamedTuple):
    """A way to fail, with sentences of advice.

    Attributes:
        cause: What happened.
        advice: What to do in any case.
        if_chosen: What to try first, if the user chose the step size.
        if_open: What else it may be, if the manifold is not compact.
    """

    cause: str
    advice: str
    if_chosen: str = ""
    if_open: str = ""


class GaveUp(Stop):
    """A stop that is due to the problem or its numbers, not to a limit."""

    def __init__(self, failure: Failure, **values: object) -> None:
        self.failure = failure
        self._values = values

    def message(
        self, *, chosen: bool, compact: bool, error: BaseException | None
    ) -> str:
        """Word the failure like Pymanopt's stopping criteria."""
        cause, advice, if_chosen, if_open = self.failure
        sentences = [
            f"Terminated - {cause.format(**self._values)}",
            f"The last trial raised {error!r}" if error else "",
            if_chosen if chosen else "",
            advice.format(**self._values),
            "" if compact else if_open,
        ]
        return ". ".join(filter(None, sentences)) + "."


_SHORTER = "Try a smaller step size, or the default"
NOT_FINITE = Failure(
    "non-finite value (NaN or infinity) in the cost, its gradient or the step",
    "Check that the cost is defined everywhere",
    _SHORTER,
    "It may also be unbounded below",
)
DIVERGENCE = Failure(
    "the cost diverges",
    "Check the gradient with pymanopt.tools.diagnostics.check_gradient",
    _SHORTER,
)
UNBOUNDED = Failure(
    "the cost looks unbounded below",
    "Check its sign, or add a term that confines the point",
)
WRONG_GRADIENT = Failure(
    "the gradient does not match the cost",
    "Compare it with that of an autodiff backend, or test it with "
    "pymanopt.tools.diagnostics.check_gradient",
)
SINGLE_PRECISION = Failure(
    "stalled at the limit of single precision (float32)",
    "Compute the cost in float64, or raise the tolerance",
)
ROUNDING = Failure(
    "stalled at the limit of floating-point precision",
    "Rounding allows a tolerance no lower than about {floor:.0e} here: raise "
    "it, or rescale the problem",
    if_open="If the point has run far away, the cost may be unbounded below",
)
NO_PROGRESS = Failure(
    "stalled without progress",
    "Check that the cost is smooth and in double precision, and test the "
    "gradient with check_gradient and the prox with check_prox",
    "Try another step size, or the default",
)
NO_SOLUTION = Failure(
    "the subproblem in the tangent space has no solution, so the problem "
    "looks infeasible: the set misses the manifold, or only touches it",
    "Widen the set, start inside it, or use AugmentedLagrangian",
)
INFEASIBLE = Failure(
    "the problem looks infeasible: {summand} cannot be met, and the least "
    "violation found is {violation:.6g}",
    "If the constraints are not convex, another 'initial_point' may help",
)
