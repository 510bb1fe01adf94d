"""Primal-dual Newton steps for total variation beside a sum of distances.

The model is that of Chan, Golub and Mulet (1999) and of Hintermüller and
Stadler (2006). With D the incidences, and for each norm of weight w,

    u = c + y / σ,   s = min(σ, w / |u|),   n = u / |u| if σ |u| > w, else 0
    H = diag(μ) + Dᵀ s (I - (n qᵀ + q nᵀ) / 2) D

where μ is the curvature of g. With q = n this is the Hessian, whose steps
overshoot the kinks. So q is a dual variable, which follows n from inside the
unit ball by Newton steps of its own.
"""

import collections
import contextlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._linalg import norm
from ..._numerics import TINY, Array, Tangent, dot, ratio
from ...terms.edge_map import EdgeMap, Frames
from ...terms.group_norm import Norms
from ...terms.summands import Summand
from ..conjugate_gradients import conjugate_gradients
from ..objective import Iterate, Objective
from ..operators import Move
from ..status import BREAKDOWNS, Halt, Status, Stop
from ..step import Step
from ..steps.search import Direction
from .penalties import Penalty, SplitPenalty, State
from .penalty_parameters import Scales
from .subproblem import Subproblem, augmented


@dataclass(frozen=True)
class _Parameters:
    """The constants of the method.

    Attributes:
        accuracy: The relative residual of a Newton step.
        margins: |q| ≤ 1 - ε, with ε between these.
        margin_factor: ε falls by this after a whole step, and else rises.
        min_curvature: μ is ≥ this × the total curvature.
        sufficient_decrease: The share of the slope that a step must gain.
        memory: The cost is compared with the highest of this many last ones.
        contraction: The factor from one share of a step to the next.
        max_trials: Then the run has stalled.
    """

    accuracy: float = 0.03
    margins: tuple[float, float] = (1e-6, 1e-2)
    margin_factor: float = 10.0
    min_curvature: float = 1e-6
    sufficient_decrease: float = 1e-4
    memory: int = 3
    contraction: float = 0.3
    max_trials: int = 30


_PARAMETERS = _Parameters()


def fits_newton(
    objective: Objective, kept: list[Summand], penalties: list[Penalty]
) -> bool:
    """Tell whether g is zero or a sum of distances, and h total variation."""
    if kept or objective.concave or len(penalties) != 1:
        return False
    summand = penalties[0].summand
    is_variation = (
        isinstance(summand.map, EdgeMap) and summand.map.has_edge_rows
    )
    return objective.is_isotropic and is_variation and summand.factor is None


class _Linearisation(NamedTuple):
    """u, s, n and q, with a row for each norm."""

    shifted: Array
    slopes: Array
    normals: Array
    duals: Array


