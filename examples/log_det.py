"""Minimise (log det p)⁴ + τ dist(p, anchor) over SPD matrices."""

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import SymmetricPositiveDefinite

from pymanopt_prox import ProximalGradient, ProximalProblem, terms

np.random.seed(0)
n, weight = 3, 0.5
manifold = SymmetricPositiveDefinite(n)
anchor = manifold.random_point()


@pymanopt.function.autograd(manifold)
def cost(point):
    return anp.linalg.slogdet(point)[1] ** 4


problem = ProximalProblem(
    pymanopt.Problem(manifold, cost), terms.Distance(manifold, anchor, weight)
)
result = ProximalGradient(verbosity=1, min_gradient_norm=1e-12).run(problem)
print(f"Minimiser:\n{result.point}")
print(f"Certificate: {result.gradient_norm:.1e}")

# The minimiser is the multiple of the anchor that has this log det.
level = (weight / (4 * np.sqrt(n))) ** (1 / 3)
expected = anchor * (np.exp(level) / np.linalg.det(anchor)) ** (1 / n)
assert result.converged and abs(result.point - expected).max() < 1e-11
