"""A mean in hyperbolic space that must stay in a ball."""

import numpy as np

from pymanopt_prox import (
    FrechetProblem,
    Hyperboloid,
    ProjectedGradient,
    ProximalGradient,
    ProximalProblem,
    terms,
)

rng = np.random.default_rng(0)
manifold, origin = Hyperboloid(2), np.array([0.0, 0.0, 1.0])
points = Hyperboloid.from_poincare(rng.uniform(0.1, 0.65, size=(400, 2)))

problem = ProximalProblem(
    FrechetProblem(manifold, points), terms.GeodesicBall(manifold, origin, 0.5)
)
result = ProximalGradient(verbosity=1).run(problem)
print(f"Constrained mean, time last: {result.point}")
print(f"Certificate: {result.gradient_norm:.1e}")

# It lies on the boundary, and the projected gradient method agrees.
assert result.converged and np.isclose(
    manifold.dist(result.point, origin), 0.5
)
other = ProjectedGradient(verbosity=0).run(problem)
assert manifold.dist(result.point, other.point) < 1e-6
