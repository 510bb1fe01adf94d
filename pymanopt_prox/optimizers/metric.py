"""A diagonal metric, in which every variable has about the same curvature.

Such a metric keeps every prox on entries in closed form. Its weights are the
measured curvatures. On a positive definite matrix under a term on entries, it
is Σ Vᵢⱼ² / (Pᵢᵢ Pⱼⱼ).
"""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics import Array, Point
from ..geometry.embedded import embedded
from ..geometry.flat import is_flat
from ..geometry.positive_definite.whitening import diagonal
from ..geometry.product import factors_of, joined, parts_of
from ..geometry.variables import Variables, has_variables
from ..terms.summands import Summand
from .equilibration import equilibrate
from .objective import Iterate, Objective
from .operators import Operator, operator_for
from .status import BREAKDOWNS
from .step import Certificate, Step


@dataclass(frozen=True)
class _Parameters:
    """The constants of the metric.

    Attributes:
        max_spread: A new metric is taken up if it changes the ratio of two
            weights by more than this factor. L-BFGS copes with less.
        interval: The evaluations from one measurement of a slow run to the
            next.
        stale_move: A measurement is stale once a variable has moved by this ×
            its size.
        max_drift: The metric of a matrix is renewed once its diagonal has
            changed by this factor.
    """

    max_spread: float = 100.0
    interval: int = 40
    stale_move: float = 1e-2
    max_drift: float = 4.0


PARAMETERS = _Parameters()