class NewtonDirection(Direction):
    """Takes the steps of one inner run.

    Args:
        subproblem: One that ``fits_newton``.
        scales: The latest.
    """

    def __init__(self, subproblem: Subproblem, scales: Scales) -> None:
        (penalty,) = subproblem.penalties
        assert isinstance(penalty, SplitPenalty)
        assert isinstance(penalty.map, EdgeMap) and isinstance(
            penalty.convex, Norms
        )
        self._subproblem = subproblem
        self._map, self._weight = penalty.map, penalty.convex.weight
        self._parameter, self._multiplier = (
            penalty.parameter,
            penalty.multiplier,
        )
        self._curvatures = _pixel_curvatures(
            subproblem, scales, self._map.pixels.count
        )
        self._last: _Linearisation | None = None
        # A margin ε adds the curvature σ ε, which should not hide that of g.
        margin = scales.curvature / self._parameter or math.inf
        self._share = 1.0
        self._margin = float(np.clip(margin, *_PARAMETERS.margins))
        self._costs: collections.deque[float] = collections.deque(
            maxlen=_PARAMETERS.memory
        )

    def step(self, origin: Iterate) -> Step:
        self._last = model = self._linearise(augmented(origin).states[0])
        frames = self._map.frames(origin.point)
        rows = self._solve(model, frames, -frames.rows_of(origin.gradient))
        self._costs.append(origin.cost)
        step, self._share = self._search(origin, frames.vector_of(rows))
        factor = _PARAMETERS.margin_factor
        margin = (
            self._margin / factor
            if self._share == 1
            else self._margin * factor
        )
        self._margin = float(np.clip(margin, *_PARAMETERS.margins))
        return step

    def _linearise(self, state: State) -> _Linearisation:
        shifted = state.multiplier / self._parameter + state.nearest
        if last := self._last:
            change = (shifted - last.shifted) / self._share
            along = dot(last.normals.conj(), change).real
            duals = last.slopes * (last.shifted + change - last.duals * along)
        else:
            duals = (
                0 * shifted if self._multiplier is None else self._multiplier
            )
        sizes = _lengths(shifted)
        is_outside = self._parameter * sizes > self._weight
        inverses = is_outside / np.maximum(sizes, TINY)
        slopes = np.where(is_outside, self._weight * inverses, self._parameter)
        limits = np.maximum(_lengths(duals), np.maximum(self._weight, TINY))
        return _Linearisation(
            shifted,
            slopes,
            inverses * shifted,
            (1 - self._margin) / limits * duals,
        )

    def _solve(
        self, model: _Linearisation, frames: Frames, descent: Array
    ) -> Array:
        """Solve H x = descent, where each has a row for each pixel."""
        graph, count = self._map.graph, len(model.slopes)
        normals, duals = map(frames.edge_rows, (model.normals, model.duals))
        size = normals.shape[1]
        # This scalar Laplacian is H on average over a pixel's coordinates.
        weights = model.slopes.repeat(self._map.bundle) * (
            1 - dot(normals, duals)[:, 0] / size
        )
        precondition = self._map.laplacian.solver(weights, self._curvatures)
        halves, duals = (
            normals.reshape(count, -1) / 2,
            duals.reshape(count, -1),
        )

        def product(rows: Array) -> Array:
            changes = (graph.difference @ rows).reshape(count, -1)
            first, second = dot(duals, changes), dot(halves, changes)
            changes -= halves * first
            changes -= duals * second
            changes *= model.slopes
            return (
                graph.divergence @ changes.reshape(-1, size)
                + self._curvatures[:, None] * rows
            )

        return conjugate_gradients(
            product, descent, _PARAMETERS.accuracy, precondition
        )[0]

    def _search(self, origin: Iterate, vector: Tangent) -> tuple[Step, float]:
        """Return the first step along a vector that gains, and its share."""
        objective, geometry = self._subproblem, self._subproblem.geometry
        point = origin.point
        share = min(1.0, geometry.max_step_size(point, vector))
        coordinates = geometry.to_coordinates(point, vector)
        # The λ of a gradient step of the same length.
        step_size = ratio(norm(coordinates), origin.gradient_norm) or 1.0
        for _ in range(_PARAMETERS.max_trials):
            with contextlib.suppress(*BREAKDOWNS):
                end = geometry.retract(point, share * vector)
                back = geometry.from_coordinates(end, -share * coordinates)
                move = Move(share * vector, end, None, back)
                step = Step(objective, origin, share * step_size, move)
                gain = max(self._costs) - step.evaluate().cost
                if (
                    gain + objective.noise(origin)
                    >= -_PARAMETERS.sufficient_decrease * step.slope
                ):
                    step.complete()
                    return step, share
            share *= _PARAMETERS.contraction
        raise Halt(Stop(Status.NO_PROGRESS))


def _lengths(rows: Array) -> Array:
    return np.sqrt(dot(rows.conj(), rows).real)


def _pixel_curvatures(
    subproblem: Subproblem, scales: Scales, count: int
) -> Array:
    """Return μ for each pixel."""
    weights = subproblem.structure and subproblem.structure.copy_weights()
    if not isinstance(weights, np.ndarray) or weights.size % count:
        weights = np.full(count, scales.curvature)
    least = _PARAMETERS.min_curvature * (
        scales.curvature or scales.total_curvature
    )
    return weights.reshape(count, -1).mean(1) + least
