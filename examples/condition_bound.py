"""An EMG covariance mean with a bound on its condition number.

Needs Matplotlib. Saves condition_bound.png.
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from pymanopt.manifolds import SymmetricPositiveDefinite

from pymanopt_prox import frechet_mean, terms

data = np.load(Path(__file__).parent / "data" / "emg.npz")
manifold = SymmetricPositiveDefinite(8)
points = data["covariances"][data["label"] == "paper"]

figure, ax = pyplot.subplots(figsize=(6, 3.6), layout="constrained")
for bound in (np.inf, 5, 2):
    penalty = terms.ConditionNumberBound(manifold, bound)
    result = frechet_mean(manifold, points, penalty=penalty)
    values = np.linalg.eigvalsh(result.point)
    condition = values[-1] / values[0]
    print(f"Bound {bound}: condition {condition:.6f}, cost {result.cost:.3f}")
    print(f"Certificate: {result.gradient_norm:.1e}")
    assert result.converged and condition <= bound * (1 + 1e-12)
    ax.semilogy(range(1, 9), values, "o-", label=f"condition {condition:.0f}")
ax.set(xlabel="Index", ylabel="Eigenvalue of the mean")
ax.legend()
figure.savefig("condition_bound.png", dpi=90)
