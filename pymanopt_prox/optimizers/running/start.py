"""Finds, checks and evaluates the first point of a run."""

import math

import numpy as np

from ..._numerics import Point
from .failures import BREAKDOWNS
from .gradient_check import check_gradient
from .iterate import Iterate
from .objective import Objective


def first_iterate(
    objective: Objective, initial_point: Point | None, with_gradient: bool
) -> Iterate:
    """Bring the first point into the domain of h, and evaluate it."""
    with np.errstate(all="ignore"):
        point, term = _first_point(objective, initial_point), objective.term
        try:
            if term.value(point) == math.inf:
                for prox in term.proxes:
                    point = prox(point, 1.0)
            iterate = objective.evaluate(point, feasible=term.joint)
            if with_gradient:
                check_gradient(objective, iterate)
        except BREAKDOWNS as error:
            raise ValueError(
                f"Cannot start from 'initial_point': {error}"
            ) from error
    objective.rounding.note_cost(iterate.smooth_cost)
    return iterate


def _first_point(objective: Objective, initial_point: Point | None) -> Point:
    geometry, structure = objective.geometry, objective.structure
    if initial_point is not None:
        return geometry.check_point(initial_point, "initial_point")
    if structure and (offered := structure.start()) is not None:
        return offered
    random_point = geometry.manifold.random_point()
    return geometry.check_point(random_point, "a random point")
