"""The first iterate of a run, and the checks of its gradient."""

import contextlib
import math
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._containers import has_single
from .._numerics import EPSILON, Point, Tangent
from .._warnings import warn
from ..geometry import Geometry, arrays_of, identical
from ..geometry.attributes import is_differentiated
from ..geometry.flat import is_flat
from ..structure import Evaluation, Start
from ..terms.base import Term
from .objective import Iterate, Objective
from .precision import Precision
from .status import BREAKDOWNS, DomainError, Halt
from .tangent_prox import NoSolution

# A gradient with a larger normal part than this share is not tangent,
_NORMAL_SHARE = 1e-4
# unless that is within this many roundings of the cost.
_NORMAL_ULPS = 100.0
# How far away to look a second time, in extents.
_NEARBY = 0.1
_DISTANCE_ADVICE = (
    "Pymanopt's manifold.dist and manifold.log are plain NumPy, which no "
    "backend can differentiate. For distances, use FrechetProblem or the "
    "terms Distance and SquaredDistance"
)


def first_iterate(
    objective: Objective,
    initial_point: Point | None,
    term: Term | None,
    enter: Callable[[Point], Point] | None = None,
    check: Callable[[Point], None] = lambda point: None,
    *,
    must_enter: bool = True,
) -> Iterate:
    """Check or choose the first point, and evaluate it in the domain of h.

    Its cost is infinite if no way into that domain was found, and NaN if time
    ran out.

    Args:
        objective: Evaluates the problem.
        initial_point: What the user gave.
        term: h as it was given, for the choice of a start.
        enter: Moves a point into the domain; by default, the operator does.
        check: Looks at the point that was reached, and may refuse it.
        must_enter: Whether h must be finite after that.
    """
    budget, geometry, offer = objective.budget, objective.geometry, None
    if initial_point is None and objective.structure:
        offer = objective.structure.start(
            term, budget.first_deadline, budget.max_cost_evaluations
        )
    if offer:
        budget.cost_evaluations += offer.passes
    elif initial_point is None:
        random = geometry.manifold.random_point()
        offer = Start(geometry.check_point(random, "a random point"))
    else:
        offer = Start(geometry.check_point(initial_point, "initial_point"))
    point, is_inside = offer.point, False
    enter = enter or objective.operator.enter
    evaluate = _evaluate_either if has_single(initial_point) else _evaluate
    try:
        with contextlib.suppress(NoSolution):
            point, is_inside = enter(point), must_enter
        check(point)
        if identical(point, offer.point):
            return evaluate(objective, point, offer.evaluation, is_inside)
        with contextlib.suppress(*BREAKDOWNS):
            return evaluate(objective, point, None, is_inside)
        # A projection ends on the edge of its set, where g may be undefined.
        inner = _inner_point(geometry, enter, offer.point, point)
        return evaluate(objective, inner, None, is_inside)
    except Halt:
        return Iterate(point, 0.0, math.nan, math.nan)
    except BREAKDOWNS as error:
        cause = error.__cause__ if isinstance(error, DomainError) else None
        if not identical(point, offer.point):
            raise ValueError(
                "The start lies outside the term's set. At its projection on "
                f"that set, and further inside, {cause or error}. Give an "
                "'initial_point' in the set at which the cost is defined"
            ) from cause or error
        if cause and not isinstance(cause, BREAKDOWNS):
            raise cause from None
        raise ValueError(
            f"Cannot start from 'initial_point': {cause or error}"
        ) from error


def _inner_point(
    geometry: Geometry,
    enter: Callable[[Point], Point],
    outside: Point,
    edge: Point,
) -> Point:
    """Return a mean of projections from all sides, which is off the edge."""
    length = geometry.extent(edge) or geometry.extent(outside) or 1.0
    others = [geometry.nearby(edge, side * length) for side in (1, -1)]
    if is_flat(geometry):
        # The origin projects on the centre of a simplex.
        others.append(0 * edge)
    vectors = [geometry.lift(edge, enter(other)) for other in others]
    return enter(
        geometry.retract(edge, sum(vectors[1:], vectors[0]) / len(vectors))
    )


