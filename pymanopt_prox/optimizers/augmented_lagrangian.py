"""The augmented Lagrangian method, around the proximal gradient method."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymanopt

from .._numerics import Point
from ..problem import ProximalProblem
from ..terms.base import Term
from ..terms.foreign import warn_of_inexact_proxes
from .core.algorithm import g_and_h
from .core.budget import Budget
from .core.objective import Iterate
from .core.run import Callback, ProximalOptimizer, Run
from .multipliers.checking import check_summand
from .multipliers.method import Multipliers
from .multipliers.splitting import Split
from .objective import Objective, native_geometry
from .operators import operator_for
from .preconditioner import warn_of_preconditioner
from .proximal_gradient import warn_if_flat
from .result import ProximalResult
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
        objective = _Smooth(*g_and_h(problem), self._begin())
        warn_of_preconditioner(objective.smooth)
        with np.errstate(all="ignore"):
            start = objective.start(initial_point)
            if math.isnan(start.cost):
                with Run(self, objective, start) as run:
                    run.begin()
                return run.outcome()
            split, given = objective.split, self._given_tolerance()
            if given is None and not split.summands:
                warn_if_flat(objective, start)
            multipliers = split.given(initial_multipliers)
            method = Multipliers(objective, split, start, given, multipliers)
            with Run(self, objective, method.report.iterate) as run:
                stop = None
                while True:
                    tolerance = method.stopping.tolerance
                    run.tolerances["min_gradient_norm"] = tolerance
                    run.record(**method.report.fields)
                    run.check(stop)
                    stop = method.iterate()
                    run.advance(method.report.iterate)
        warn_of_inexact_proxes(split.summands)
        return run.outcome()


class _Smooth(Objective):
    """g alone, with a start in the summands that stay in the subproblem."""

    def __init__(
        self, smooth: pymanopt.Problem, term: Term | None, budget: Budget
    ) -> None:
        native = native_geometry(smooth)
        operator = operator_for(native, [])
        super().__init__(smooth, native, operator, budget, term)
        self.split = Split.first(term)

    def _first_iterate(self, point: Point) -> Iterate:
        try:
            point = operator_for(self.native, self.split.kept).enter(point)
        except NoSolution:
            self.split = self.split.leaving_in([])
        for index, summand in enumerate(self.split.summands):
            check_summand(summand, point, self.split.name(index))
        return super()._first_iterate(point)
