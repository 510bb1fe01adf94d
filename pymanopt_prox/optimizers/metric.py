"""A diagonal metric, in which every variable has about the same curvature.

The Hessian H is equilibrated from its products with random signs (Ruiz, 2001;
Bradley and Murray, 2011). With steps sⱼ = ±√(E / dⱼ) of one energy E,

    dⱼ ← rms (H s)ⱼ / |sⱼ|

halves the number of digits by which each d is off. On a positive definite
matrix under a term on entries, the metric is Σ Vᵢⱼ² / (Pᵢᵢ Pⱼⱼ). A diagonal
metric keeps every prox on entries in closed form.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics import EPSILON, Array, Point
from ..geometry.base import fixed_generator
from ..geometry.embedded import embedded
from ..geometry.positive_definite.whitening import diagonal
from ..geometry.product import factors_of, parts_of
from ..terms.base import TINY_STEP
from ..terms.summands import Summand
from .core.status import BREAKDOWNS
from .core.step import Certificate
from .objective import Objective
from .operators import operator_for
from .variables import Variables, is_flat


@dataclass(frozen=True)
class _Parameters:
    """The constants of the metric.

    Attributes:
        probes: The gradients of one round.
        rounds: The most rounds, enough for units that differ by 1e30.
        chance: The share of measurements in which chance alone may ask for
            another round.
        lengthening: The factor on a step that changed nothing.
        retreat: The factor on the energy after a probe that broke down.
        curved_length: The longest probe along a curved factor, in extents.
        spread: A new metric is taken up if it changes two weights by this
            factor against each other. L-BFGS copes with less.
        first_wait: The evaluations before a slow run first measures.
        backoff: The factor on that wait after a measurement that did not
            change the metric.
        moved: A measurement is stale once a variable has moved by this share.
        drift: The factor by which the diagonal of a matrix may change before
            its metric is renewed.
    """

    probes: int = 4
    rounds: int = 8
    chance: float = 0.1
    lengthening: float = 1e4
    retreat: float = 1e-4
    curved_length: float = 1e-3
    spread: float = 100.0
    first_wait: int = 40
    backoff: float = 4.0
    moved: float = 1e-2
    drift: float = 4.0


_PARAMETERS = _Parameters()


class Metric:
    """The curvature along each variable, and the operator that suits it.

    Args:
        objective: Evaluates the problem.
        point: The start.
        is_adjustable: Whether the method may leave the manifold's own metric.

    Attributes:
        operator: The forward-backward operator in the present metric.
        geometry: The manifold's own, with the weights of the variables.
        is_rescaled: Whether the variables have been found to differ.
        curvatures: The last measurement for each variable.
        slopes: The largest size of each one's residual at a measurement.
    """

    curvatures: Array
    slopes: Any = 0.0

    def __init__(
        self,
        objective: Objective,
        point: Point,
        *,
        is_adjustable: bool,
    ) -> None:
        self.operator = objective.operator
        self.geometry = objective.native
        self.is_adjustable = is_adjustable
        self.is_rescaled = False
        self._native = native = objective.native
        self._summands = summands = objective.summands
        self._point = point
        factors = factors_of(native)
        self._terms = {summand.factor or 0: summand for summand in summands}
        self._can_differ = not objective.is_isotropic() and (
            len(factors) > 1 or is_flat(native)
        )
        if len(factors) > 1 and any(s.factor is None for s in summands):
            self._terms, self._can_weigh = {}, False
        else:
            self._can_weigh = is_adjustable
        self._weights: Array | None = None
        self._diagonals: dict[int, Any] = {
            index: None
            for index, term in self._terms.items()
            if self._can_weigh and _is_on_entries_of_a_cone(term)
        }
        self._measured_at = -1
        self._wait = self._due = float(_PARAMETERS.first_wait)

    @functools.cached_property
    def variables(self) -> Variables | None:
        """The variables, if their units can differ."""
        return (
            Variables(self._native, self._point) if self._can_differ else None
        )

    def has_drifted(self, point: Point) -> bool:
        """Tell whether the diagonal of a matrix has outgrown its metric."""
        for index, old in self._diagonals.items():
            if old is None:
                return True
            ratios = diagonal(parts_of(self._native, point)[index]) / old
            if max(ratios.max(), 1 / ratios.min()) > _PARAMETERS.drift:
                return True
        return False

    def follow(self, point: Point) -> None:
        """Renew the metric of each matrix whose diagonal has drifted."""
        if self._diagonals and self.has_drifted(point):
            self._build(point)

    def is_due(self, objective: Objective) -> bool:
        """Tell whether a run has been slow enough to measure."""
        return (
            self._can_differ
            and self._can_weigh
            and objective.budget.cost_evaluations >= self._due
        )

    def improves(self, certificate: Certificate) -> bool:
        """Measure, and tell whether there is a new metric to step in."""
        if self._can_weigh and self.variables:
            self.update(certificate)
        return self.operator is not certificate.objective.operator

    def update(self, certificate: Certificate) -> None:
        """Measure the curvatures unless they are fresh, and take them up."""
        objective, iterate = certificate.objective, certificate.iterate
        assert self.variables and isinstance(objective, Objective)
        spent = objective.budget.cost_evaluations
        residual = objective.native_coordinates(
            iterate.point, certificate.vector
        )
        self.slopes = np.maximum(self.slopes, self.variables.norms(residual))
        if self._measured_at >= 0 and not self._is_stale(iterate.point):
            self._due = max(self._due, spent + self._wait)
            return
        self.curvatures = self._equilibrate(certificate)
        self._measured_at, self._point = spent, iterate.point
        weights = self._pooled(iterate.point)
        changes = weights / (1.0 if self._weights is None else self._weights)
        if changes.max() > _PARAMETERS.spread * changes.min():
            self.is_rescaled = True
            self._wait = _PARAMETERS.first_wait
            if self._can_weigh:
                self._weights = weights / weights.max()
                self._build(iterate.point)
        else:
            self._wait *= _PARAMETERS.backoff
        self._due = spent + self._wait

    def _is_stale(self, point: Point) -> bool:
        """Tell whether some variable has moved since the last measurement."""
        native, variables = self._native, self.variables
        assert variables
        way = native.to_coordinates(point, native.lift(point, self._point))
        sizes = np.maximum(
            variables.sizes(point), variables.sizes(self._point)
        )
        return bool(np.any(variables.norms(way) > _PARAMETERS.moved * sizes))

    def _pooled(self, point: Point) -> Array:
        """Return the curvatures, alike where a prox needs one step size."""
        assert self.variables
        curvatures, native = self.curvatures.copy(), self._native
        known = curvatures < math.inf
        curvatures[~known] = np.median(curvatures[known]) if known.any() else 1
        for index, term in self._terms.items():
            own, part = (
                self.variables.slices[index],
                parts_of(native, point)[index],
            )
            if is_flat(term.geometry):
                shaped = curvatures[own].reshape(part.shape)
                convex = term.convex if term.prox else None
                shaped[...] = convex.pool(shaped) if convex else shaped.max()
        return curvatures

    def _build(self, point: Point) -> None:
        """Make the operator for the present weights and diagonals."""
        parts = parts_of(self._native, point)
        weights: list[Any] = [None] * len(parts)
        if self._weights is not None and self.variables:
            for index, own in enumerate(self.variables.slices):
                shape = parts[index].shape if own.stop > own.start + 1 else ()
                weights[index] = _compact(self._weights[own].reshape(shape))
            self.geometry = operator_for(self._native, [], weights).geometry
        for index in self._diagonals:
            self._diagonals[index] = variances = diagonal(parts[index])
            products = variances[..., None] * variances[..., None, :]
            weights[index] = (weights[index] or 1.0) / products
        self.operator = operator_for(self._native, self._summands, weights)

    def _equilibrate(self, certificate: Certificate) -> Array:
        """Return the curvature along each variable; infinity for none."""
        objective, iterate, _, norm, _, step = certificate
        variables, point = self.variables, iterate.point
        assert variables and isinstance(objective, Objective)
        gradient = objective.native_coordinates(point, iterate.gradient)
        slopes, sizes = variables.norms(gradient), variables.sizes(point)
        epsilon = EPSILON * objective.precision.coarseness
        # Shorter steps would drown in the rounding of the point or of g.
        shortest = epsilon ** (2 / 3) * sizes
        least = max(
            epsilon * abs(iterate.smooth_cost), abs(step.bend) if step else 0
        )
        # Where g is linear, a step that would gain this much shows it.
        far = max(abs(iterate.cost), 1.0) / slopes
        longest = np.where(
            variables.is_entry, math.inf, _PARAMETERS.curved_length * sizes
        )
        curvatures = np.full(len(sizes), 1 / step.step_size if step else 1.0)
        if self._weights is not None:
            curvatures *= self._weights
        energy = least = least or norm * norm / curvatures.max()
        # This is the lower tail of the root mean square of four normals.
        chance = (_PARAMETERS.chance / 2 / len(sizes)) ** 0.25
        generator, seen = fixed_generator(), np.zeros(len(sizes), bool)
        for _ in range(_PARAMETERS.rounds):
            lengths = np.sqrt(energy / curvatures).clip(shortest, longest)
            try:
                changes = self._changes(
                    certificate, gradient, lengths, generator
                )
            except BREAKDOWNS:
                energy = least = _PARAMETERS.retreat * energy
                continue
            seen = changes > 0
            blind = ~seen & (slopes > 0) & (lengths < np.minimum(far, longest))
            found = np.where(
                blind, curvatures / _PARAMETERS.lengthening**2, curvatures
            )
            found = np.where(seen, changes / lengths, found)
            factors, curvatures = (found / curvatures)[seen], found
            energy = max(least, np.max(shortest**2 * curvatures * seen))
            if not blind.any() and not (
                seen.any() and factors.min() < chance * chance * factors.max()
            ):
                break
        linear = np.where(slopes > 0, slopes / far, math.inf)
        curvatures = np.where(seen, curvatures, linear)
        # Where g is nearly linear, a curved space limits the step.
        curved = ~variables.is_entry & (sizes > 0) & (slopes > 0)
        return np.where(
            curved, np.maximum(curvatures, slopes / sizes), curvatures
        )

    def _changes(
        self,
        certificate: Certificate,
        gradient: Array,
        lengths: Array,
        generator: np.random.Generator,
    ) -> Array:
        """Return the typical change of each variable's gradient."""
        objective, point = certificate.objective, certificate.iterate.point
        assert self.variables and isinstance(objective, Objective)
        changes = np.zeros(len(lengths))
        for _ in range(_PARAMETERS.probes):
            vector = self.variables.direction(point, lengths, generator)
            end = self._native.retract(point, vector)
            for term in self._summands:
                # g may be defined only within bounds.
                if (
                    term.prox
                    and term.is_set is not False
                    and is_flat(term.geometry)
                ):
                    end = term.on_whole(term.prox)(end, TINY_STEP)
            objective.resolution(end)
            found = objective.native_coordinates(end, objective.gradient(end))
            changes = np.hypot(changes, self.variables.norms(found - gradient))
        if not np.isfinite(changes).all():
            raise FloatingPointError("the gradient contains NaN or infinity")
        return changes / math.sqrt(_PARAMETERS.probes)


def _is_on_entries_of_a_cone(term: Summand) -> bool:
    base = None if term.prox else embedded(term.geometry)
    return bool(
        base
        and base.changes_metric
        and term.convex
        and term.convex.is_entrywise
    )


def _compact(weights: Array) -> Any:
    """Drop the axes along which all weights are equal, as a prox may need."""
    for axis in range(weights.ndim):
        if (weights == (first := weights.take([0], axis))).all():
            weights = first
    return weights if weights.size > 1 else weights.item()
