"""A mean in hyperbolic space with exact zeros."""

import numpy as np

from pymanopt_prox import Hyperboloid, frechet_mean, terms

np.random.seed(0)
manifold = Hyperboloid(10)
center = Hyperboloid.from_poincare([0.5, 0, 0, -0.3, 0, 0, 0, 0, 0, 0])
points = [
    manifold.exp(center, manifold.random_tangent_vector(center))
    for _ in range(1000)
]

result = frechet_mean(manifold, points, penalty=terms.L1Norm(manifold, 0.1))
print(f"Sparse mean, time last: {result.point.round(3)}")
print(f"Certificate: {result.gradient_norm:.1e}")

# The penalty finds the zeros of the center, which the plain mean blurs.
assert result.converged and ((result.point == 0) == (center == 0)).all()
assert frechet_mean(manifold, points).point.all()
