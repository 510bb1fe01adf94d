"""An iterate of the method of multipliers, as the user sees it."""

import dataclasses
from typing import Any, NamedTuple

from ...terms.summands import Relaxed
from ..core.objective import Iterate
from ..core.step import Step
from .lagrangian import Lagrangian
from .splitting import Splitting

# The multiplier of a summand in the subproblem comes from a prox with this
# share of 1 / curvature, which is short enough to stay on the same face.
_SHORT_STEP = 0.1


class Report(NamedTuple):
    """A point with all that its result shows.

    Attributes:
        iterate: The point, with g + h where sets count as 0.
        found: Each summand there.
        fields: The other fields of its result.
    """

    iterate: Iterate
    found: list[Relaxed]
    fields: dict[str, Any]

    def violations(self) -> list[float]:
        """Return that of each summand, or zero where it is met."""
        return [0.0 if own.is_inside else own.violation for own in self.found]

    def is_feasible(self) -> bool:
        return all(own.is_inside for own in self.found)

    def rank(self) -> tuple[float, float]:
        """Put feasible points first, by cost, and others by violation."""
        return max(self.violations(), default=0.0), self.iterate.cost


def report_of(
    splitting: Splitting,
    lagrangian: Lagrangian,
    iterate: Iterate,
    step: Step | None = None,
    residual: float | None = None,
) -> Report:
    """Describe an iterate of the subproblem, and the step that led to it."""
    point, here = iterate.point, iterate.evaluation
    value, found = splitting.measure(point)
    curvature = lagrangian.scales.total_curvature + iterate.curvature
    multipliers = splitting.subgradients(
        lagrangian.groups, point, here.gradient, _SHORT_STEP / curvature
    )
    for index, state in zip(lagrangian.indices, here.states):
        multipliers[index] = state.multiplier
    fields = {
        "gradient_norm": residual,
        "gradient_mapping_norm": step and step.distance / step.step_size,
        "step_size": step and step.step_size,
        "multipliers": splitting.report(point, multipliers),
        "constraint_violation": max((f.violation for f in found), default=0.0),
    }
    cost = here.smooth.smooth_cost + value
    return Report(dataclasses.replace(here.smooth, cost=cost), found, fields)
