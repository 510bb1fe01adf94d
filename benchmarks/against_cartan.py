"""Means of rotations and of 3 × 3 tensors, against the compiled cartan."""

import cartan
import numpy as np
import problems
import residuals
from against_peers import ACCURACY, duel, duels
from problems import DATA
from pymanopt.manifolds import (
    SpecialOrthogonalGroup,
    SymmetricPositiveDefinite,
)
from scipy.spatial.transform import Rotation

from pymanopt_prox import frechet_mean


def _row(name, manifold, space, points, residual, calls):
    # It takes a list, which it is given for free.
    listed = list(points)
    return duel(
        name,
        lambda: frechet_mean(manifold, points, min_gradient_norm=ACCURACY),
        lambda tolerance: (
            cartan.frechet_mean(space, listed, tol=tolerance).point
        ),
        lambda point: residual(point, points),
        calls if len(points) < 10**4 else 1,
    )


def small_matrices():
    rng = np.random.default_rng(0)
    center, cases = Rotation.random(random_state=rng), []
    group = SpecialOrthogonalGroup(3), cartan.SO(3)
    for spread in (0.1, 0.8):
        turns = center * Rotation.from_rotvec(
            spread * rng.normal(size=(5000, 3))
        )
        name = f"5000 rotations, spread {spread}"
        cases.append(
            (name, *group, turns.as_matrix(), residuals.rotation_mean)
        )
    cone = SymmetricPositiveDefinite(3), cartan.SPD(3)
    for name, points in [
        ("1000 DTI tensors", np.load(DATA / "dti.npz")["tensors"]),
        ("1000 drawn tensors", problems.sample_covariances(3, 1000, 10)),
        ("100000 drawn tensors", problems.sample_covariances(3, 10**5, 10)),
    ]:
        cases.append(
            (name, *cone, points.reshape(-1, 3, 3), residuals.spd_mean)
        )
    for title, calls in ("ten calls a turn", 10), ("one call a turn", 1):
        rows = (_row(*case, calls) for case in cases[: 5 if calls > 1 else 4])
        duels(f"Small matrices, {title}", "cartan", rows)
