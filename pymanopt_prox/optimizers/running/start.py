"""Finds, checks and evaluates the first point of a run."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ..._numerics import Point
from ...geometry import identical
from ...problem import OutOfTime, Start
from .failures import BREAKDOWNS, DomainError, NoSolution
from .gradient_check import check_gradient
from .iterate import Iterate
from .objective import Objective


def first_iterate(
    objective: Objective,
    initial_point: Point | None,
    with_gradient: bool,
    max_passes: float,
    enter: Callable[[Point], Point] | None,
) -> Iterate:
    """Bring the first point into the domain of h, and evaluate it.

    If time runs out within that one pass, the iterate's cost is NaN.
    """
    with np.errstate(all="ignore"):
        point, known, passes = _start(objective, initial_point, max_passes)
        objective.cost_evaluations += passes
        term = objective.term
        try:
            given = point
            if enter:
                # If there is no way in, the run says so.
                with contextlib.suppress(NoSolution):
                    point = enter(point)
            elif term.value(point) == math.inf:
                for prox in term.proxes or ():
                    point = prox(point, 1.0)
            if known and not identical(point, given):
                known = None
            iterate = objective.evaluate(
                point, feasible=term.joint, known=known
            )
            if with_gradient:
                check_gradient(objective, iterate)
        except OutOfTime:
            return Iterate(point, 0.0, math.nan, math.nan)
        except BREAKDOWNS as error:
            cause = error.__cause__ if isinstance(error, DomainError) else None
            if cause and not isinstance(cause, BREAKDOWNS):
                raise cause from None
            raise ValueError(
                f"Cannot start from 'initial_point': {cause or error}"
            ) from error
    objective.rounding.note_cost(iterate.smooth_cost)
    return iterate


def _start(
    objective: Objective, initial_point: Point | None, max_passes: float
) -> Start:
    geometry, structure = objective.geometry, objective.structure
    if initial_point is not None:
        return Start(geometry.check_point(initial_point, "initial_point"))
    if structure and (
        offered := structure.start(
            objective.nonsmooth, objective.deadline, max_passes
        )
    ):
        return offered
    random_point = geometry.manifold.random_point()
    return Start(geometry.check_point(random_point, "a random point"))
