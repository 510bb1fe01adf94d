"""Numerical checks of a user's own terms."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ._checks import CallableError, check_positive
from ._numerics import EPSILON, Point
from .geometry import Geometry, geometry_of
from .geometry.base import fixed_generator
from .optimizers.status import BREAKDOWNS
from .terms.base import Term, check_term, summands_of
from .terms.summands import Prox, joint_prox, value_of

__all__ = ["check_prox"]


@dataclass(frozen=True)
class _Parameters:
    """The constants of the search.

    Attributes:
        points: How many random points are tried.
        rounds: How often rivals are drawn around the best one so far.
        scales: The lengths of the moves, in units of the prox's own.
        part_way: The share of the way to a rival that is tried as well.
        distances: Those of far rivals, in extents,
        short_step: which a prox with this share of λ brings into the domain.
        ulps: A set admits points this many rounding errors outside.
        slack: A rival must gain this share of the objective beyond that.
    """

    points: int = 5
    rounds: int = 4
    scales: tuple[float, ...] = (1.0, *np.logspace(-0.3, -6, 10).tolist())
    part_way: float = 0.1
    distances: tuple[float, ...] = tuple(np.linspace(0.3, 3, 10).tolist())
    short_step: float = 1e-3
    ulps: float = 1e3
    slack: float = 1e-10


_PARAMETERS = _Parameters()


def check_prox(
    term: Term, *, point: Point | None = None, step_size: float = 1.0
) -> None:
    """Search for a point that beats the result of a term's prox.

    The search tries the prox at other step sizes and from nearby points, which
    finds sparse and feasible rivals, and moves toward and across them. Passing
    is evidence, not proof: try several points and step sizes.

    Args:
        term: The term to check.
        point: Where to apply the prox. By default, at five random points.
        step_size: The step size to apply it with.

    Raises:
        AssertionError: If the result is off the manifold, or a point has a
            lower value of ``term(q) + dist(point, q)**2 / (2 * step_size)``.
            The message shows that point; it is also the error's attribute
            ``better_point``.
    """
    manifold = getattr(term, "manifold", None)
    summands = summands_of(check_term(term, manifold, "term"))
    prox, geometry = joint_prox(summands), geometry_of(manifold)
    geometry.require_geodesics()
    step_size = check_positive(step_size, "step_size")
    if point is None:
        points = [
            term.manifold.random_point() for _ in range(_PARAMETERS.points)
        ]
    else:
        points = [point]
    with np.errstate(all="ignore"):
        for given in points:
            given = geometry.check_point(given, "point")
            _check(geometry, value_of(summands), prox, given, step_size)


def _check(
    geometry: Geometry,
    value: Callable[[Point], float],
    prox: Prox,
    point: Point,
    step_size: float,
) -> None:
    def objective(other: Point) -> float:
        return value(other) + geometry.dist(point, other) ** 2 / (
            2 * step_size
        )

    try:
        result = prox(point, step_size)
    except (CallableError, FloatingPointError) as error:
        raise AssertionError(f"The prox is wrong: {error}") from None
    claimed = objective(result)
    if not math.isfinite(claimed):
        raise AssertionError(
            f"The prox is wrong: the term is {claimed} at its result\n{result}"
        )
    best, lowest, generator = result, claimed, fixed_generator()
    for _ in range(_PARAMETERS.rounds):
        rivals = _rivals(geometry, prox, point, best, step_size, generator)
        for rival in rivals:
            with contextlib.suppress(*BREAKDOWNS):
                if (cost := objective(rival)) < lowest:
                    best, lowest = rival, cost
    distance = geometry.dist(point, result)
    grain = _PARAMETERS.ulps * (
        geometry.resolution(result) + EPSILON * distance
    )
    slack = _PARAMETERS.slack * abs(claimed)
    slack += grain * (distance + grain) / step_size
    if lowest < claimed - slack:
        failure = AssertionError(
            f"The prox is wrong. With step size {step_size:g} it maps\n{point}"
            f"\nto\n{result}\nwith the objective {claimed:.12g}, but this "
            f"better point has {lowest:.12g}:\n{best}"
        )
        vars(failure)["better_point"] = best
        raise failure


def _rivals(
    geometry: Geometry,
    prox: Prox,
    point: Point,
    best: Point,
    step_size: float,
    generator: np.random.Generator,
) -> Iterator[Point]:
    """Yield points that might beat the best one so far."""
    length = geometry.dist(point, best) or min(step_size, 1.0)
    toward = geometry.log(best, point)
    for scale in _PARAMETERS.scales:
        noise = scale * length * geometry.direction(best, generator)
        shift = scale * length * geometry.direction(point, generator)
        with contextlib.suppress(CallableError, *BREAKDOWNS):
            for vector in (noise, -noise, scale * toward, -scale * toward):
                yield geometry.exp(best, vector)
            # Images of other points share the result's zeros and bounds.
            for start, factor in (
                (point, 1 + scale),
                (point, 1 / (1 + scale)),
                (point, 1 / scale),
                (point, scale),
                (geometry.exp(point, shift), 1.0),
                (geometry.exp(point, -shift), 1.0),
            ):
                other = prox(start, factor * step_size)
                yield other
                way = geometry.log(best, other)
                yield geometry.exp(best, _PARAMETERS.part_way * way)
    for far in np.multiply(_PARAMETERS.distances, geometry.extent(point) or 1):
        with contextlib.suppress(CallableError, *BREAKDOWNS):
            vector = far * geometry.direction(point, generator)
            short = _PARAMETERS.short_step * step_size
            yield prox(geometry.exp(point, vector), short)
