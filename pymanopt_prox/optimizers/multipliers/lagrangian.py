"""The augmented Lagrangian of a run: its multipliers, parameters and scales.

Each σ is a factor, which the run raises, times a first value that the scales
at the current point give.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics import Point
from ..core.objective import Iterate
from ..metric import Metric
from ..objective import Objective
from ..operators import operator_for
from ..panoc import WarmStart
from .penalties import GeodesicPenalty, Penalty, State, penalty_of
from .scaling import Scales, Slopes, measure_scales
from .splitting import Groups, Splitting
from .subproblem import Subproblem


@dataclass(frozen=True)
class _Parameters:
    """When the scales are renewed, and what survives that.

    Attributes:
        moved: They are measured anew after a move of this many lengths.
        inertia: A first σ that they would change by less than this stays.
        slight: The warm start is kept as it is if σ changes by less than this.
        small: Up to this dimension its L-BFGS pairs are kept too,
        drastic: unless σ changes by this factor.
        runaway: A point has run away if it is this many lengths from the sets,
        far: and mostly so, or this many of the first lengths.
    """

    moved: float = 0.5
    inertia: float = 10.0
    slight: float = 2.0
    small: int = 20
    drastic: float = 100.0
    runaway: float = 10.0
    far: float = 1e6


_PARAMETERS = _Parameters()


class Lagrangian:
    """g, plus a penalty for each summand that is not left in the subproblem.

    Args:
        objective: Evaluates g.
        splitting: h.
        groups: The summands to leave in the subproblem.
        smooth: An iterate of g.
        given: First multipliers by the index of their summand, with names.

    Attributes:
        kept: The summands that the groups make.
        indices: Those of the other summands,
        penalties: and their penalties.
        scales: The latest.
        length: The largest length that they have shown in this metric.
        metric: That of the inner runs.
        warm_start: What these have learnt.
    """

    def __init__(
        self,
        objective: Objective,
        splitting: Splitting,
        groups: Groups,
        smooth: Iterate,
        given: dict[int, tuple[Any, str]],
    ) -> None:
        summands, native = splitting.summands, objective.native
        self._objective = objective
        self.groups, self.kept = groups, splitting.join(groups)
        self.indices = sorted(set(range(len(summands))).difference(*groups))
        self.penalties = []
        for index in self.indices:
            penalty = penalty_of(summands[index])
            if index in given:
                own = penalty.summand.own(smooth.point)
                multiplier = penalty.check_multiplier(own, *given[index])
                penalty = penalty.updated(own, multiplier)
            self.penalties.append(penalty)
        self._factors = np.ones(len(self.indices))
        self.scales = measure_scales(objective, smooth, self.penalties, native)
        self._first_scales, self.length = self.scales, self.scales.length
        operator = operator_for(native, self.kept)
        bare = Subproblem(objective, operator, self.kept, [], 0.0)
        self.metric = Metric(bare, smooth.point, is_adjustable=True)
        self.warm_start: WarmStart | None = None

    def subproblem(self, smooth: Iterate) -> tuple[Subproblem, Iterate]:
        """Return the present subproblem, and an iterate of g in it."""
        scales, penalties, curvature = self.scales, [], 0.0
        for penalty, factor, first, slopes in zip(
            self.penalties, self._factors, scales.parameters, scales.slopes
        ):
            parameter = factor * first
            penalties.append(dataclasses.replace(penalty, parameter=parameter))
            curvature += float(np.mean(parameter * slopes.entries**2))
        operator: Any = self.metric.operator
        subproblem = Subproblem(
            self._objective, operator, self.kept, penalties, curvature
        )
        return subproblem, subproblem.begin(smooth)

    def parts(
        self, iterate: Iterate
    ) -> Iterator[tuple[Penalty, Slopes, Point, State]]:
        """Yield each penalty with its slopes, its own point and its state."""
        for penalty, slopes, state in zip(
            self.penalties, self.scales.slopes, iterate.evaluation.states
        ):
            yield penalty, slopes, penalty.summand.own(iterate.point), state

    def update_multipliers(self, iterate: Iterate) -> None:
        """Take y ← σ (u - z)."""
        self.penalties = [
            penalty.updated(point, state.multiplier)
            for penalty, _, point, state in self.parts(iterate)
        ]

    def raise_parameters(self, factors: Any) -> None:
        """Multiply each σ by a factor, or all by one."""
        self._factors *= factors
        largest = np.max(factors)
        self._adapt_warm_start(largest if largest > 1 else np.min(factors))

    def start_anew(self, smooth: Iterate, factor: float) -> None:
        """Forget the multipliers, and take a multiple of each first σ."""
        self.penalties = [
            penalty.updated(penalty.summand.own(smooth.point), None)
            for penalty in self.penalties
        ]
        self._factors[:], self.warm_start = factor, None
        self._rescale(smooth, 0.0)

    def is_stale(self, iterate: Iterate) -> bool:
        """Tell whether some map has other slopes here than were measured."""
        return any(own.is_stale(*at) for _, own, *at in self.parts(iterate))

    def follow(self, smooth: Iterate, is_stale: bool) -> None:
        """Renew the scales, if the point or the metric has left them."""
        scales, point = self.scales, smooth.point
        geometry = scales.geometry
        way = geometry.norm(point, geometry.lift(point, scales.point))
        if geometry is not self.metric.geometry:
            self._rescale(smooth, 0.0)
        elif is_stale or way > _PARAMETERS.moved * scales.length:
            self._rescale(smooth, way)

    def _rescale(self, smooth: Iterate, way: float) -> None:
        old, geometry = self.scales, self.metric.geometry
        self.scales = new = measure_scales(
            self._objective, smooth, self.penalties, geometry, way
        )
        changes = np.ones(len(self.penalties))
        for index, before in enumerate(old.parameters):
            ratios = new.parameters[index] / before
            if np.max(abs(np.log(ratios))) < math.log(_PARAMETERS.inertia):
                new.parameters[index] = before
            else:
                changes[index] = np.max(ratios)
        if geometry is not old.geometry:
            # What σ has gained so far may only have made up for the units.
            before, self.length = self._factors, 0.0
            self._factors = np.clip(before / changes, 1.0, before.clip(1.0))
            changes *= self._factors / before
        self.length = max(self.length, new.length)
        self._adapt_warm_start(changes.max())

    def _adapt_warm_start(self, factor: float) -> None:
        state, change = self.warm_start, max(factor, 1 / factor)
        if not state or change < _PARAMETERS.slight:
            return
        is_small = self._objective.native.manifold.dim <= _PARAMETERS.small
        if is_small and change < _PARAMETERS.drastic:
            step_size = state.step_size / max(factor, 1.0)
            self.warm_start = dataclasses.replace(state, step_size=step_size)
        else:
            self.warm_start = WarmStart(state.max_length)

    def outside(self, iterate: Iterate, scales: Scales | None = None) -> float:
        """Return about how far an iterate is from the sets."""
        slopes = (scales or self.scales).slopes
        distances = [
            float((state.gaps() / own.entries).max(initial=0.0))
            for penalty, own, state in zip(
                self.penalties, slopes, iterate.evaluation.states
            )
            if penalty.summand.is_set is not False
        ]
        return max(distances, default=0.0)

    def has_run_away(self, iterate: Iterate, before: float) -> bool:
        """Tell whether an iterate is much further outside than before."""
        scales, first = self.scales, self._first_scales
        distance = self.outside(iterate)
        if distance <= _PARAMETERS.runaway * max(before, scales.length):
            return False
        if 2 * distance > scales.geometry.extent(iterate.point):
            return True
        return self.outside(iterate, first) > _PARAMETERS.far * first.length

    def gradient_size(self, iterate: Iterate) -> float:
        """Return the size of the gradients that add up to the Lagrangian's."""
        scales = self.scales
        of_g = max(scales.slope, scales.curvature * scales.length)
        of_penalties = (
            float(np.linalg.norm(state.multiplier_sizes() * slopes.entries))
            for _, slopes, _, state in self.parts(iterate)
        )
        # Without a cost, the first penalties tell what is large.
        return (
            max(of_g, *of_penalties) or scales.total_curvature * scales.length
        )

    def misfit(self, iterate: Iterate) -> float:
        """Return how far the gradient is from that with the multipliers."""
        return sum(
            penalty.misfit(point, state)
            for penalty, _, point, state in self.parts(iterate)
            if isinstance(penalty, GeodesicPenalty)
        )
