"""Sparse canonical correlations of two views of the same samples.

This is the penalised matrix decomposition of Witten, Tibshirani and Hastie
(2009), on synthetic data in which five variables of each view share a factor.
"""

import numpy as np
import pymanopt
from pymanopt.manifolds import Product, Sphere

from pymanopt_prox import ProximalGradient, ProximalProblem, terms

rng = np.random.default_rng(0)
factor = rng.normal(size=(100, 1))
first, second = (
    rng.normal(size=(100, n)) + factor * (np.arange(n) < 5) for n in (200, 150)
)
correlations = np.corrcoef(first.T, second.T)[:200, 200:]
spheres = [Sphere(200), Sphere(150)]
manifold = Product(spheres)


@pymanopt.function.autograd(manifold)
def cost(u, v):
    return -u @ correlations @ v


bounds = terms.Separable(manifold, [terms.L1Ball(s, 2.0) for s in spheres])
problem = ProximalProblem(pymanopt.Problem(manifold, cost), bounds)
left, _, right = np.linalg.svd(correlations)
optimizer = ProximalGradient(verbosity=1)
result = optimizer.run(problem, initial_point=[left[:, 0], right[0]])
u, v = result.point
print("Chosen variables:", np.flatnonzero(u), np.flatnonzero(v))
print(f"Correlation: {np.corrcoef(first @ u, second @ v)[0, 1]:.2f}")
print(f"Certificate: {result.gradient_norm:.1e}")
assert result.converged and not u[5:].any() and not v[5:].any()
