"""How a run ends early, and what it advises."""

import numpy as np

# A trial step that raises one of these was too long; it is no error.
BREAKDOWNS = (ArithmeticError, np.linalg.LinAlgError)


class Stop(Exception):
    """Ends a run at its last good point; carries the stopping criterion."""


class GaveUp(Stop):
    """A stop that is due to the problem or its numbers, not to a limit."""


NOT_FINITE = (
    "non-finite value (NaN or infinity) in the cost, its gradient or the step",
    "Check that the cost is defined everywhere and not unbounded below. If "
    "you chose the step size, try a smaller one, or the default",
)
DIVERGENCE = (
    "the cost diverges",
    "Try a smaller step size, or the default rule, and check the gradient "
    "with pymanopt.tools.diagnostics.check_gradient",
)
UNBOUNDED = (
    "the cost looks unbounded below",
    "Check its sign, or add a term that confines the point",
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
ROUNDING = (
    "stalled at the limit of floating-point precision",
    "Rounding allows a tolerance no lower than about {floor:.0e} here: raise "
    "it, or rescale the problem. If the point has run far away, the cost may "
    "be unbounded below",
)
NO_PROGRESS = (
    "stalled without progress",
    "If you chose the step size, try the default rule. Otherwise check that "
    "the cost is smooth and in double precision, and test the gradient with "
    "check_gradient and the prox with check_prox",
)


def failure(kind: tuple[str, str], **values: float) -> GaveUp:
    """Word a failure like Pymanopt's stopping criteria."""
    cause, advice = kind
    return GaveUp(f"Terminated - {cause}. {advice.format(**values)}.")
