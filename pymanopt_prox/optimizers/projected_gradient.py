"""The projected gradient method with an Armijo search."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymanopt

from .._numerics import EPSILON, Point
from ..problem import ProximalProblem, g_and_h
from ..terms.base import summands_of
from ..terms.summands import are_disjoint, joint_prox, merged
from .metric import Metric
from .objective import Iterate, Objective, native_geometry
from .operators import Move, operator_for
from .proximal_gradient import advise
from .result import ProximalResult
from .run import Callback, ProximalOptimizer, Run
from .start import first_iterate, warn_if_flat
from .status import Status, Stop
from .step import Certificate, Step
from .steps.preconditioner import warn_of_preconditioner
from .steps.prescribed import PrescribedStepSize, StoresStepSize, is_schedule
from .steps.search import backtrack
from .stopping.rule import Restart, StoppingRule, stopping_rule


@dataclass(frozen=True)
class _Parameters:
    """The constants of the method.

    Attributes:
        sufficient_decrease: Armijo's share of the predicted fall of g.
        ordinary_curvature: The default λ is 1 for a curvature between 1 / this
            and this.
        probe_lengths: The lengths, in extents, at which to try to measure
            that.
        visible_roundings: A step of this many rounding errors shows its
            length.
        overruling_factor: Such a step overrules a long one if its gradient
            mapping is > this × the tolerance.
    """

    sufficient_decrease: float = 0.25
    ordinary_curvature: float = 100.0
    probe_lengths: tuple[float, ...] = (1e-2, -1e-2, 1e-6, -1e-6)
    visible_roundings: float = 8.0
    overruling_factor: float = 10.0


_PARAMETERS = _Parameters()


class ProjectedGradient(StoresStepSize, ProximalOptimizer):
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
        smooth, term = g_and_h(problem)
        native = native_geometry(smooth, has_prox=term is not None)
        sets = [] if term is None else merged(summands_of(term))
        has_proxes = all(s.prox and not native.missing_maps() for s in sets)
        if not (has_proxes and are_disjoint(sets)):
            raise TypeError(
                "ProjectedGradient needs a set with a joint prox for the "
                f"manifold's distance. {advise(smooth, sets)}"
            )
        _require_set(all(summand.is_set is not False for summand in sets))
        warn_of_preconditioner(smooth)
        operator, rule = operator_for(native, sets), self._rule
        objective = Objective(smooth, native, operator, self._begin(), sets)
        given = self._given_tolerance()
        shown: dict[str, Any] = {
            "chosen": rule is not None,
            "step_size": repr(rule),
        }
        with np.errstate(all="ignore"):
            start = first_iterate(objective, initial_point, term)
            if initial_point is None and given is None:
                warn_if_flat(objective, start)
            metric = Metric(objective, start.point, is_adjustable=False)
            stopping = stopping_rule(
                objective, start, given, metric, is_patient=is_schedule(rule)
            )
            with Run(self, objective, start, **shown) as run:
                if start.gradient is None:
                    # Time has run out during the first pass.
                    run.record()
                    run.finish(Stop(Status.MAX_TIME))
                else:
                    search = _ArmijoSearch(objective, start, rule)
                    run.finish(_descend(run, search, stopping))
        return run.result


def _descend(
    run: Run, search: "_ArmijoSearch", stopping: StoppingRule
) -> Stop:
    while True:
        whole = None
        try:
            whole = search.project(run.iterate)
        finally:
            run.record(
                gradient_mapping_norm=whole
                and whole.distance / whole.step_size,
                step_size=whole and whole.step_size,
            )
        certificate = search.certificate(whole, stopping.tolerance.value)
        decision = stopping.judge(certificate)
        # Only the default rule of ``ProximalGradient`` is asked to restart.
        assert not isinstance(decision, Restart)
        run.tolerances["min_gradient_norm"] = stopping.tolerance.value
        if stop := run.review(decision):
            return stop
        run.advance(search.step(whole).evaluate())


def _require_set(is_set: bool) -> None:
    if not is_set:
        raise TypeError(
            "ProjectedGradient needs the term of 'problem' to be a set, with "
            "the value 0 inside and inf outside, such as GeodesicBall. For "
            "any other term, use ProximalGradient or AugmentedLagrangian"
        )


class _ArmijoSearch:
    """Searches the geodesic from a point to the projection of its step."""

    def __init__(
        self,
        objective: Objective,
        start: Iterate,
        rule: PrescribedStepSize | None,
    ) -> None:
        self._objective = objective
        self._prox = joint_prox(objective.summands)
        self._rule = rule or PrescribedStepSize(self._default_step_size(start))
        self._last: Step | None = None

    def _default_step_size(self, start: Iterate) -> float:
        objective, curvature = self._objective, start.curvature
        extent = objective.geometry.extent(start.point) or 1.0
        for length in extent * np.array(_PARAMETERS.probe_lengths):
            curvature = curvature or objective.curvature_near(start, length)
        if not 0 < curvature < math.inf:
            curvature = start.gradient_norm / extent or 1.0
        is_ordinary = (
            1 / _PARAMETERS.ordinary_curvature
            < curvature
            < _PARAMETERS.ordinary_curvature
        )
        return 1.0 if is_ordinary else 1 / curvature

    def project(self, origin: Iterate) -> Step:
        """Return the whole step to the projection."""
        objective, operator = self._objective, self._objective.operator
        point, gradient = origin.point, origin.gradient
        size = self._rule.at(objective.budget)
        size = min(size, objective.geometry.max_step_size(point, gradient))
        whole = Step.take(objective, origin, size)
        if operator.value and not objective.budget.iterations:
            points = (
                point,
                operator.forward(point, gradient, size),
                whole.point,
            )
            _require_set(set(map(operator.value, points)) <= {0, math.inf})
        return whole

    def certificate(self, whole: Step, tolerance: float) -> Certificate:
        """Return the gradient mapping at the origin of a step.

        A very long step makes it small anywhere in a bounded set. So before
        it passes, it is held against that of the shortest step that shows.
        """
        objective, origin = self._objective, whole.origin
        size = whole.step_size
        vector, norm = whole.vector / -size, whole.distance / size
        error = objective.measure(origin, vector, size)[1]
        if norm + error < tolerance and whole.distance:
            rounding = origin.resolution + EPSILON * whole.distance
            size = min(
                size, _PARAMETERS.visible_roundings * rounding / tolerance
            )
            short = Step.take(objective, origin, size or whole.step_size)
            if (
                short.distance
                > _PARAMETERS.overruling_factor * tolerance * short.step_size
            ):
                vector = short.vector / -short.step_size
                norm = short.distance / short.step_size
        return Certificate(objective, origin, vector, norm, error, self._last)

    def step(self, whole: Step) -> Step:
        """Halve the way until g falls enough."""
        geometry = self._objective.geometry
        value = self._objective.operator.value

        def take(
            objective: Objective, origin: Iterate, step_size: float
        ) -> Step:
            if step_size == whole.step_size:
                return whole
            if not value:
                return Step.take(objective, origin, step_size)
            _, at = geometry.segment(origin.point, whole.point)
            if value(point := at(step_size / whole.step_size)):
                point = objective.call(self._prox, point, step_size)
            vector = geometry.log(origin.point, point)
            return Step(objective, origin, step_size, Move(vector, point))

        self._last = backtrack(
            self._objective,
            whole.origin,
            whole.step_size,
            self._accepts,
            lambda step_size, _: step_size / 2,
            take,
        )
        return self._last

    def _accepts(self, step: Step) -> bool:
        descent = -step.slope
        if descent <= self._objective.noise(step.origin):
            # On the boundary the slope drowns first; this bounds it.
            descent = step.distance**2 / step.step_size
        share = 1 - _PARAMETERS.sufficient_decrease
        return step.bends_at_most(share * descent)
