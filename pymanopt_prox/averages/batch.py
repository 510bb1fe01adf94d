"""Newton's method for the means or medians of many small sets at once.

Each round takes one pass over the sets that are still open. Near a kink, a
median takes the step of Weiszfeld (1937) instead, with the distance to the
nearest point kept whole as in ``pivoting``, so that it can land there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._linalg import expand
from .._numerics import Array, ratio
from ..geometry.arrays import ArrayGeometry
from ..geometry.base import fixed_generator
from ..optimizers.conjugate_gradients import conjugate_gradients
from ..optimizers.stopping.tolerance import default_tolerance
from . import families
from .stars import Product, Stars, combine, lengths, move, project, stars_of
from .starts import ALL_RIVALS, FEW_RIVALS, GAIN, NUDGE, convex_share
from .sums import COINCIDENT


@dataclass(frozen=True)
class _Parameters:
    """The constants of the method.

    Attributes:
        max_rounds: Most sets need under ten. The rest get a run of their own.
        newton_accuracy: The relative residual of a Newton step, on average
            over the sets.
        shift: Adding this × Σ c keeps the Hessian of collinear data definite.
        trust_radius: A median's Newton step is safe if it is < this × the way
            to the nearest point.
        dampings: The shares of a longer one that compete with Weiszfeld's.
        min_cost_gap: If two minima differ by < this × their cost, the path
            decides which are found, so the set gets a run of its own.
    """

    max_rounds: int = 40
    newton_accuracy: float = 1e-3
    shift: float = 1e-4
    trust_radius: float = 0.5
    dampings: tuple[float, ...] = (1.0, 0.3)
    min_cost_gap: float = 0.02


_PARAMETERS = _Parameters()


class Ends(NamedTuple):
    """Where each set's descent ended; an open one has the norm infinity."""

    points: Array
    costs: Array
    norms: Array
    farthest: Array


class Batch:
    """Averages checked sets of equal size.

    Args:
        geometry: One that ``has_stars``.
        squared: Whether to find means, and not medians.
        tolerance: The user's, if any.
        max_passes: The user's limit for one descent.

    Attributes:
        rounds: The most that a descent has taken.
    """

    def __init__(
        self,
        geometry: ArrayGeometry,
        squared: bool,
        tolerance: float | None,
        max_passes: float,
    ) -> None:
        self._geometry = geometry
        self._squared = squared
        self._tolerance = tolerance
        self._max_rounds = int(min(max_passes, _PARAMETERS.max_rounds))
        self.rounds = 0

    def solve(self, points: Array, weights: Array) -> Ends:
        """Descend from the centroid, and from rivals as ``Starts`` does."""
        geometry = self._geometry
        heaviest = points[np.arange(len(points)), weights.argmax(1)]
        sums = families.moments(geometry, points.swapaxes(0, 1), weights.T)
        starts = families.centroid(geometry, sums, heaviest)
        is_alike = (
            (points == heaviest[:, None]).reshape(len(points), -1).all(1)
        )
        starts[is_alike] = heaviest[is_alike]
        ends = self.descend(points, weights, starts)
        radius = convex_share(self._squared) * geometry.convex_radius
        if (wide := ends.farthest >= radius).any():
            best = Ends(*(part[wide] for part in ends))
            self._search(points[wide], weights[wide], best)
            for part, found in zip(ends, best):
                part[wide] = found
        return ends

    def _search(self, points: Array, weights: Array, best: Ends) -> None:
        """Lower each end, from data points and past saddles."""
        geometry, sets = self._geometry, np.arange(len(points))
        is_contested = np.zeros(len(points), bool)

        def challenge(starts: Array) -> None:
            ends = self.descend(points, weights, starts)
            gains = 1 - ends.costs / best.costs
            is_contested[
                (abs(gains) > GAIN) & (abs(gains) < _PARAMETERS.min_cost_gap)
            ] = True
            is_lower = gains > GAIN
            for part, found in zip(best, ends):
                part[is_lower] = found[is_lower]

        if points.shape[1] <= ALL_RIVALS:
            for starts in points.swapaxes(0, 1):
                challenge(starts)
        else:
            gaps, starts = np.full(weights.shape, np.inf), best.points
            for _ in range(FEW_RIVALS):
                gaps = np.minimum(
                    gaps, geometry.distances(starts[:, None], points)
                )
                starts = points[sets, (weights * gaps**2).argmax(1)]
                challenge(starts)
        nudges = fixed_generator().normal(size=geometry.size)
        nudges *= NUDGE * geometry.extent(best.points[0]) / lengths(nudges)
        challenge(move(geometry, best.points, np.tile(nudges, (len(sets), 1))))
        best.norms[is_contested] = np.inf

    def descend(self, points: Array, weights: Array, starts: Array) -> Ends:
        """Run from one start for each set."""
        geometry, count = self._geometry, len(points)
        ends = Ends(starts.copy(), *np.full((3, count), np.inf))
        active, centres = np.arange(count), starts
        for rounds in range(self._max_rounds):
            self.rounds = max(self.rounds, rounds)
            stars = stars_of(geometry, centres, points)
            if self._squared:
                model: _Mean = _Mean(stars, weights)
            else:
                same = COINCIDENT * geometry.resolutions(centres)
                model = _Median(stars, weights, expand(same))
            is_done = model.norms <= self._tolerances(model)
            ends.points[active], ends.costs[active] = centres, model.costs
            ends.norms[active[is_done]] = model.norms[is_done]
            ends.farthest[active] = stars.distances.max(1)
            if not (keep := ~is_done & np.isfinite(model.norms)).any():
                break
            steps, rows = (part[keep] for part in model.steps())
            active, points, weights = active[keep], points[keep], weights[keep]
            centres = move(geometry, centres[keep], steps)
            centres[rows >= 0] = points[rows >= 0, rows[rows >= 0]]
        return ends

    def _tolerances(self, model: "_Mean") -> Array | float:
        """Return the user's tolerance, or the default one for each set."""
        if self._tolerance is not None:
            return self._tolerance
        scales = (model.coefficients * model.stars.distances).sum(1)
        return default_tolerance(scales)


