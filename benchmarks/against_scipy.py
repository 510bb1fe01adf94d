"""Constraints, against SciPy and IPOPT with the manifold as equations."""

import contextlib
import functools
import time
import timeit
import warnings

import constrained_problems
import ipopt
import numpy as np
import scipy.optimize
from measuring import milliseconds, table

from pymanopt_prox import AugmentedLagrangian

ACCURACY = 1e-7
PATIENCE = 30


def _equations(shape, normals):
    """Return XᵀX = I and C X = 0 as one function, and its Jacobian."""
    n, r = shape
    upper = np.triu_indices(r)

    def values(x):
        x = x.reshape(shape)
        return np.r_[(x.T @ x - np.eye(r))[upper], (normals @ x).ravel()]

    def jacobian(x):
        x, rows = x.reshape(shape), np.zeros((len(upper[0]), n, r))
        for row, i, j in zip(rows, *upper):
            row[:, i] += x[:, j]
            row[:, j] += x[:, i]
        return np.vstack(
            [rows.reshape(-1, n * r), np.kron(normals, np.eye(r))]
        )

    return values, jacobian


def _scipy(method, both, values, jacobian, bounds, start, judge):
    scipy.optimize.minimize(
        both,
        start,
        jac=True,
        method=method,
        bounds=bounds,
        constraints=scipy.optimize.NonlinearConstraint(values, 0, 0, jacobian),
        callback=judge,
        tol=1e-14,
        options={"maxiter": 5000},
    )


def _ipopt(both, values, jacobian, bounds, start, judge):
    def gradient(x):
        # IPOPT asks for the gradient at its iterates alone.
        with contextlib.suppress(TimeoutError):
            judge(x)
        return both(x)[1]

    functions = lambda x: both(x)[0], gradient, len(values(start))
    options = {"tol": 1e-10, "max_wall_time": PATIENCE}
    solver = ipopt.solver_for(
        len(start), *functions, values, jacobian, **options
    )
    judge(None)
    solver(x0=start, lbx=0 if bounds else -np.inf, lbg=0, ubg=0)


PEERS = {
    "SLSQP": functools.partial(_scipy, "SLSQP"),
    "trust-constr": functools.partial(_scipy, "trust-constr"),
    "IPOPT": _ipopt,
}


def _arrival(solve, matrix, normals, bounds, start, minimum):
    """Return the time until the first iterate that is as good as ours."""
    shape = start.reshape(len(start), -1).shape
    values, jacobian = _equations(shape, normals)
    began, judging, arrival = time.perf_counter(), 0.0, np.inf

    def both(x):
        image = matrix @ x.reshape(shape)
        return -x @ image.ravel(), -2 * image.ravel()

    def judge(x, *state):
        """Look at an iterate; ``None`` starts the clock anew."""
        nonlocal began, judging, arrival
        now = time.perf_counter()
        if x is None:
            began, judging = now, 0.0
            return
        violation = max(abs(values(x)).max(), -x.min() if bounds else 0)
        if violation < ACCURACY and both(x)[0] < minimum + ACCURACY:
            arrival = min(arrival, now - began - judging)
        if arrival < np.inf or now - began > PATIENCE:
            raise TimeoutError
        judging += time.perf_counter() - now

    with warnings.catch_warnings(), contextlib.suppress(TimeoutError):
        warnings.simplefilter("ignore")
        solve(both, values, jacobian, bounds, start.ravel(), judge)
    return arrival


def _best(measure, seconds=2):
    """Repeat a short run, since the first can take many times as long."""
    deadline, best = time.perf_counter() + seconds, np.inf
    while time.perf_counter() < deadline:
        best = min(best, measure())
    return best


def _row(name, instance, matrix, normals, bounds):
    optimizer = AugmentedLagrangian(verbosity=0)
    run = functools.partial(
        optimizer.run, instance.problem, initial_point=instance.start
    )
    result, ours = run(), _best(lambda: timeit.timeit(run, number=1))
    assert result.converged
    data = matrix, normals, bounds, instance.start, result.cost
    theirs = [
        _best(functools.partial(_arrival, method, *data))
        for method in PEERS.values()
    ]
    return [
        name,
        instance.start.size,
        milliseconds(ours),
        *(milliseconds(t) if t < np.inf else "never" for t in theirs),
        round(min(theirs) / ours, 1) if min(theirs) < np.inf else "-",
    ]


def constrained():
    def rows():
        rng = np.random.default_rng(0)
        for n in (10, 100, 500):
            instance = constrained_problems.nonnegative_eigenvector(rng, n)
            bounds = scipy.optimize.Bounds(np.zeros(n), np.inf)
            data = instance.data, np.zeros((0, n)), bounds
            yield _row("Eigenvector with x ≥ 0", instance, *data)
        for n in (10, 50, 170):
            instance = constrained_problems.confined_eigenvectors(rng, n)
            data = *instance.data[:2], None
            yield _row("Three eigenvectors with CX = 0", instance, *data)

    times = [f"{name} (ms)" for name in ("Ours", *PEERS)]
    table("Constraints", ["Problem", "Unknowns", *times, "Speed-up"], rows())