def _evaluate_either(objective: Objective, *arguments: Any) -> Iterate:
    """Evaluate in double precision, or in single if g refuses that."""
    try:
        return _evaluate(objective, *arguments)
    except Halt:
        raise
    except Exception:
        # Each library refuses with an error of its own.
        double = objective.precision
    objective.precision = Precision(takes_single=True)
    objective.precision.note_single()
    try:
        return _evaluate(objective, *arguments)
    except Exception:
        objective.precision = double
        raise


def _evaluate(
    objective: Objective,
    point: Point,
    known: Evaluation | None,
    is_inside: bool,
) -> Iterate:
    if known and objective.one_pass:
        objective.budget.cost_evaluations += 1
        start = objective.from_pass(point, known, objective.resolution(point))
    else:
        start = objective.evaluate_smooth(point)
    objective.with_term(start, is_inside)
    objective.precision.note_cost(start.smooth_cost)
    if objective.one_pass:
        objective.differentiate(start)
    else:
        _check_first_gradient(objective, start)
    return start


def warn_if_flat(objective: Objective, start: Iterate) -> None:
    """Warn if a random start is stationary, which only a plateau explains."""
    if (
        not (start.gradient_norm or objective.is_isotropic)
        and objective.native.manifold.dim
        and all(summand.is_set for summand in objective.summands)
    ):
        warn(
            "The cost is flat at the random start: its gradient is exactly "
            "zero there. Give an 'initial_point' where it is not"
        )


def _check_first_gradient(objective: Objective, start: Iterate) -> None:
    """Evaluate the first gradient, and refuse one that is unusable."""
    try:
        if objective.geometry.mends_gradient and objective.converts_gradient:
            objective.differentiate(start)
        else:
            _check_tangency(objective, start, objective.native)
    except (DomainError, TypeError, RuntimeError) as error:
        cause = error.__cause__ if isinstance(error, DomainError) else error
        if isinstance(cause, ArithmeticError | NotImplementedError):
            raise
        if not (is_differentiated(objective.smooth) and _in_manifold(cause)):
            raise
        raise ValueError(
            f"The backend cannot differentiate 'cost' ({cause}). "
            f"{_DISTANCE_ADVICE}"
        ) from cause


def _in_manifold(error: BaseException | None) -> bool:
    """Tell whether an error came from a manifold's method, or from a box."""
    frames = traceback.walk_tb(error.__traceback__ if error else None)
    return "array element with a sequence" in str(error) or any(
        isinstance(frame.f_locals.get("self"), Manifold) for frame, _ in frames
    )


def _check_tangency(
    objective: Objective, start: Iterate, geometry: Geometry
) -> None:
    def is_tangent(point: Point, gradient: Tangent) -> bool:
        tangent = geometry.to_tangent(point, gradient)
        size, normal, scale = (
            math.hypot(*map(np.linalg.norm, arrays_of(vector)))
            for vector in (gradient, gradient - tangent, point)
        )
        rounding = EPSILON * objective.precision.coarseness
        rounding *= _NORMAL_ULPS * abs(start.smooth_cost) * scale
        return not normal > _NORMAL_SHARE * size + rounding

    gradient = objective.raw_gradient(start.point)
    tangent = objective.tangent(start.point, gradient)
    objective.differentiate(
        start, objective.with_concave(start.point, tangent)
    )
    if is_tangent(start.point, gradient):
        return
    # At a stationary point the gradient is all rounding error, in any
    # direction. Only a second look, nearby, can tell.
    length = _NEARBY * (geometry.extent(start.point) or 1.0)
    nearby = geometry.nearby(start.point, length)
    if is_tangent(nearby, objective.raw_gradient(nearby)):
        return
    if objective.converts_gradient:
        raise ValueError(
            "The gradient that the manifold makes of the Euclidean one is not "
            "tangent. On a quotient, 'cost' must be the same for all "
            f"representatives of a point. {_DISTANCE_ADVICE}"
        )
    raise ValueError(
        "'riemannian_gradient' is not tangent to the manifold. If it is the "
        "gradient in the ambient space, give it to pymanopt.Problem as "
        "'euclidean_gradient'"
    )
