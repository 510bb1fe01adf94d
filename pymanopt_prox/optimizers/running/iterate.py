"""A point, with what is known of the objective there."""

from dataclasses import dataclass

from ..._numerics import Point, Tangent
from ...problem import Evaluation


@dataclass(slots=True, eq=False)
class Iterate:
    """A point with its cost, and perhaps its gradient.

    Attributes:
        point: The point.
        resolution: How far rounding moves it.
        smooth_cost: g.
        cost: g + h.
        evaluation: The pass that found g, if the problem offers one.
        gradient: The gradient of g, once ``Objective.differentiate`` ran.
        gradient_norm: Its norm.
    """

    point: Point
    resolution: float
    smooth_cost: float
    cost: float
    evaluation: Evaluation | None = None
    gradient: Tangent = None
    gradient_norm: float = 0.0
