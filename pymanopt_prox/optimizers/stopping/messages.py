"""The ways to fail that are told apart beyond those of the core."""

from ..core.status import Status


class Diagnosis(Status):
    """The method cannot go on, for a reason that was looked into."""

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
