"""The mean of directions, pulled toward a prior."""

import numpy as np
from pymanopt.manifolds import Sphere

from pymanopt_prox import frechet_mean, terms

rng = np.random.default_rng(0)
manifold = Sphere(3)
points = rng.normal([0, 0, 1], 0.15, size=(1000, 3))
points /= np.linalg.norm(points, axis=1, keepdims=True)
prior = np.array([0.6, 0, 0.8])

penalty = terms.Distance(manifold, prior, weight=0.1)
result = frechet_mean(manifold, points, penalty=penalty)
print(f"Mean: {result.point}")
print(f"Certificate: {result.gradient_norm:.1e}")

# The pull of the data balances that of the prior.
pull = np.mean([manifold.log(result.point, point) for point in points], axis=0)
to_prior = manifold.log(result.point, prior)
assert np.linalg.norm(pull + 0.1 * to_prior / np.linalg.norm(to_prior)) < 1e-7
