"""The curvature of g along each variable, from a few gradients.

The Hessian H is equilibrated from its products with random signs (Ruiz, 2001;
Bradley and Murray, 2011). With steps sⱼ = ±√(E / dⱼ) of one energy E,

    dⱼ ← rms (H s)ⱼ / |sⱼ|

halves the number of digits by which each d is off.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._numerics import EPSILON, Array
from ..geometry.base import fixed_generator
from ..geometry.flat import is_flat
from ..geometry.variables import Variables
from ..terms.convex import TINY_STEP
from .status import BREAKDOWNS
from .step import Certificate


@dataclass(frozen=True)
class _Parameters:
    """The constants of the method.

    Attributes:
        probes: The gradients of one round.
        max_rounds: Enough for units that differ by 1e30.
        false_alarm_rate: The share of measurements in which chance alone may
            ask for another round.
        lengthening: The factor on a step that changed nothing.
        breakdown_contraction: The factor on E after a probe that broke down.
        max_curved_length: A probe along a curved factor is ≤ this × its
            extent.
    """

    probes: int = 4
    max_rounds: int = 8
    false_alarm_rate: float = 0.1
    lengthening: float = 1e4
    breakdown_contraction: float = 1e-4
    max_curved_length: float = 1e-3


_PARAMETERS = _Parameters()


def equilibrate(
    certificate: Certificate, variables: Variables, weights: Array | float
) -> Array:
    """Return the curvature along each variable; infinity for none.

    Args:
        certificate: Has the point, and the step that led to it.
        variables: Those of the manifold.
        weights: The metric of that step, which gives the first guess.
    """
    objective, iterate = certificate.objective, certificate.iterate
    norm, step = certificate.norm, certificate.step
    gradient = objective.native_coordinates(iterate.point, iterate.gradient)
    slopes, sizes = variables.norms(gradient), variables.sizes(iterate.point)
    epsilon = EPSILON * objective.precision.coarseness
    # Shorter steps would drown in the rounding of the point or of g.
    shortest = epsilon ** (2 / 3) * sizes
    longest = _PARAMETERS.max_curved_length * sizes
    longest[variables.is_linear] = math.inf
    # Where g is linear, a step that would gain as much as the cost shows it.
    far = max(abs(iterate.cost), 1.0) / slopes
    step_size, change = (
        (step.step_size, step.slope_change) if step else (1.0, 0.0)
    )
    curvatures = np.full(len(sizes), weights / step_size)
    least = max(epsilon * abs(iterate.smooth_cost), abs(change))
    energy = least = least or norm * norm / curvatures.max()
    # This is the lower tail of the mean square of four normals.
    chance = math.sqrt(_PARAMETERS.false_alarm_rate / 2 / len(sizes))
    generator, seen = fixed_generator(), np.zeros(len(sizes), bool)
    for _ in range(_PARAMETERS.max_rounds):
        lengths = np.sqrt(energy / curvatures).clip(shortest, longest)
        try:
            changes = _changes(
                certificate, gradient, variables, lengths, generator
            )
        except BREAKDOWNS:
            energy = least = _PARAMETERS.breakdown_contraction * energy
            continue
        seen = changes > 0
        blind = ~seen & (slopes > 0) & (lengths < np.minimum(far, longest))
        factors = changes[seen] / lengths[seen] / curvatures[seen]
        curvatures[seen] *= factors
        curvatures[blind] /= _PARAMETERS.lengthening**2
        energy = max(least, np.max(shortest**2 * curvatures * seen))
        is_uneven = seen.any() and factors.min() < chance * factors.max()
        if not (is_uneven or blind.any()):
            break
    linear = np.where(slopes > 0, slopes / far, math.inf)
    return np.where(seen, curvatures, linear)


def _changes(
    certificate: Certificate,
    gradient: Array,
    variables: Variables,
    lengths: Array,
    generator: np.random.Generator,
) -> Array:
    """Return the typical change of each variable's gradient."""
    objective, iterate = certificate.objective, certificate.iterate
    changes, squares = np.zeros((2, len(lengths)))
    for _ in range(_PARAMETERS.probes):
        # Under a stencil, moves of one length can cancel exactly.
        shares = generator.uniform(0.5, 1.5, len(lengths))
        squares += shares * shares
        end = variables.nearby(iterate.point, shares * lengths, generator)
        for h in objective.summands:
            # g may be defined only within bounds.
            is_convex = is_flat(h.geometry) and (
                not h.convex or h.convex.is_convex
            )
            if h.prox and h.is_set is not False and is_convex:
                end = h.on_whole(h.prox)(end, TINY_STEP)
        found = objective.probe(end) - gradient
        changes = np.hypot(changes, variables.norms(found))
    return changes / np.sqrt(squares)
