"""Constrained problems, against SciPy with the manifold as equations."""

import functools
import time
import warnings

import constrained_problems
import numpy as np
import scipy.optimize
from measuring import milliseconds, race, table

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


def _scipy(method, matrix, normals, bounds, start, minimum):
    """Return the time until the first iterate that is as good as ours."""
    shape = start.reshape(len(start), -1).shape
    values, jacobian = _equations(shape, normals)
    began, judging, arrival = time.perf_counter(), 0.0, np.inf

    def both(x):
        image = matrix @ x.reshape(shape)
        return -x @ image.ravel(), -2 * image.ravel()

    def judge(x, *state):
        nonlocal judging, arrival
        now = time.perf_counter()
        violation = max(abs(values(x)).max(), -x.min() if bounds else 0)
        if violation < ACCURACY and both(x)[0] < minimum + ACCURACY:
            arrival = now - began - judging
        if arrival < np.inf or now - began > PATIENCE:
            raise TimeoutError
        judging += time.perf_counter() - now

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            scipy.optimize.minimize(
                both,
                start.ravel(),
                jac=True,
                method=method,
                bounds=bounds,
                constraints=scipy.optimize.NonlinearConstraint(
                    values, 0, 0, jacobian
                ),
                callback=judge,
                tol=1e-14,
                options={"maxiter": 5000},
            )
        except TimeoutError:
            pass
    return arrival


def _best(*arguments, seconds=3):
    """Repeat a short run, since the first can take many times as long."""
    deadline, best = time.perf_counter() + seconds, np.inf
    while time.perf_counter() < deadline:
        best = min(best, _scipy(*arguments))
    return best


def _row(name, instance, matrix, normals, bounds):
    optimizer = AugmentedLagrangian(verbosity=0)
    run = functools.partial(
        optimizer.run, instance.problem, initial_point=instance.start
    )
    result, (ours,) = run(), race(run, seconds=0.5)
    assert result.converged
    data = matrix, normals, bounds, instance.start, result.cost
    theirs = [_best(method, *data) for method in ("SLSQP", "trust-constr")]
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
        for n in (10, 50, 170, 340):
            instance = constrained_problems.confined_eigenvectors(rng, n)
            data = *instance.data[:2], None
            yield _row("Three eigenvectors with CX = 0", instance, *data)

    headings = ["Problem", "Unknowns", "Ours (ms)", "SLSQP (ms)"]
    table("Constraints", [*headings, "trust-constr (ms)", "Speed-up"], rows())
