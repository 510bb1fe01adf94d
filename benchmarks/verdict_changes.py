"""Changes to a problem that must not alter its answer, or the verdict."""

from dataclasses import dataclass, replace

import numpy as np
from problems import smooth


@dataclass
class Change:
    """How a problem is posed. In plain form, its data have the spread one.

    Attributes:
        unit: The size of that spread in the user's numbers.
        unit_range: Each variable's own unit is within this factor of it.
        shift: How many spreads the data lie from the origin.
        condition: That of a matrix that mixes the variables.
        factor: On the whole cost.
        constant: Added to the cost, before the factor.
        weight: On the share of the cost that some of the variables have.
        dtype: That in which g and its gradient are computed.
        row_range: Each constraint is multiplied by up to this factor.
        distance: How many spreads the start lies from the answer.
    """

    unit: float = 1.0
    unit_range: float = 1.0
    shift: float = 0.0
    condition: float = 1.0
    factor: float = 1.0
    constant: float = 0.0
    weight: float = 1.0
    dtype: type = np.float64
    row_range: float = 1.0
    distance: float = 1.0

    def smooth(self, manifold, cost, gradient, kind="euclidean_gradient"):
        """Return g as it is posed, from functions of a whole point."""

        def rounded(value, factor=1.0):
            if isinstance(value, list | tuple):
                return [rounded(part, factor) for part in value]
            return np.asarray(factor * value, self.dtype)[()]

        def point_of(parts):
            parts = [np.float64(part) for part in rounded(parts)]
            return parts if len(parts) > 1 else parts[0]

        return smooth(
            manifold,
            lambda *p: rounded(cost(point_of(p)) + self.constant, self.factor),
            **{kind: lambda *p: rounded(gradient(point_of(p)), self.factor)},
        )


def _between(rng, low, high):
    return 10 ** rng.uniform(low, high)


def _small_spread(rng):
    """Data such as 1 + 1e-7 x, with a cost in their own square unit."""
    unit = _between(rng, -9, -3)
    return Change(unit=unit, shift=1 / unit, factor=unit**2)


def _all_at_once(rng):
    return Change(
        unit_range=1e4,
        shift=_between(rng, 0, 5),
        condition=_between(rng, 0, 2),
        factor=_between(rng, -6, 6),
        constant=_between(rng, 0, 4),
        row_range=1e3,
    )


CHANGES = {
    "none": lambda rng: Change(),
    "units": lambda rng: Change(_between(rng, -3, 3), _between(rng, 1, 6)),
    "shift": lambda rng: Change(shift=_between(rng, 2, 9)),
    "mixing": lambda rng: Change(condition=_between(rng, 1, 7)),
    "factor": lambda rng: Change(factor=_between(rng, -12, 12)),
    "constant": lambda rng: Change(
        constant=rng.choice([-1, 1]) * _between(rng, 2, 12)
    ),
    "weight": lambda rng: Change(weight=_between(rng, -14, -4)),
    "float32": lambda rng: Change(
        dtype=np.float32, factor=_between(rng, -4, 4)
    ),
    "spread": _small_spread,
    "rows": lambda rng: Change(row_range=_between(rng, 2, 8)),
    "all": _all_at_once,
}
STARTS = {
    "ordinary": lambda rng: 1.0,
    "far": lambda rng: _between(rng, 1, 6),
    "near": lambda rng: _between(rng, -8, -1),
    "answer": lambda rng: 0.0,
}


def draw_change(rng, name, start):
    return replace(CHANGES[name](rng), distance=STARTS[start](rng))