class Metric:
    """The curvature along each variable, and the operator that suits it.

    Args:
        objective: Evaluates the problem.
        point: The start.
        is_adjustable: Whether the method may leave the manifold's own metric.
        proxy: May replace the objective of a certificate for a measurement.

    Attributes:
        operator: The forward-backward operator in the present metric.
        geometry: The manifold's own, with the weights of the variables.
        is_rescaled: Whether the variables have been found to differ.
        curvatures: The last measurement for each variable.
        slopes: The largest size of each one's residual at a measurement.
    """

    def __init__(
        self,
        objective: Objective,
        point: Point,
        *,
        is_adjustable: bool,
        proxy: Callable[[Certificate], Certificate] | None = None,
    ) -> None:
        self._proxy = proxy
        self.operator = objective.operator
        self.geometry = self._native = native = objective.native
        self.is_adjustable = is_adjustable
        self.is_rescaled = False
        self.curvatures: Any = None
        self.slopes: Any = 0.0
        self._summands = summands = objective.summands
        self._point = point
        self._weights: Any = 1.0
        self._due = PARAMETERS.interval
        is_product = len(factors_of(native)) > 1
        self._can_differ = not objective.is_isotropic and has_variables(native)
        # A prox on a whole product takes one step size.
        is_joint = is_product and any(h.factor is None for h in summands)
        self._can_weigh = is_adjustable and not is_joint
        self._terms = {h.factor or 0: h for h in summands if not is_joint}
        self._diagonals: dict[int, Any] = {
            index: None
            for index, h in self._terms.items()
            if is_adjustable and _is_on_entries_of_a_cone(h)
        }

    @functools.cached_property
    def variables(self) -> Variables | None:
        """The variables, if their units can differ."""
        if not self._can_differ:
            return None
        return Variables(self._native, self._point)

    def balanced(self, objective: Objective, iterate: Iterate) -> Iterate:
        """Scale the channels of each matrix for as long as the cost falls.

        From a start in the wrong units, steps in the coordinates would jam at
        the boundary of the cone. P ← D P D cannot, and it keeps the zeros.
        """
        is_first = any(old is None for old in self._diagonals.values())
        with contextlib.suppress(*BREAKDOWNS):
            while is_first:
                trial = objective.evaluate(self._scaled(objective, iterate))
                if not trial.cost < iterate.cost:
                    break
                objective.differentiate(trial)
                iterate = trial
        return iterate

    def _scaled(self, objective: Objective, iterate: Iterate) -> Point:
        """Move each variance by one factor, against the slope of g."""
        gradient = objective.geometry.gradient_to_native(
            iterate.point, iterate.gradient
        )
        gradients = parts_of(self._native, gradient)
        parts = parts_of(self._native, iterate.point)
        for index in self._diagonals:
            slopes = diagonal(np.linalg.solve(parts[index], gradients[index]))
            scales = PARAMETERS.max_drift ** (-np.sign(slopes) / 2)
            parts[index] = parts[index] * _outer(scales)
        return joined(self._native, parts)

    def follow(self, point: Point, last: Step | None) -> None:
        """Bring the operator up to date for the next step."""
        if last and last.objective.budget.cost_evaluations >= self._due:
            self.review(last.certificate())
        if self._diagonals and self.has_drifted(point):
            self._build(point)

    def has_drifted(self, point: Point) -> bool:
        """Tell whether the diagonal of a matrix has outgrown its metric."""
        for index, old in self._diagonals.items():
            if old is None:
                return True
            ratios = diagonal(parts_of(self._native, point)[index]) / old
            if max(ratios.max(), 1 / ratios.min()) > PARAMETERS.max_drift:
                return True
        return False

    def review(self, certificate: Certificate) -> None:
        """Measure for a slow run, if another metric could help it."""
        spent = certificate.objective.budget.cost_evaluations
        self._due = spent + PARAMETERS.interval
        if self._can_weigh and self.variables:
            self.measure(certificate)

    def measure(self, certificate: Certificate) -> None:
        """Measure the curvatures unless they are fresh, and take them up."""
        objective, point = certificate.objective, certificate.iterate.point
        variables = self.variables
        assert variables
        residual = objective.native_coordinates(point, certificate.vector)
        self.slopes = np.maximum(self.slopes, variables.norms(residual))
        if self.curvatures is not None and not variables.differ(
            point, self._point, PARAMETERS.stale_move
        ):
            return
        if self._proxy:
            certificate = self._proxy(certificate)
        self.curvatures = equilibrate(certificate, variables, self._weights)
        self._point = point
        weights = self._pooled(variables, point)
        changes = weights / self._weights
        if changes.max() > PARAMETERS.max_spread * changes.min():
            self.is_rescaled = True
            if self._can_weigh:
                self._weights = weights / weights.max()
                self._build(point)

    def forget(self, point: Point) -> None:
        """Drop weights from near a boundary, for a point far inside."""
        if np.ndim(self._weights):
            self._weights, self.geometry = 1.0, self._native
            self._build(point)

    def equalised(self, point: Point) -> Operator:
        """Return the operator in which each measured curvature is one."""
        assert self.variables
        pooled = self.variables.by_entry(self._pooled(self.variables, point))
        return operator_for(
            self._native, self._summands, list(map(_compact, pooled))
        )

    def _pooled(self, variables: Variables, point: Point) -> Array:
        """Return the curvatures, alike where a prox needs one step size."""
        curvatures = self.curvatures.copy()
        known = curvatures < math.inf
        curvatures[~known] = np.median(curvatures[known]) if known.any() else 1
        views, parts = (
            variables.by_factor(curvatures),
            parts_of(self._native, point),
        )
        for index, h in self._terms.items():
            own = views[index]
            if is_flat(h.geometry) and h.prox and h.convex:
                own = own.reshape(parts[index].shape)
                own[...] = h.convex.pool(own)
            else:
                own[...] = own.max()
        return curvatures

    def _build(self, point: Point) -> None:
        """Make the operator for the present weights and diagonals."""
        parts = parts_of(self._native, point)
        weights: list[Any] = [None] * len(parts)
        if self.variables and np.ndim(self._weights):
            views = self.variables.by_entry(self._weights)
            weights = list(map(_compact, views))
            self.geometry = operator_for(self._native, [], weights).geometry
        for index in self._diagonals:
            self._diagonals[index] = variances = diagonal(parts[index])
            weights[index] = (weights[index] or 1.0) / _outer(variances)
        self.operator = operator_for(self._native, self._summands, weights)


def _is_on_entries_of_a_cone(h: Summand) -> bool:
    base = embedded(h.geometry) if h.convex and not h.prox else None
    return bool(
        base and base.changes_metric and h.convex and h.convex.is_entrywise
    )


def _outer(vectors: Array) -> Array:
    return vectors[..., None] * vectors[..., None, :]


def _compact(weights: Array) -> Any:
    """Drop the axes along which all weights are equal, as a prox may need."""
    for axis in range(weights.ndim):
        if (weights == (first := weights.take([0], axis))).all():
            weights = first
    return weights if weights.size > 1 else weights.item()
