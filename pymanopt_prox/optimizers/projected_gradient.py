"""The projected gradient method with an Armijo search."""

import math
from collections.abc import Callable
from typing import Any

import pymanopt

from .._numerics import EPSILON, Point
from ..problem import ProximalProblem
from .result import ProximalResult
from .running.gauge import Scale
from .running.iterate import Iterate
from .running.objective import Objective
from .running.run import Callback, ProximalOptimizer, Run
from .steps.movers import GeodesicMover
from .steps.moves import GeodesicMove, Move
from .steps.preconditioner import warn_of_preconditioner
from .steps.prescribed import PrescribedStepSize
from .steps.search import Search
from .steps.step import Step

_SUFFICIENT_DECREASE = 0.25


class ProjectedGradient(ProximalOptimizer):
    r"""Minimise g over a set C by projected gradient steps.

    Each step projects the gradient step,

    .. math::

        z = P_C(\exp_p(-\lambda \operatorname{grad} g(p))),

    then halves the way along the geodesic from p to z until g falls enough
    (Armijo). The method is due to Bergmann, Ferreira, Németh and Zhu (2025).
    ``gradient_mapping_norm`` is dist(p, z) / λ at the returned point, and
    ``gradient_norm`` is ``None``.

    Args:
        step_size: λ, as a number or a function of the iteration k = 0, 1, ….
            The default is 1, or 1 / L where the curvature L of g at the start
            is far from 1. λ is cut where the gradient step would wrap around
            a sphere or lose its digits in hyperbolic space.
        callback: Gets the :class:`ProximalResult` so far after each step, and
            stops the run by returning ``True``.
        **kwargs: Arguments of Pymanopt's ``Optimizer``, with the defaults of
            :class:`ProximalGradient`. ``min_gradient_norm`` applies to the
            gradient mapping.
    """

    def __init__(
        self,
        step_size: float | Callable[[int], float] | None = None,
        *,
        callback: Callback | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(callback=callback, tolerances={}, **kwargs)
        self._rule = (
            None if step_size is None else PrescribedStepSize(step_size)
        )

    def run(
        self,
        problem: ProximalProblem | pymanopt.Problem,
        *,
        initial_point: Point | None = None,
    ) -> ProximalResult:
        """Minimise g over the set h.

        Args:
            problem: The problem. A plain ``pymanopt.Problem`` has no set.
            initial_point: Where to start. By default this is a random point,
                or one near the data if the smooth part has data.
        """
        objective = Objective(problem)
        if objective.has_term and (
            not objective.term.joint or objective.geometry.missing_maps()
        ):
            raise TypeError(
                "ProjectedGradient needs a set with a joint prox for the "
                f"manifold's distance. {objective.advise()}"
            )
        _require_set(objective.term.is_set is not False)
        warn_of_preconditioner(objective)
        run = Run(
            self,
            objective,
            initial_point,
            chosen=self._rule is not None,
            step_size=repr(self._rule),
        )
        with run:
            run.require_start()
            search = _ArmijoSearch(run, self._rule)
            while True:
                iterate, step_size, mapping = run.iterate, None, None
                try:
                    whole = search.project(iterate)
                    step_size = whole.step_size
                    mapping = whole.distance / step_size
                finally:
                    run.record(
                        gradient_mapping_norm=mapping, step_size=step_size
                    )
                measure, floor = search.certificate()
                run.check(gradient_norm=measure + floor)
                run.progress.check(
                    iterate, step_size, measure, floor, search.negligible
                )
                objective.forget_breakdowns()
                run.advance(search.step(iterate).evaluate())
        return run.outcome()


def _require_set(is_set: bool) -> None:
    if not is_set:
        raise TypeError(
            "ProjectedGradient needs the term of 'problem' to be a set, with "
            "the value 0 inside and inf outside, such as GeodesicBall. For "
            "any other term, use ProximalGradient or AugmentedLagrangian"
        )


class _ArmijoSearch(Search):
    """Searches the geodesic to the projection that ``project`` found."""

    def __init__(self, run: Run, rule: PrescribedStepSize | None) -> None:
        objective = run.objective
        parts = objective.term if objective.has_term else None
        super().__init__(
            run, GeodesicMover(objective, objective.geometry, parts)
        )
        self._rule = rule
        self.negligible = False

    def _default_rule(self, start: Iterate) -> PrescribedStepSize:
        gauge = self.run.tolerance.gauge
        scale = max(gauge.scales(start, gauge.length(start)), key=Scale.size)
        curvature = scale.steepest or scale.slope / (scale.length or 1.0)
        is_ordinary = not curvature or 1e-2 < curvature < 1e2
        return PrescribedStepSize(1.0 if is_ordinary else 1 / curvature)

    def certificate(self) -> tuple[float, float]:
        """Return the gradient mapping at the origin, and its rounding error.

        A very long step makes it small anywhere in a bounded set. So before
        it passes, it is held against that of the shortest step that shows.
        """
        whole, tolerance = self._whole, self.run.tolerance
        origin, step_size = whole.origin, whole.step_size
        mapping = whole.distance / step_size
        floor = max(
            self.objective.floor(origin, step_size),
            origin.resolution / step_size,
        )
        tolerance.adapt(origin, mapping, floor, self.negligible)
        if mapping + floor < tolerance.value and whole.distance:
            grain = origin.resolution + EPSILON * whole.distance
            shorter = min(step_size, 8 * grain / tolerance.value)
            distance, _ = self.mover(origin, shorter).measure()
            if distance / shorter > 10 * tolerance.value:
                mapping = distance / shorter
                tolerance.adapt(origin, mapping, floor, stuck=False)
        return mapping, floor

    def project(self, origin: Iterate) -> Step:
        objective, geometry = self.objective, self.objective.geometry
        self._rule = self._rule or self._default_rule(origin)
        step_size = min(
            self._rule.at(self.run),
            geometry.max_step_size(origin.point, origin.gradient),
        )
        move = self.mover(origin, step_size)
        if objective.term.is_set is None and not self.run.iteration:
            assert isinstance(move, GeodesicMove)
            points = origin.point, move.forward, move.point
            values = map(objective.term.value, points)
            _require_set(set(values) <= {0, math.inf})
        self._whole = Step(objective, move)
        return self._whole

    def step(self, origin: Iterate) -> Step:
        step = self.backtrack(
            origin,
            self._whole.step_size,
            self._accepts,
            lambda step_size, _: step_size / 2,
        )
        self.negligible = step.negligible
        self.run.tolerance.gauge.note(step.distance, step.curvature())
        return step

    def take(self, origin: Iterate, step_size: float) -> Step:
        objective, whole = self.objective, self._whole
        if step_size == whole.step_size:
            return whole
        if not objective.has_term:
            return super().take(origin, step_size)
        geometry = objective.geometry
        _, at = geometry.segment(origin.point, whole.point)
        point = at(step_size / whole.step_size)
        if objective.term.value(point):
            point = objective.call(objective.term.prox, point, step_size)
        log = geometry.log(origin.point, point)
        return Step(objective, Move(geometry, origin, step_size, log, point))

    def _accepts(self, step: Step) -> bool:
        descent = -step.slope
        if descent <= self.objective.rounding.noise(step.origin):
            # On the boundary the slope drowns first; this bounds it.
            descent = step.distance**2 / step.step_size
        return step.bends_at_most((1 - _SUFFICIENT_DECREASE) * descent)
