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

    If time runs out within that one pass over data, the cost is NaN.
    """
    with np.errstate(all="ignore"):
        offer = (
            _offer(objective, max_passes) if initial_point is None else None
        )
        point = offer.point if offer else _check(objective, initial_point)
        term = objective.term
        try:
            if enter:
                # If there is no way in, the run says so.
                with contextlib.suppress(NoSolution):
                    point = enter(point)
            elif term.value(point) == math.inf:
                for prox in term.proxes or ():
                    point = prox(point, 1.0)
            known = (
                offer.evaluation
                if offer and identical(point, offer.point)
                else None
            )
            iterate = objective.evaluate(
                point, feasible=term.joint, known=known
            )
            if with_gradient:
                check_gradient(objective, iterate)
                objective.differentiate(iterate)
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


def _offer(objective: Objective, max_passes: float) -> Start | None:
    """Return the start that the problem knows, and count what it took."""
    structure, term = objective.structure, objective.nonsmooth
    offer = (
        structure.start(term, objective.deadline, max_passes)
        if structure
        else None
    )
    objective.cost_evaluations += offer.passes if offer else 0
    return offer


def _check(objective: Objective, initial_point: Point | None) -> Point:
    geometry = objective.geometry
    if initial_point is not None:
        return geometry.check_point(initial_point, "initial_point")
    random_point = geometry.manifold.random_point()
    return geometry.check_point(random_point, "a random point")
