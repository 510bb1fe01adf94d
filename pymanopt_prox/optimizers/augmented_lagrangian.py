"""The augmented Lagrangian method, around the proximal gradient method."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymanopt

from .._numerics import Point
from ..problem import ProximalProblem, g_and_h
from ..terms.foreign import warn_of_inexact_proxes
from .multipliers.checking import check_summand
from .multipliers.outer_iteration import OuterIteration
from .multipliers.splitting import Split
from .objective import Objective, native_geometry
from .operators import operator_for, refuse_flat_prox
from .result import ProximalResult
from .run import Callback, ProximalOptimizer, Run
from .start import first_iterate, warn_if_flat
from .status import Status, Stop
from .steps.preconditioner import warn_of_preconditioner
from .tangent_prox import NoSolution


class AugmentedLagrangian(ProximalOptimizer):
    r"""Minimise g plus any sum of terms, by the method of multipliers.

    The problem is :math:`g(p) + h_0(p) + \sum_i h_i(c_i(p))`, where
    :class:`ProximalGradient` can take the summand :math:`h_0` whole, so that
    its zeros and bounds are exact. One iteration is

    .. math::

        u &= c(p) + y / \sigma, \qquad z = \operatorname{prox}_{h/\sigma}(u) \\
        p &\leftarrow \operatorname{argmin}\; g + h(z)
        + \tfrac\sigma2 \|u - z\|^2 + h_0 \\
        y &\leftarrow \sigma (u - z)

    and σ grows where :math:`\|c - z\|` falls slowly. See Liu and Boumal (2020)
    for constraints, and Zhou, Bao, Ding and Zhu (2023) for terms.

    ``gradient_norm`` is the largest of three residuals at the returned point
    and ``multipliers``: stationarity, :math:`\|c - z\|` and complementarity.
    ``gradient_mapping_norm`` and ``step_size`` are the inner solver's last.

    Args:
        callback: Gets the :class:`ProximalResult` so far after each update of
            the multipliers, and stops the run by returning ``True``.
        **kwargs: Arguments of Pymanopt's ``Optimizer``, with the defaults of
            :class:`ProximalGradient`. ``max_time`` and
            ``max_cost_evaluations`` reach into the inner runs.
    """

    def __init__(
        self, *, callback: Callback | None = None, **kwargs: Any
    ) -> None:
        super().__init__(callback=callback, tolerances={}, **kwargs)

    def run(
        self,
        problem: ProximalProblem | pymanopt.Problem,
        *,
        initial_point: Point | None = None,
        initial_multipliers: Sequence[Any] | None = None,
    ) -> ProximalResult:
        """Minimise g + h.

        Args:
            problem: Any problem, on any manifold with a retraction.
            initial_point: Where to start; it need not be feasible. By default
                this is a random point, or one near the data if the smooth
                part has data.
            initial_multipliers: The ``multipliers`` of a result on a similar
                problem. An entry may be ``None``.
        """
        smooth, term = g_and_h(problem)
        split, given = Split.first(term), self._given_tolerance()
        native = native_geometry(
            smooth, has_prox=bool(split.kept) or split.is_deferred
        )
        refuse_flat_prox(split.summands)
        # This is g alone.
        objective = Objective(
            smooth,
            native,
            operator_for(native, []),
            self._begin(),
            (),
            split.concave,
        )
        warn_of_preconditioner(smooth)

        def enter(point: Point) -> Point:
            nonlocal split
            try:
                return operator_for(native, split.kept).enter(point)
            except NoSolution:
                split = split.leaving_in([])
                return point

        def check(point: Point) -> None:
            for index, summand in enumerate(split.summands):
                check_summand(summand, point, split.name(index))

        with np.errstate(all="ignore"):
            start = first_iterate(objective, initial_point, term, enter, check)
            if math.isnan(start.cost):
                with Run(self, objective, start) as run:
                    run.record()
                    run.finish(Stop(Status.MAX_TIME))
                return run.result
            if initial_point is None and given is None and not split.summands:
                warn_if_flat(objective, start)
            multipliers = split.given(initial_multipliers)
            outer = OuterIteration(objective, split, start, given, multipliers)
            with Run(self, objective, outer.report.iterate) as run:
                stop = None
                while True:
                    run.tolerances["min_gradient_norm"] = (
                        outer.stopping.tolerance.value
                    )
                    run.record(**outer.report.fields)
                    if stop := run.review(stop):
                        break
                    stop = outer.iterate()
                    run.advance(outer.report.iterate)
                run.finish(stop)
        warn_of_inexact_proxes(split.summands)
        return run.result
