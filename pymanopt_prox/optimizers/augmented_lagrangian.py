"""The augmented Lagrangian method, around the proximal gradient method."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymanopt

from .._numerics import Point
from ..problem import ProximalProblem
from ..terms.base import Term
from ..terms.foreign import warn_of_inexact_proxes
from .core.algorithm import split
from .core.budget import Budget
from .core.objective import Iterate
from .core.run import Callback, ProximalOptimizer, Run
from .core.stopping import StoppingRule
from .multipliers.checking import check_summand
from .multipliers.method import Multipliers
from .multipliers.splitting import Splitting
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
        objective = _Smooth(*split(problem), self._begin())
        warn_of_preconditioner(objective.smooth)
        with np.errstate(all="ignore"):
            start = objective.start(initial_point)
            if math.isnan(start.cost):
                rule = StoppingRule(self._min_gradient_norm)
                with Run(self, objective, start, rule) as run:
                    run.begin()
                return run.outcome()
            if not (self._has_tolerance or objective.splitting.summands):
                warn_if_flat(objective, start)
            method = Multipliers(
                objective,
                objective.splitting,
                objective.groups,
                start,
                self._given_tolerance(),
                initial_multipliers,
            )
            with Run(
                self, objective, method.report.iterate, method.stopping
            ) as run:
                run.record(**method.report.fields)
                run.check()
                while True:
                    stop = method.iterate()
                    run.advance(method.report.iterate)
                    run.record(**method.report.fields)
                    run.check(stop)
        warn_of_inexact_proxes(objective.splitting.summands)
        return run.outcome()


class _Smooth(Objective):
    """g alone, with a start in the summands that stay in the subproblem."""

    def __init__(
        self, smooth: pymanopt.Problem, term: Term | None, budget: Budget
    ) -> None:
        native = native_geometry(smooth)
        super().__init__(
            smooth, native, operator_for(native, []), budget, term
        )
        self.splitting = Splitting(term)
        self.groups = self.splitting.choose_first()

    def _first_iterate(self, point: Point) -> Iterate:
        splitting, groups, self.groups = self.splitting, self.groups, []
        with contextlib.suppress(NoSolution):
            point = operator_for(self.native, splitting.join(groups)).enter(
                point
            )
            self.groups = groups
        for index, summand in enumerate(splitting.summands):
            check_summand(summand, point, splitting.name(index))
        return super()._first_iterate(point)
