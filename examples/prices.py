"""Multipliers as prices: what a cap on a direction's exposure costs.

Needs Matplotlib. Saves prices.png.
"""

import numpy as np
import pymanopt
from matplotlib import pyplot
from pymanopt.manifolds import Sphere

from pymanopt_prox import AugmentedLagrangian, ProximalProblem, terms

manifold = Sphere(4)
gains = np.array([3.0, 2.0, 1.0, 0.5])
exposure = np.array([[1.0, 1.0, 0.0, 0.0]])


@pymanopt.function.autograd(manifold)
def cost(point):
    return -gains @ point


def solve(cap):
    """Return the best gain under a cap, and the cap's multiplier."""
    limit = terms.Constraint(manifold, exposure, upper=cap)
    problem = ProximalProblem(pymanopt.Problem(manifold, cost), limit)
    optimizer = AugmentedLagrangian(verbosity=0)
    result = optimizer.run(problem, initial_point=np.full(4, 0.5))
    assert result.converged
    return -result.cost, result.multipliers[0][0], result.gradient_norm


caps = np.linspace(0, 1.6, 17)
best, prices, certificates = np.transpose([solve(cap) for cap in caps])
slope = (best[6] - best[4]) / (caps[6] - caps[4])
print(f"At a cap of 0.5 the price is {prices[5]:.3f}, the slope {slope:.3f}")
print(f"Certificate: {certificates.max():.1e}")
assert abs(prices[5] - slope) < 0.01 and abs(prices[-1]) < 1e-6

figure, (left, right) = pyplot.subplots(
    1, 2, figsize=(9, 3), layout="constrained"
)
left.plot(caps, best, ".-")
left.set(xlabel="Cap", title="The best gain")
right.plot(caps, prices, ".-")
right.set(xlabel="Cap", title="The multiplier is its slope")
figure.savefig("prices.png", dpi=90)
