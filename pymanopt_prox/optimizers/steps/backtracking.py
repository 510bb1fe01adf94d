"""The paper's backtracking rule (Algorithm 2)."""

import math
from dataclasses import dataclass

from ..._checks import check_number, check_positive
from ..objective import Iterate, Objective
from ..step import Step
from .search import Direction, StepSizeRule, backtrack


@dataclass(frozen=True)
class BacktrackingStepSize(StepSizeRule):
    r"""Shrink λ until the step stays near and decreases g enough.

    Starting from :math:`\min\{s, \theta \lambda_{k-1}\}`, λ is multiplied by η
    until the gradient step and the new point :math:`p^+` both lie within
    :math:`\pi_\kappa / (2 + \delta)` of p, and

    .. math::

        g(p^+) \le g(p) + \langle \operatorname{grad} g(p), \log_p p^+ \rangle
        + \frac{\zeta_\delta}{2 \lambda} \operatorname{dist}^2(p, p^+).

    Where rounding hides the outcome, the test reads the same quantity from
    the two gradients, so λ does not collapse near the solution.

    Args:
        initial_step_size: s, the first and the largest step size.
        contraction_factor: η, between 0 and 1.
        warm_start_factor: θ, at least 1.
        delta: δ, which matters only with positive curvature.
        max_curvature: κ, an upper bound on the sectional curvature. It is
            looked up for known manifolds.
    """

    initial_step_size: float = 1.0
    contraction_factor: float = 0.5
    warm_start_factor: float = 1.0
    delta: float = 1.0
    max_curvature: float | None = None

    def __post_init__(self) -> None:
        check_positive(self.initial_step_size, "initial_step_size")
        if check_positive(self.contraction_factor, "contraction_factor") >= 1:
            raise ValueError(
                "'contraction_factor' must be less than 1, got "
                f"{self.contraction_factor}"
            )
        check_number(self.warm_start_factor, "warm_start_factor", minimum=1)
        check_positive(self.delta, "delta")
        if self.max_curvature is not None:
            check_number(
                self.max_curvature, "max_curvature", minimum=-math.inf
            )

    def _start(self, objective: Objective) -> "_BacktrackingSearch":
        return _BacktrackingSearch(objective, self)


class _BacktrackingSearch(Direction):
    def __init__(
        self, objective: Objective, rule: BacktrackingStepSize
    ) -> None:
        geometry, curvature = objective.geometry, rule.max_curvature
        self._objective = objective
        self._retracts = bool(geometry.missing_maps())
        if self._retracts:
            # The paper's radius concerns geodesics, and these steps are none.
            curvature = curvature or 0.0
        if curvature is None:
            _, curvature = geometry.curvature_bounds or (0.0, math.inf)
        if curvature == math.inf:
            raise ValueError(
                "No upper bound is known for the curvature of this manifold "
                f"({geometry.manifold}). Give 'max_curvature' to "
                "BacktrackingStepSize, or use the default step size"
            )
        self._rule = rule
        self._radius = pi_kappa(curvature) / (2 + rule.delta)
        self._zeta = zeta_delta(rule.delta, curvature)
        self._last = float(rule.initial_step_size)

    def step(self, origin: Iterate) -> Step:
        rule = self._rule
        step = backtrack(
            self._objective,
            origin,
            min(
                float(rule.initial_step_size),
                float(rule.warm_start_factor) * self._last,
            ),
            self._accepts,
            lambda step_size, _: float(rule.contraction_factor) * step_size,
        )
        self._last = step.step_size
        return step

    def _accepts(self, step: Step) -> bool:
        # The gradient step's length, not dist(p, z): it might wrap around.
        length = step.step_size * step.origin.gradient_norm
        if max(length, step.distance) > self._radius:
            return False
        if self._retracts and step.subgradient is not None:
            # The way back to the manifold can raise h.
            noise = self._objective.noise(step.origin)
            if step.evaluate().cost > step.origin.cost + noise:
                return step.negligible
        mapping = step.distance / step.step_size
        return step.bends_at_most(self._zeta * mapping * step.distance / 2)


def pi_kappa(max_curvature: float) -> float:
    """Return π / √κ, which is infinite for κ ≤ 0."""
    curvature = check_number(max_curvature, "max_curvature", minimum=-math.inf)
    return math.pi / math.sqrt(curvature) if curvature > 0 else math.inf


def zeta_delta(delta: float, max_curvature: float) -> float:
    """Return ζ_δ, which is ζ₂ at the radius π_κ / (2 + δ)."""
    angle = math.pi / (2 + check_positive(delta, "delta"))
    if pi_kappa(max_curvature) == math.inf:
        return 1.0
    # cot(angle) is the tangent of its complement, exact for small δ.
    if delta < 1:
        return angle * math.tan(angle * delta / 2)
    return angle / math.tan(angle)
