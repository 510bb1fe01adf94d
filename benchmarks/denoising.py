"""Total variation on images, beside version 0.3.0 from the git history.

Each run has a process of its own, which is this script.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from constrained_problems import denoising
from measuring import peak_memory, table
from problems import DATA
from pymanopt.manifolds import ComplexCircle, SymmetricPositiveDefinite

from pymanopt_prox import AugmentedLagrangian

_ROOT = Path(__file__).resolve().parent.parent
_RELEASE = "072d110"


def _regions(side):
    """Number the pixels of a background, a disc and a stripe."""
    x, y = np.indices((side, side)).reshape(2, -1) / side
    return (np.hypot(x - 0.4, y - 0.4) < 0.25) + 2 * (abs(y - 0.8) < 0.1)


def _phases(side, rng):
    angles = np.array([3.0, -2.0, 1.5])[_regions(side)]
    image = np.exp(1j * (angles + 0.3 * rng.normal(size=side**2)))
    return ComplexCircle(side**2), image


def _tensors(side, rng):
    mixings = np.eye(3) + 0.4 * rng.normal(size=(3, 3, 3))
    samples = mixings[_regions(side)] @ rng.normal(size=(side**2, 3, 30))
    image = samples @ samples.swapaxes(1, 2) / 30
    return SymmetricPositiveDefinite(3, k=side**2), image


def _volume(side, rng):
    tensors = np.load(DATA / "dti.npz")["tensors"].reshape(-1, 3, 3)
    return SymmetricPositiveDefinite(3, k=side**3), tensors


_KINDS = {
    "Phases": (_phases, 2),
    "Tensors": (_tensors, 2),
    "DTI": (_volume, 3),
}


def _solve(kind, side):
    draw, axes = _KINDS[kind]
    manifold, image = draw(side, np.random.default_rng(0))
    problem = denoising(manifold, image, (side,) * axes, 0.3)
    result = AugmentedLagrangian(verbosity=0).run(problem)
    assert result.converged
    return result.cost_evaluations, result.time, peak_memory()


def _measure(package, kind, side):
    command = [sys.executable, __file__, kind, str(side)]
    environment = {**os.environ, "PYTHONPATH": str(package)}
    return json.loads(subprocess.check_output(command, env=environment))


def images():
    def row(kind, side, is_compared=True):
        count, seconds, peak = _measure(_ROOT, kind, side)
        before = ["", ""]
        if is_compared:
            other, longer, _ = _measure(release, kind, side)
            before = [other, round(longer / seconds, 1)]
        size = " × ".join([str(side)] * _KINDS[kind][1])
        return [
            f"{kind}, {size}",
            count,
            round(seconds, 1),
            round(peak),
            *before,
        ]

    cases = [
        ("Phases", 128),
        ("Phases", 400, False),
        ("Tensors", 128),
        ("DTI", 10),
    ]
    with tempfile.TemporaryDirectory() as release:
        command = ["git", "-C", _ROOT, "archive", _RELEASE, "pymanopt_prox"]
        archive = subprocess.check_output(command)
        subprocess.run(["tar", "-xC", release], input=archive, check=True)
        table(
            "Total variation, to a certificate",
            ["Image", "Evaluations", "Time (s)", "Peak of the process (MB)"]
            + ["Evaluations of 0.3.0", "Speed-up"],
            (row(*case) for case in cases),
        )


if __name__ == "__main__":
    print(json.dumps(_solve(sys.argv[1], int(sys.argv[2]))))
