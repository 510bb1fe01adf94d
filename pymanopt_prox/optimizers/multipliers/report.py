"""An iterate of the method of multipliers, as the user sees it."""

import dataclasses
from typing import Any, NamedTuple

from ..objective import Iterate
from ..step import Certificate
from .lagrangian import Lagrangian
from .splitting import Split
from .subproblem import augmented

# The multiplier of a summand in the subproblem comes from a prox with this
# share of 1 / curvature, which is short enough to stay on the same face.
_SHORT_STEP = 0.1


class Report(NamedTuple):
    """A point with all that its result shows.

    Attributes:
        smooth: The point, with g.
        iterate: The point, with g + h where sets count as 0.
        violations: That of each summand, or zero where it is met.
        is_feasible: Whether all are met.
        multipliers: Those of the summands, by their index.
        fields: The other fields of its result.
    """

    smooth: Iterate
    iterate: Iterate
    violations: list[float]
    is_feasible: bool
    multipliers: dict[int, Any]
    fields: dict[str, Any]

    def rank(self) -> tuple[float, float]:
        """Put feasible points first, by cost, and others by violation."""
        return max(self.violations, default=0.0), self.iterate.cost


def report_of(
    split: Split,
    lagrangian: Lagrangian,
    iterate: Iterate,
    certificate: Certificate | None = None,
    gap: float = 0.0,
) -> Report:
    """Describe an iterate of the subproblem, given its largest gap."""
    point, here = iterate.point, augmented(iterate)
    value, found = split.measure(point)
    curvature = lagrangian.scales.total_curvature + iterate.curvature
    own = split.subgradients(point, here.gradient, _SHORT_STEP / curvature)
    own.update(zip(split.indices, (state.multiplier for state in here.states)))
    step = certificate.step if certificate else None
    fields = {
        "gradient_norm": certificate
        and max(certificate.norm + lagrangian.misfit(iterate), gap),
        "gradient_mapping_norm": step and step.distance / step.step_size,
        "step_size": step and step.step_size,
        "multipliers": split.report(point, own),
        "constraint_violation": max((f.violation for f in found), default=0.0),
    }
    return Report(
        here.smooth,
        dataclasses.replace(here.smooth, cost=here.smooth.smooth_cost + value),
        [0.0 if f.is_inside else f.violation for f in found],
        all(f.is_inside for f in found),
        own,
        fields,
    )
