"""The mean of one hand sign's EMG covariances, pulled toward a prior."""

from pathlib import Path

import numpy as np
from pymanopt.manifolds import SymmetricPositiveDefinite

from pymanopt_prox import (
    FrechetProblem,
    ProximalGradient,
    ProximalProblem,
    frechet_mean,
    terms,
)

data = np.load(Path(__file__).parent / "data" / "emg.npz")
manifold = SymmetricPositiveDefinite(8)
rock = data["covariances"][data["label"] == "rock"]
prior = frechet_mean(manifold, data["covariances"]).point

problem = ProximalProblem(
    FrechetProblem(manifold, rock), terms.Distance(manifold, prior, weight=0.5)
)
result = ProximalGradient().run(problem)

print(f"Mean of {len(rock)} covariances:")
print(np.array2string(result.point, precision=1, suppress_small=True))
print(f"Certificate: {result.gradient_norm:.1e}")
before = manifold.dist(frechet_mean(manifold, rock).point, prior)
after = manifold.dist(result.point, prior)
print(f"Distance to the prior: {after:.3f}, and {before:.3f} without the pull")
assert result.converged and after < before
