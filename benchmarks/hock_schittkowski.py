"""The problems of Hock and Schittkowski (1981), beside SLSQP and IPOPT.

They come from CUTEst, as translated by S2MPJ (Gratton and Toint) and shipped
in optiprofiler. Every solver gets first derivatives and the standard start.
"""

import concurrent.futures
import functools
import re
import statistics
import warnings
from typing import NamedTuple

import ipopt
import numpy as np
import scipy.optimize
from measuring import table
from optiprofiler.problem_libs.s2mpj import s2mpj_tools
from problems import smooth
from pymanopt.manifolds import Euclidean

from pymanopt_prox import AugmentedLagrangian, ProximalProblem, terms

ACCURACY = 1e-6
PATIENCE = 60


class Program:
    """f(x) under lower ≤ c(x) ≤ 0 and bounds; counts the points evaluated."""

    def __init__(self, name):
        self._problem = problem = s2mpj_tools.s2mpj_load(name)
        self.start, self.bounds = problem.x0, (problem.xl, problem.xu)
        equalities = problem.m_linear_eq + problem.m_nonlinear_eq
        self.lower = np.full(len(self._values(self.start)), -np.inf)
        self.lower[:equalities] = 0
        self.points = set()
        self.cost, self.gradient, self.values, self.jacobian = map(
            self._counted,
            (problem.fun, problem.grad, self._values, self._rows),
        )

    def _counted(self, function):
        cached = functools.lru_cache(4)(lambda x: function(np.frombuffer(x)))

        def counted(x):
            self.points.add(key := np.asarray(x, float).tobytes())
            return cached(key)

        return counted

    def _values(self, x):
        p = self._problem
        return np.r_[p.aeq @ x - p.beq, p.ceq(x), p.aub @ x - p.bub, p.cub(x)]

    def _rows(self, x):
        p = self._problem
        parts = p.aeq, p.jceq(x), p.aub, p.jcub(x)
        return np.vstack([np.reshape(part, (-1, len(x))) for part in parts])

    def judge(self, x):
        """Return whether a point is feasible, and whether it is a KKT point.

        The multipliers are the best that the nearly active constraints allow.
        """
        eye, (low, high) = np.eye(len(x)), self.bounds
        values = np.r_[self.values(x), low - x, x - high]
        rows = np.r_[self.jacobian(x), -eye, eye]
        is_equality = np.r_[self.lower == 0, np.zeros(2 * len(x), bool)]
        slack = ACCURACY * np.maximum(1, 1e-3 * abs(rows) @ abs(x))
        if not (np.where(is_equality, abs(values), values) <= slack).all():
            return False, False
        normals = np.r_[rows[values > -100 * slack], -rows[is_equality]]
        gradient, sizes = self.gradient(x), np.maximum(abs(x), 1)
        residual = np.linalg.norm(sizes * gradient)
        if not np.isfinite(residual + normals.sum()):
            return True, False
        if len(normals):
            fit = (sizes * normals).T, -sizes * gradient
            residual = scipy.optimize.nnls(*fit, maxiter=10_000)[1]
        return True, residual <= 100 * ACCURACY * max(1, abs(self.cost(x)))


def ours(program):
    manifold = Euclidean(len(program.start))
    term = terms.Box(manifold, *program.bounds)
    if len(program.lower):
        term += terms.Constraint(
            manifold,
            program.values,
            lower=program.lower,
            upper=0,
            adjoint=lambda x, weights: weights @ program.jacobian(x),
        )
    g = smooth(manifold, program.cost, program.gradient)
    result = AugmentedLagrangian(verbosity=0, max_time=PATIENCE).run(
        ProximalProblem(g, term), initial_point=program.start
    )
    denies = re.search("looks (infeas|unbound)", result.stopping_criterion)
    return result.point, result.converged, bool(denies)


def slsqp(program):
    constraints = [
        {
            "type": kind,
            "fun": lambda x, rows=rows: -program.values(x)[rows],
            "jac": lambda x, rows=rows: -program.jacobian(x)[rows],
        }
        for kind, rows in (
            ("eq", program.lower == 0),
            ("ineq", program.lower < 0),
        )
        if rows.any()
    ]
    result = scipy.optimize.minimize(
        program.cost,
        program.start,
        jac=program.gradient,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(*program.bounds),
        constraints=constraints,
        options={"ftol": 1e-10, "maxiter": 1000},
    )
    return result.x, result.success, result.status == 4


def interior_point(program):
    solver = ipopt.solver_for(
        len(program.start),
        program.cost,
        program.gradient,
        len(program.lower),
        program.values,
        program.jacobian,
        max_wall_time=float(PATIENCE),
    )
    low, high = program.bounds
    found = solver(
        x0=program.start, lbx=low, ubx=high, lbg=program.lower, ubg=0
    )
    status = solver.stats()["return_status"]
    denies = status in ("Infeasible_Problem_Detected", "Diverging_Iterates")
    return np.array(found["x"]).ravel(), solver.stats()["success"], denies


SOLVERS = {"Ours": ours, "SLSQP": slsqp, "IPOPT": interior_point}


class Outcome(NamedTuple):
    """``cost`` is infinite at a point that is not feasible."""

    cost: float
    is_stationary: bool
    claims: bool
    denies: bool
    points: int

    def is_solved(self, best):
        is_best = self.cost <= best + ACCURACY * max(1, abs(best))
        return self.cost < np.inf and (self.is_stationary or is_best)

    def is_false(self, best):
        """A claim of a wrong point, or a denial that a solution exists."""
        wrong = self.claims and not self.is_solved(best)
        return wrong or (self.denies and best < np.inf)


def attempt(name, solver):
    program = Program(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        point, claims, denies = SOLVERS[solver](program)
        count = len(program.points)
        is_feasible, is_stationary = program.judge(point)
    cost = program.cost(point) if is_feasible else np.inf
    return Outcome(cost, is_stationary, claims, denies, count)


def names():
    """Leave out the variants that turn a cost into equations."""
    every = (row["problem_name"] for row in s2mpj_tools.s2mpj_collect_info())
    return [n for n in every if re.match(r"HS\d", n) and not n.endswith("NE")]


def verdicts():
    chosen = names()
    with concurrent.futures.ProcessPoolExecutor() as pool:
        outcomes = {
            solver: list(pool.map(attempt, chosen, [solver] * len(chosen)))
            for solver in SOLVERS
        }
    bests = [min(o.cost for o in row) for row in zip(*outcomes.values())]

    def row(solver, own):
        pairs = list(zip(chosen, own, bests))
        missed = [name for name, o, best in pairs if not o.is_solved(best)]
        false = sum(o.is_false(best) for _, o, best in pairs)
        points = statistics.median(o.points for o in own)
        return [
            solver,
            len(own) - len(missed),
            false,
            points,
            " ".join(missed),
        ]

    table(
        f"The {len(chosen)} problems of Hock and Schittkowski",
        [
            "Solver",
            "Solved",
            "False verdicts",
            "Median of evaluations",
            "Missed",
        ],
        (row(*pair) for pair in outcomes.items()),
    )