class _Mean:
    """Σ w dist² / 2 near each centre, where -Σ c log is the gradient."""

    def __init__(self, stars: Stars, weights: Array) -> None:
        self.stars, self.coefficients = stars, weights
        self.costs = (weights * stars.distances**2).sum(1) / 2
        self.descents = combine(weights, stars.logs)
        self.norms = lengths(self.descents)

    def steps(self) -> tuple[Array, Array]:
        """Return each step, and the row of the point it lands on, or -1."""
        product = self.stars.hessian(self.coefficients)
        return _solve(product, self.descents), np.full(len(self.norms), -1)


class _Median(_Mean):
    """Σ w dist near each centre, where points within ``same`` are a kink."""

    def __init__(self, stars: Stars, weights: Array, same: Array) -> None:
        self.stars, self._weights, self._same = stars, weights, same
        is_apart = stars.distances > same
        self._distances = np.where(is_apart, stars.distances, np.inf)
        self.coefficients = weights / self._distances
        self.costs = (weights * stars.distances).sum(1)
        self.descents = combine(self.coefficients, stars.logs)
        held = (weights * ~is_apart).sum(1)
        self.norms = np.maximum(lengths(self.descents) - held, 0.0)

    def steps(self) -> tuple[Array, Array]:
        stars = self.stars
        newton, rows = self._newton(), np.full(len(self.norms), -1)
        nearest = np.where(self._weights > 0, stars.distances, np.inf)
        near = lengths(newton) >= _PARAMETERS.trust_radius * nearest.min(1)
        if near.any():
            newton[near], rows[near] = self._near_kink(
                near, nearest[near].argmin(1), newton[near]
            )
        return newton, rows

    def _newton(self) -> Array:
        totals = self.coefficients.sum(1, keepdims=True)
        shares = ratio(self.coefficients, totals, 0.0)
        squared, logs = self.stars.hessian(shares), self.stars.logs
        radial = shares / self._distances**2

        def product(vectors: Array) -> Array:
            along = combine(radial * project(logs, vectors), logs)
            return squared(vectors) - along + _PARAMETERS.shift * vectors

        return ratio(_solve(product, self.descents), totals, 0.0)

    def _near_kink(
        self, sets: Array, rows: Array, newton: Array
    ) -> tuple[Array, Array]:
        """Choose the step that is best for the logarithms, as flat points."""
        logs, weights = self.stars.logs[sets], self._weights[sets]
        pivots = logs[np.arange(len(logs)), rows]
        offsets = logs - pivots[:, None]
        gaps = lengths(offsets)
        is_pivot = gaps <= self._same[sets]
        held = (weights * is_pivot).sum(1)
        others = self.coefficients[sets] * ~is_pivot
        totals = (others * self.stars.gains[sets]).sum(1)
        away = ratio(combine(others, logs), expand(totals), 0.0) - pivots
        shares = 1 - np.minimum(ratio(held, totals * lengths(away)), 1.0)
        candidates = [pivots, pivots + expand(shares) * away]
        candidates += [damping * newton for damping in _PARAMETERS.dampings]
        costs = np.array(
            [(weights * lengths(logs - c[:, None])).sum(1) for c in candidates]
        )
        # At the pivot itself, the certificate has just said to leave.
        costs[0, lengths(pivots) <= self._same[sets, 0]] = np.inf
        choices = costs.argmin(0)
        steps = np.array(candidates)[choices, np.arange(len(logs))]
        lands = (choices == 0) | ((choices == 1) & (shares == 0))
        return steps, np.where(lands, rows, -1)


def _solve(product: Product, vectors: Array) -> Array:
    """Solve all sets' systems as one, in which each counts alike."""
    sizes = expand(lengths(vectors))
    units = np.nan_to_num(ratio(vectors, sizes, 0.0))
    accuracy = _PARAMETERS.newton_accuracy
    return sizes * conjugate_gradients(product, units, accuracy)[0]
