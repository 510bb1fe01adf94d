"""The augmented Lagrangian method, around the proximal gradient method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymanopt

from .._numerics import Point
from ..problem import ProximalProblem
from .multipliers.lagrangian import Lagrangian
from .multipliers.layout import Layout
from .result import ProximalResult
from .running.objective import Objective
from .running.run import Callback, ProximalOptimizer, Run
from .steps.preconditioner import warn_of_preconditioner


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
        objective = Objective(problem)
        warn_of_preconditioner(objective)
        layout = Layout(objective)
        run = Run(self, objective, initial_point, enter=layout.enter)
        with np.errstate(all="ignore"):
            lagrangian = Lagrangian(run, layout, initial_multipliers)
        with run:
            run.require_start()
            run.record()
            run.check()
            while True:
                lagrangian.minimise()
                lagrangian.update_multipliers()
                run.check(gradient_norm=lagrangian.certificate())
                lagrangian.strengthen()
        return run.outcome()
