"""The smooth part of the inner problem, and the solver that minimises it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._numerics import Point, Tangent
from ...geometry import identical
from ...geometry.lists import VectorList
from ...problem import (
    BareProblem,
    Evaluation,
    ProximalProblem,
    Structure,
)
from ...terms.base import GivenParts, Parts
from ..proximal_gradient import ProximalGradient
from ..running.iterate import Iterate
from ..running.objective import Objective
from ..running.run import Run
from ..steps.memory import Lore
from ..steps.movers import Mover
from ..steps.quasi_newton import QuasiNewtonSearch
from ..steps.search import Search
from .penalties import Penalty, State

# A preconditioner is built anew after this many uses.
_LIFETIME = 20


@dataclass
class Augmented(Evaluation):
    """g plus all penalties at a point.

    Attributes:
        smooth: The iterate of g, with its gradient.
        states: Each penalty.
    """

    smooth: Any = None
    states: list[State] = field(default_factory=list)


class Subproblem(Structure):
    """g plus the penalties, for their present multipliers and strengths.

    Args:
        objective: Evaluates g.
        penalties: One for each piece that is not kept whole.
        kept: The term that is.
        curvature: That of g, or a small stand-in.

    Attributes:
        problem: The inner problem.
    """

    def __init__(
        self,
        objective: Objective,
        penalties: list[Penalty],
        kept: Parts | None,
        curvature: float,
    ) -> None:
        self.geometry = objective.geometry
        self._objective = objective
        self._penalties = penalties
        self._curvature = curvature
        self._inverse: Any = None
        self._helper = None
        if not kept or (kept.convex and kept.convex.is_entrywise):
            able = (i for i, p in enumerate(penalties) if p.can_precondition())
            self._helper = next(able, None)
        self.problem: Any = BareProblem(self)
        if kept:
            term = GivenParts(self.geometry.manifold, kept)
            self.problem = ProximalProblem(self.problem, term)

    def begin(self, start: Iterate) -> Augmented:
        """Evaluate the new problem at an iterate of g, to start from it."""
        self._first: Augmented | None = None
        self._uses = _LIFETIME
        self._stiffness = sum(
            float(np.mean(p.strength * p.slopes**2)) for p in self._penalties
        )
        self._first = self._augment(start)
        return self._first

    def evaluate(self, point: Point, deadline: float = math.inf) -> Augmented:
        objective, first = self._objective, self._first
        if first and identical(point, first.smooth.point):
            return first
        resolution = objective.resolution(point)
        return self._augment(objective.evaluate_smooth(point, resolution))

    def _augment(self, smooth: Iterate) -> Augmented:
        cost, gradient = (
            smooth.smooth_cost,
            self._objective.differentiate(smooth),
        )
        states = [
            p.evaluate(p.piece.own(smooth.point)) for p in self._penalties
        ]
        for penalty, state in zip(self._penalties, states):
            cost += state.value
            gradient = _add(gradient, state.gradient, penalty.piece.factor)
        self._states = states
        spread = smooth.evaluation.spread if smooth.evaluation else 0.0
        return Augmented(
            cost, gradient, self._stiffness, spread, smooth, states
        )

    def preconditioner(self) -> Callable[[Point, Tangent], Tangent] | None:
        return None if self._helper is None else self._precondition

    def _precondition(self, point: Point, vector: Tangent) -> Tangent:
        assert self._helper is not None
        if self._uses >= _LIFETIME:
            penalty, self._uses = self._penalties[self._helper], 0
            state = self._states[self._helper]
            self._inverse = penalty.preconditioner(state, self._curvature)
        self._uses += 1
        return self._inverse(point, vector)


def _add(whole: Tangent, part: Tangent, factor: int | None) -> Tangent:
    """Add a vector that belongs to one factor, or to all."""
    if factor is None:
        return whole + part
    total = VectorList(whole)
    total[factor] = total[factor] + part
    return total


class InnerSolver(ProximalGradient):
    """A ``ProximalGradient`` that learns from the runs before it.

    Attributes:
        latest: The run, from which the last evaluation can be read.
    """

    latest: Run

    def __init__(self, lore: Lore, coarseness: float, **options: Any) -> None:
        super().__init__(verbosity=0, max_iterations=30, **options)
        self._lore = lore
        self._coarseness = coarseness

    def _search(self, run: Run, mover: Mover) -> Search:
        self.latest = run
        run.objective.rounding.coarseness = self._coarseness
        plain = self._plain_search(run, mover)
        return QuasiNewtonSearch(plain, eager=True, lore=self._lore)
