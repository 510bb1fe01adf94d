"""The nearest correlation matrix to one estimated from data with gaps."""

from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Symmetric

from pymanopt_prox import AugmentedLagrangian, ProximalProblem, terms

# The power of eight EMG channels over time, with 93% of the readings lost.
windows = np.load(Path(__file__).parent / "data" / "emg.npz")["covariances"]
powers = np.log(windows.diagonal(0, 1, 2)).T
is_read = np.random.default_rng(0).uniform(size=powers.shape) < 0.07
# Each pair is correlated over the times that it shares.
estimate = np.array(
    [
        [
            np.corrcoef(x[a & b], y[a & b])[0, 1]
            for y, b in zip(powers, is_read)
        ]
        for x, a in zip(powers, is_read)
    ]
)
manifold = Symmetric(8)


@pymanopt.function.autograd(manifold)
def cost(matrix):
    return anp.sum((matrix - estimate) ** 2) / 2


@pymanopt.function.autograd(manifold)
def diagonal(matrix):
    return anp.diag(matrix)


valid = terms.EigenvalueBounds(manifold) + terms.Constraint(
    manifold, diagonal, lower=1, upper=1
)
problem = ProximalProblem(pymanopt.Problem(manifold, cost), valid)
result = AugmentedLagrangian(verbosity=0).run(problem, initial_point=estimate)
before, after = (np.linalg.eigvalsh(c)[0] for c in (estimate, result.point))
print(f"The smallest eigenvalue goes from {before:.3f} to {after:.0e}")
print(f"Certificate: {result.gradient_norm:.1e}")
assert result.converged and before < -0.01 and after > -1e-14
